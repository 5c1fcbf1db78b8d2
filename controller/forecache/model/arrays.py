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
    return spans(starts, stops), np.repeat(np.arange(len(starts)), stops - starts)


def spans(starts: Ints, stops: Ints) -> Ints:
    """Every number in each half-open range."""
    lengths = stops - starts
    numbers = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
    numbers += np.arange(len(numbers))
    return numbers


def stable_order(values: Ints) -> Ints:
    """A stable argsort of numbers that are not negative, several times quicker than NumPy's."""
    value_bits = int(values.max(initial=0)).bit_length()
    if value_bits <= 32:  # NumPy sorts numbers of 16 bits by radix, in linear time.
        order = np.argsort(values.astype(np.uint16), kind="stable")
        if value_bits > 16:
            order = order[np.argsort((values[order] >> 16).astype(np.uint16), kind="stable")]
        return order
    bits = len(values).bit_length()
    if value_bits + bits > 63:
        return np.argsort(values, kind="stable")
    return np.sort(values << bits | np.arange(len(values))) & (1 << bits) - 1


def numbered(values: Ints) -> tuple[Ints, Ints]:
    """Where each different value first appears, in that order, and each one's place among those."""
    order = np.argsort(values)
    is_new = np.ones(len(values), bool)
    is_new[1:] = np.diff(values[order]) != 0
    first = np.minimum.reduceat(order, np.flatnonzero(is_new))
    is_first = np.zeros(len(values), bool)
    is_first[first] = True
    number = np.empty(len(values), np.int64)
    number[order] = (np.cumsum(is_first) - 1)[first][np.cumsum(is_new) - 1]
    return np.flatnonzero(is_first), number


def scrambled(*columns: Ints) -> Ints:
    """A hash of each row of some columns, by SplitMix64's mixer. A sum of them hashes a set."""
    mixed: NDArray[Any] = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        mixed += column.view(np.uint64) + 0x9E3779B97F4A7C15
        mixed = (mixed ^ mixed >> 30) * 0xBF58476D1CE4E5B9
        mixed = (mixed ^ mixed >> 27) * 0x94D049BB133111EB
        mixed ^= mixed >> 31
    return mixed.view(np.int64)


def cells(table: Bools) -> tuple[Ints, Ints]:
    """The row and the column of each true cell. `np.nonzero` is far slower on a large table."""
    return np.divmod(np.flatnonzero(table), max(table.shape[1], 1))
