"""Improving a placement at fixed prices.

`fill` is the lazy greedy algorithm for a submodular saving (Minoux 1978). `sweep` is block
coordinate descent: it solves each cache's knapsack in turn, given what the others hold.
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
    """Changes `held` in place, and keeps what each copy is worth up to date."""

    def __init__(self, priced: PricedProblem, held: Bools) -> None:
        self.priced, self.held = priced, held
        # [cache, object] What a copy saves, or would save, given all the other copies.
        self.worth = np.empty(held.shape[::-1], np.float32)
        self.paid = np.empty(priced.start[len(held)])  # [row]
        in_parallel(priced.steps, _appraise_all, priced, held, self.paid, self.worth)

    def fill(self, spare: Floats, pool: Ints | None = None) -> None:
        """Add the copy that saves most for its size, while any fits. Caches may share a `pool`."""
        pool = np.arange(len(self.worth)) if pool is None else pool
        _fill(self.priced, self.held, self.paid, self.worth, spare.copy(), pool)

    def sweep(self, room: Floats) -> float:
        """Give each cache in turn its best contents, given the others'. Returns the saving."""
        return _sweep(self.priced, self.held, self.paid, self.worth, room)


@kernel
def _appraise(priced: PricedProblem, obj: int, held: Bools, paid: Floats, worth: Singles) -> None:
    holders = np.empty(len(worth), np.int64)
    count = list_holders(held, obj, holders)
    loss, gain = np.zeros(len(worth)), np.empty(len(worth))
    for row in range(priced.start[obj], priced.start[obj + 1]):
        best = second = priced.fallback[row]
        server = -1
        for place in range(count):
            here = hit_cost(priced, row, obj, holders[place])
            if here < best:
                best, second, server = here, best, holders[place]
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
    best, place = 0.0, -1
    for cache in range(len(worth)):
        size = footprint(priced, obj, cache)
        if size <= spare[pool[cache]] and not held[obj, cache] and worth[cache, obj] > best * size:
            best, place = worth[cache, obj] / size, cache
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
    worth: Singles, size: Floats, had: Bools, room: float, in_bytes: bool
) -> tuple[Bools, float]:
    """The objects that are worth most together, and their gain over those that it `had`."""
    before, spare, weakest, count = 0.0, room, np.inf, 0
    for obj in range(len(had)):
        if had[obj]:
            before, spare, count = before + worth[obj], spare - size[obj], count + 1
            weakest = min(weakest, worth[obj] / size[obj])
    chosen, after = np.zeros(len(had), np.bool_), 0.0
    if in_bytes and count < FEW:
        useful = np.flatnonzero((worth > 0) & (size <= room))
        for obj in useful[knapsack(worth[useful].astype(np.float64), size[useful], room)[0]]:
            chosen[obj], after = True, after + worth[obj]
    else:
        # An object that is less dense than all that are held can only use the room that is spare.
        heap = [
            (-worth[obj] / size[obj], not had[obj], obj)
            for obj in range(len(had))
            if worth[obj] > 0 and (worth[obj] / size[obj] >= weakest or size[obj] <= spare)
        ]
        heapq.heapify(heap)
        while heap and room >= 1:
            obj = heapq.heappop(heap)[2]
            if size[obj] <= room:
                chosen[obj], after, room = True, after + worth[obj], room - size[obj]
    return chosen, after - before if after - before > 1e-7 * abs(before) else 0.0
