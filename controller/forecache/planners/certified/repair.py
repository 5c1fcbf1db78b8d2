"""Mending the offers of single objects after their demand has changed.

With the rents held still, the bound is a sum over objects, and each can be raised by itself. That
is quick, because it need only be done for the few that are furthest from what the plan pays.
"""

import numpy as np

from forecache.compute.kernels import in_parallel, kernel
from forecache.model.arrays import Bools, Floats
from forecache.optimisation.priced import (
    PricedProblem,
    add_savings,
    footprint,
    hit_cost,
    list_holders,
)

_MAX_STEPS = 15


def repair(
    tables: PricedProblem, held: Bools, rent: Floats, offer: Floats, tolerance: float
) -> None:
    """Change `offer` in place, for each object that is more than `tolerance` from `held`."""
    in_parallel(tables.steps, _repair, tables, held, rent, offer, offer.copy(), tolerance)


@kernel
def _paid(t: PricedProblem, obj: int, held: Bools, rent: Floats) -> float:
    """What the plan pays for an object, with the rent of its copies."""
    holders = np.empty(len(rent), np.int64)
    count, total = list_holders(held, obj, holders), 0.0
    for cache in holders[:count]:
        total += rent[cache] * footprint(t, obj, cache)
        if not t.had[obj, cache]:
            total += t.fill_weight[obj] * t.fill_cost[t.origin[obj], cache]
    for row in range(t.start[obj], t.start[obj + 1]):
        cost = t.fallback[row]
        for place in range(count):
            cost = min(cost, hit_cost(t, row, obj, holders[place]))
        total += t.weight[row] * cost
    return total


@kernel
def _repair(
    part: int,
    parts: int,
    t: PricedProblem,
    held: Bools,
    rent: Floats,
    best: Floats,
    offer: Floats,
    tolerance: float,
) -> None:
    gain, takers, heading = np.empty(len(rent)), np.empty(len(rent), np.int64), np.zeros(len(offer))
    for obj in range(part, len(held), parts):
        first, stop = t.start[obj], t.start[obj + 1]
        goal, highest, stride = _paid(t, obj, held, rent), -np.inf, 1.0
        for _ in range(_MAX_STEPS):
            add_savings(t, obj, offer, gain)
            bound, count, norm = 0.0, 0, 0.0
            for cache in range(len(rent)):
                profit = gain[cache] - rent[cache] * footprint(t, obj, cache)
                if profit > 0:
                    bound, takers[count], count = bound - profit, cache, count + 1
            for row in range(first, stop):
                bound += t.weight[row] * offer[row]
            if bound > highest:
                highest = bound
                for row in range(first, stop):
                    best[row] = offer[row]
            else:
                stride *= 0.85
            if goal - highest <= tolerance:
                break
            for row in range(first, stop):
                toward = 1.0
                for place in range(count):
                    toward -= hit_cost(t, row, obj, takers[place]) < offer[row]
                heading[row] = 0.0 if toward > 0 and offer[row] >= t.fallback[row] else toward
                norm += t.weight[row] * heading[row] ** 2
            if not norm:
                break
            for row in range(first, stop):
                moved = offer[row] + stride * (goal - bound) / norm * heading[row]
                offer[row] = min(max(moved, 0.0), t.fallback[row])
