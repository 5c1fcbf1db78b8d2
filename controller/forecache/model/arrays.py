"""The array types that the controller uses, and array operations that NumPy lacks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Singles = NDArray[np.float32]  # single precision
Bools = NDArray[np.bool_]
State = dict[str, Any]
"""What a part of the controller saves across restarts. The values are arrays, or fit in JSON."""


def sum_by(index: Ints, values: Floats, length: int) -> Floats:
    """Add up the values that share an index. The result has at least `length` entries."""
    return np.bincount(index, values, minlength=length).astype(np.float64, copy=False)


def ranges(starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    """Return the numbers in all the half-open ranges, and the range that each one came from.

    For example, starts of [2, 7] and stops of [4, 8] give [2, 3, 7] and [0, 0, 1].
    """
    return spans(starts, stops), np.repeat(np.arange(len(starts)), stops - starts)


def spans(starts: Ints, stops: Ints) -> Ints:
    """Return the numbers in all the half-open ranges, one range after another."""
    lengths = stops - starts
    numbers = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
    numbers += np.arange(len(numbers))
    return numbers


def stable_order(values: Ints) -> Ints:
    """Return the indices that sort non-negative integers, with equal ones in their first order.

    The result is that of NumPy's stable `argsort`, but is found several times more quickly.
    """
    value_bits = int(values.max(initial=0)).bit_length()
    if value_bits <= 32:  # NumPy sorts numbers of 16 bits by radix, in linear time.
        order = np.argsort(values.astype(np.uint16), kind="stable")
        if value_bits > 16:
            order = order[np.argsort((values[order] >> 16).astype(np.uint16), kind="stable")]
        return order
    index_bits = len(values).bit_length()
    if value_bits + index_bits > 63:
        return np.argsort(values, kind="stable")
    # With its index in its low bits, each value is unique, and so a quick unstable sort will do.
    return np.sort(values << index_bits | np.arange(len(values))) & (1 << index_bits) - 1


def numbered(values: Ints) -> tuple[Ints, Ints]:
    """Number the distinct values from 0, in the order in which they first appear.

    Return the index of each distinct value's first appearance, and the id given to each value. For
    example, [9, 9, 4, 9] gives [0, 2] and [0, 0, 1, 0].
    """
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
    """Return a 64-bit hash of each row of the columns, made with SplitMix64's mixing function.

    The sum of several rows' hashes is a hash of those rows that does not depend on their order.
    """
    mixed: NDArray[Any] = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        mixed += column.view(np.uint64) + 0x9E3779B97F4A7C15
        mixed = (mixed ^ mixed >> 30) * 0xBF58476D1CE4E5B9
        mixed = (mixed ^ mixed >> 27) * 0x94D049BB133111EB
        mixed ^= mixed >> 31
    return mixed.view(np.int64)


def cells(table: Bools) -> tuple[Ints, Ints]:
    """Return the row and the column of each true cell, far more quickly than `np.nonzero`."""
    return np.divmod(np.flatnonzero(table), max(table.shape[1], 1))
