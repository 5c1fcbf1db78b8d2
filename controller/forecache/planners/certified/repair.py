"""Subgradient steps on single objects' multipliers, after their demand has changed.

With the capacities' dual prices held still, the bound is a sum over objects (equation 6 of
docs/explanation/optimisation.md), and each term can be raised by itself. That is quick, because it
need only be done for the few that are furthest from what the plan pays.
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
    priced: PricedProblem, held: Bools, capacity_price: Floats, multiplier: Floats, tolerance: float
) -> None:
    """Change `multiplier` in place, for each object that is more than `tolerance` from `held`."""
    in_parallel(
        priced.steps,
        _repair,
        priced,
        held,
        capacity_price,
        multiplier,
        multiplier.copy(),
        tolerance,
    )


@kernel
def _paid(priced: PricedProblem, obj: int, held: Bools, capacity_price: Floats) -> float:
    """What the plan pays for an object, with its copies' room at its dual price."""
    holders = np.empty(len(capacity_price), np.int64)
    count, total = list_holders(held, obj, holders), 0.0
    for cache in holders[:count]:
        total += capacity_price[cache] * footprint(priced, obj, cache)
        if not priced.had[obj, cache]:
            total += priced.fill_weight[obj] * priced.fill_cost[priced.origin[obj], cache]
    for row in range(priced.start[obj], priced.start[obj + 1]):
        cost = priced.fallback[row]
        for place in range(count):
            cost = min(cost, hit_cost(priced, row, obj, holders[place]))
        total += priced.weight[row] * cost
    return total


@kernel
def _repair(
    part: int,
    parts: int,
    priced: PricedProblem,
    held: Bools,
    capacity_price: Floats,
    best: Floats,
    multiplier: Floats,
    tolerance: float,
) -> None:
    gain, choosing, direction = (
        np.empty(len(capacity_price)),
        np.empty(len(capacity_price), np.int64),
        np.zeros(len(multiplier)),
    )
    for obj in range(part, len(held), parts):
        first, stop = priced.start[obj], priced.start[obj + 1]
        goal, highest, step_size = _paid(priced, obj, held, capacity_price), -np.inf, 1.0
        for _ in range(_MAX_STEPS):
            add_savings(priced, obj, multiplier, gain)
            bound, count, norm = 0.0, 0, 0.0
            for cache in range(len(capacity_price)):
                profit = gain[cache] - capacity_price[cache] * footprint(priced, obj, cache)
                if profit > 0:
                    bound, choosing[count], count = bound - profit, cache, count + 1
            for row in range(first, stop):
                bound += priced.weight[row] * multiplier[row]
            if bound > highest:
                highest = bound
                for row in range(first, stop):
                    best[row] = multiplier[row]
            else:
                step_size *= 0.85
            if goal - highest <= tolerance:
                break
            for row in range(first, stop):
                subgradient = 1.0
                for place in range(count):
                    subgradient -= hit_cost(priced, row, obj, choosing[place]) < multiplier[row]
                direction[row] = (
                    0.0
                    if subgradient > 0 and multiplier[row] >= priced.fallback[row]
                    else subgradient
                )
                norm += priced.weight[row] * direction[row] ** 2
            if not norm:
                break
            for row in range(first, stop):
                moved = multiplier[row] + step_size * (goal - bound) / norm * direction[row]
                multiplier[row] = min(max(moved, 0.0), priced.fallback[row])
