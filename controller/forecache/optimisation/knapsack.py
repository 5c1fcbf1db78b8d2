"""The knapsack problem: exactly where few objects fit, and otherwise by density (Dantzig 1957)."""

import numpy as np

from forecache.compute.kernels import kernel
from forecache.model.arrays import Bools, Floats, Ints

FEW = 32
"""With more objects than this in a cache, taking the densest first loses little."""
_MAX_BRANCHES = 20_000


@kernel
def knapsack(value: Floats, size: Floats, room: float) -> tuple[Bools, bool]:
    """Branch and bound. Returns the best choice found, and whether it is the best there is."""
    order, count = np.argsort(-value / size), len(value)
    values, sizes = np.zeros(count + 1), np.zeros(count + 1)  # of the densest so many together
    for place in range(count):
        values[place + 1] = values[place] + value[order[place]]
        sizes[place + 1] = sizes[place] + size[order[place]]
    taken, best = np.empty(count, np.int64), np.zeros(count, np.bool_)
    depth = place = 0
    worth = record = 0.0
    for _ in range(_MAX_BRANCHES):
        while place < count and size[order[place]] > room:
            place += 1
        # The most that is still to be had: the next densest that fit, and a part of one more.
        stop = place
        while stop < count and sizes[stop + 1] - sizes[place] <= room:
            stop += 1
        most = values[stop] - values[place]
        if stop < count:
            most += (room - sizes[stop] + sizes[place]) * value[order[stop]] / size[order[stop]]
        if place < count and worth + most > record * (1 + 1e-12):
            taken[depth], depth = place, depth + 1
            worth, room = worth + value[order[place]], room - size[order[place]]
            if worth > record:
                record, best[:] = worth, False
                for item in taken[:depth]:
                    best[order[item]] = True
        elif depth:
            place, depth = taken[depth - 1], depth - 1
            worth, room = worth - value[order[place]], room + size[order[place]]
        else:
            return best, True
        place += 1
    return best, False


@kernel
def put_densest_first(density: Floats, size: Floats, copy: Ints, count: int, room: float) -> int:
    """Quickselect: the densest that fit come first, then the next densest. Returns how many fit."""
    low, high = 0, count
    while high > low:
        pivot, left, right = density[(low + high) // 2], low, high
        place = low
        while place < right:  # Denser ones go before `left`, and lighter ones from `right` on.
            other = left if density[place] > pivot else right - 1 if density[place] < pivot else -1
            if other >= 0:
                denser = density[place] > pivot
                density[place], density[other] = density[other], density[place]
                size[place], size[other] = size[other], size[place]
                copy[place], copy[other] = copy[other], copy[place]
                left, right, place = left + denser, right - (not denser), place + denser
            else:
                place += 1
        denser_size = size[low:left].sum()
        if denser_size > room:
            high = left
            continue
        room -= denser_size
        for place in range(left, right):
            if size[place] > room:
                return place
            room -= size[place]
        low = right
    return low
