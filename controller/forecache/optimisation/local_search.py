"""Two ways to improve a placement while the prices stay fixed.

`Placer.fill` uses up spare room, by repeatedly adding the copy that saves most for its size. The
objects wait in a heap, ranked by their best new copy. A copy can only lose value as others are
added, so only the object on top of the heap needs to be valued again. This is the lazy greedy
algorithm for a submodular function (Minoux 1978).

`Placer.sweep` replaces copies. It takes each cache in turn, and solves a knapsack problem for it
while the other caches stay as they are. This is block coordinate descent.
"""

import heapq

import numpy as np

from forecache.compute.kernels import in_parallel, kernel
from forecache.model.arrays import Bools, Floats, Ints, Singles
from forecache.optimisation.knapsack import FEW, knapsack
from forecache.optimisation.priced import (
    BLOCK,
    PricedProblem,
    add_savings,
    footprint,
    hit_cost,
    list_holders,
)


class Placer:
    """A placement that is being improved, together with the current value of every possible copy.

    The methods change the array `held` in place. `paid[row]` is the cost that each row now pays.
    `worth[cache, object]` is what a copy saves if it is held, or would save if it were added.
    """

    def __init__(self, priced: PricedProblem, held: Bools) -> None:
        self.priced = priced
        self.held = held
        self.worth = np.empty(held.shape[::-1], np.float32)
        self.paid = np.empty(priced.start[len(held)])
        in_parallel(priced.steps, _appraise_all, priced, held, self.paid, self.worth)

    def fill(self, spare: Floats, pool: Ints | None = None) -> None:
        """Add copies greedily, until no useful copy fits in the `spare` room.

        By default `spare` has an entry for each cache. If caches share their room, `pool[cache]` is
        the entry of `spare` that the cache draws on.
        """
        pool = np.arange(len(self.worth)) if pool is None else pool
        _fill(self.priced, self.held, self.paid, self.worth, spare.copy(), pool)

    def sweep(self, room: Floats) -> float:
        """Give each cache in turn its best contents, and return the cost that this saved."""
        return _sweep(self.priced, self.held, self.paid, self.worth, room)


@kernel
def _appraise(priced: PricedProblem, obj: int, held: Bools, paid: Floats, worth: Singles) -> None:
    """Recompute `paid` for one object's rows, and `worth` for its copy in every cache.

    A copy that is held is worth what its rows would lose by going to their second-best choice.
    """
    holders = np.empty(len(worth), np.int64)
    count = list_holders(held, obj, holders)
    loss = np.zeros(len(worth))
    gain = np.empty(len(worth))
    for row in range(priced.start[obj], priced.start[obj + 1]):
        best = second = priced.fallback[row]
        server = -1
        for place in range(count):
            here = hit_cost(priced, row, obj, holders[place])
            if here < best:
                second = best
                best = here
                server = holders[place]
            elif here < second:
                second = here
        paid[row] = best
        if server >= 0:
            loss[server] += priced.weight[row] * (second - best)
    add_savings(priced, obj, paid, gain)
    for cache in range(len(worth)):
        worth[cache, obj] = gain[cache] + loss[cache]


@kernel
def _appraise_all(
    part: int, parts: int, priced: PricedProblem, held: Bools, paid: Floats, worth: Singles
) -> None:
    for first in range(part * BLOCK, len(held), parts * BLOCK):
        for obj in range(first, min(first + BLOCK, len(held))):
            _appraise(priced, obj, held, paid, worth)


@kernel
def _best_copy(
    priced: PricedProblem, obj: int, held: Bools, worth: Singles, spare: Floats, pool: Ints
) -> tuple[float, int]:
    """Return the highest saving per unit of size of a new copy that fits, and that copy's cache."""
    best = 0.0
    place = -1
    for cache in range(len(worth)):
        size = footprint(priced, obj, cache)
        if size <= spare[pool[cache]] and not held[obj, cache] and worth[cache, obj] > best * size:
            best = worth[cache, obj] / size
            place = cache
    return best, place


@kernel
def _fill(
    priced: PricedProblem, held: Bools, paid: Floats, worth: Singles, spare: Floats, pool: Ints
) -> None:
    heap = [
        (-_best_copy(priced, obj, held, worth, spare, pool)[0], obj) for obj in range(len(held))
    ]
    heapq.heapify(heap)
    while heap and heap[0][0] < 0:
        promised, obj = heapq.heappop(heap)
        density, cache = _best_copy(priced, obj, held, worth, spare, pool)
        if density >= -promised:  # Otherwise its best cache has filled up meanwhile.
            held[obj, cache] = True
            spare[pool[cache]] -= footprint(priced, obj, cache)
            _appraise(priced, obj, held, paid, worth)
            density = _best_copy(priced, obj, held, worth, spare, pool)[0]
        heapq.heappush(heap, (-density, obj))


@kernel
def _sweep(priced: PricedProblem, held: Bools, paid: Floats, worth: Singles, room: Floats) -> float:
    saved = 0.0
    mine = held.T.copy()  # Reading down a column of `held` would be slow.
    for cache in range(len(worth)):
        size = (priced.size_bytes if priced.in_bytes[cache] else priced.members)[: len(held)]
        chosen, gain = _repack(worth[cache], size, mine[cache], room[cache], priced.in_bytes[cache])
        if gain > 0:
            saved += gain
            for obj in range(len(held)):
                if chosen[obj] != mine[cache, obj]:
                    held[obj, cache] = chosen[obj]
                    _appraise(priced, obj, held, paid, worth)
    return saved


@kernel
def _repack(
    worth: Singles, size: Floats, held_before: Bools, room: float, in_bytes: bool
) -> tuple[Bools, float]:
    """Solve one cache's knapsack. Return the chosen objects, and their gain over `held_before`."""
    before = 0.0
    spare = room
    weakest = np.inf
    count = 0
    for obj in range(len(held_before)):
        if held_before[obj]:
            before += worth[obj]
            spare -= size[obj]
            count += 1
            weakest = min(weakest, worth[obj] / size[obj])
    chosen = np.zeros(len(held_before), np.bool_)
    after = 0.0
    if in_bytes and count < FEW:
        useful = np.flatnonzero((worth > 0) & (size <= room))
        for obj in useful[knapsack(worth[useful].astype(np.float64), size[useful], room)[0]]:
            chosen[obj] = True
            after += worth[obj]
    else:
        # An object that is less dense than every held one can enter only if it fits the spare room.
        heap = [
            (-worth[obj] / size[obj], not held_before[obj], obj)
            for obj in range(len(held_before))
            if worth[obj] > 0 and (worth[obj] / size[obj] >= weakest or size[obj] <= spare)
        ]
        heapq.heapify(heap)
        while heap and room >= 1:
            obj = heapq.heappop(heap)[2]
            if size[obj] <= room:
                chosen[obj] = True
                after += worth[obj]
                room -= size[obj]
    return chosen, after - before if after - before > 1e-7 * abs(before) else 0.0
