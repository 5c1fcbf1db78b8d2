"""The array types that the model is made of."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
State = dict[str, Any]
"""What is kept across restarts: arrays, and what JSON can hold."""
Singles = NDArray[np.float32]
Bools = NDArray[np.bool_]


def sum_by(index: Ints, values: Floats, length: int) -> Floats:
    """The sum of the values at each index from 0 to `length`."""
    return np.bincount(index, values, minlength=length).astype(np.float64, copy=False)


def ranges(starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    """Every number in each half-open range, and the index of the range that it came from."""
    lengths = stops - starts
    owner = np.repeat(np.arange(len(starts)), lengths)
    offsets = starts - (np.cumsum(lengths) - lengths)
    return np.arange(len(owner)) + offsets[owner], owner


def cells(table: Bools) -> tuple[Ints, Ints]:
    """The row and the column of each true cell. `np.nonzero` is far slower on a large table."""
    return np.divmod(np.flatnonzero(table), max(table.shape[1], 1))
