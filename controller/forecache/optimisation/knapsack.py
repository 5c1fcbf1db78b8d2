"""The knapsack problem: choosing the objects of most value that fit in one cache.

An object's *density* is its value divided by its size. Taking the densest objects first is nearly
optimal when many fit (Dantzig 1957), and `put_densest_first` does that. When only a few fit, it can
waste much of the room, so `knapsack` searches for the exact optimum.
"""

import numpy as np

from forecache.compute.kernels import kernel
from forecache.model.arrays import Bools, Floats, Ints

FEW = 32
"""The number of objects in a cache below which the exact search is worth its time."""
_MAX_BRANCHES = 20_000


@kernel
def knapsack(value: Floats, size: Floats, room: float) -> tuple[Bools, bool]:
    """Return which objects to take, and whether that choice is proven to be the best.

    The method is depth-first branch and bound, over the objects in order of density. A branch is
    dropped if it could not beat the best choice so far, even by taking a fraction of an object. The
    search gives up after `_MAX_BRANCHES` steps.
    """
    order = np.argsort(-value / size)
    count = len(value)
    # The total value and size of the n densest objects, for each n.
    values = np.zeros(count + 1)
    sizes = np.zeros(count + 1)
    for place in range(count):
        values[place + 1] = values[place] + value[order[place]]
        sizes[place + 1] = sizes[place] + size[order[place]]
    taken = np.empty(count, np.int64)
    best = np.zeros(count, np.bool_)
    depth = place = 0
    worth = record = 0.0
    for _ in range(_MAX_BRANCHES):
        while place < count and size[order[place]] > room:
            place += 1
        # Bound what this branch can add: the next densest objects that fit, and a part of one more.
        stop = place
        while stop < count and sizes[stop + 1] - sizes[place] <= room:
            stop += 1
        most = values[stop] - values[place]
        if stop < count:
            most += (room - sizes[stop] + sizes[place]) * value[order[stop]] / size[order[stop]]
        if place < count and worth + most > record * (1 + 1e-12):
            taken[depth] = place
            depth += 1
            worth += value[order[place]]
            room -= size[order[place]]
            if worth > record:
                record = worth
                best[:] = False
                for item in taken[:depth]:
                    best[order[item]] = True
        elif depth:
            depth -= 1
            place = taken[depth]
            worth -= value[order[place]]
            room += size[order[place]]
        else:
            return best, True
        place += 1
    return best, False


@kernel
def put_densest_first(density: Floats, size: Floats, copy: Ints, count: int, room: float) -> int:
    """Move the densest objects that fit in `room` to the front, and return their number.

    The first `count` entries of the three arrays are reordered together, where `copy` identifies
    each object for the caller. The densest object that does not fit comes right after those that
    do. The method is quickselect, which takes linear time on average because it does not sort.
    """
    low, high = 0, count
    while high > low:
        pivot = density[(low + high) // 2]
        left = low
        right = high
        place = low
        # Move objects denser than the pivot before `left`, and less dense ones to `right` or later.
        while place < right:
            other = left if density[place] > pivot else right - 1 if density[place] < pivot else -1
            if other >= 0:
                denser = density[place] > pivot
                density[place], density[other] = density[other], density[place]
                size[place], size[other] = size[other], size[place]
                copy[place], copy[other] = copy[other], copy[place]
                left += denser
                place += denser
                right -= not denser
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
