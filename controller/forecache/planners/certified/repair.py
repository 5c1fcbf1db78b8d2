"""A quick way to raise the bound when only a few objects' demand has changed.

If the dual price of each cache's capacity is held fixed, the bound is a sum with one term for each
object (equation 6 of docs/explanation/optimisation.md). Each term can be raised by itself, with
subgradient steps on only that object's multipliers. A term cannot exceed what the current plan pays
for the object, so objects whose term is already close to that are skipped.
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
    """Improve `multiplier` in place, for each object whose term of the bound is too low.

    A term is too low if it is more than `tolerance` below what the placement `held` pays for the
    object.
    """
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
    """Return what a placement pays for one object: its rows, its fills, and its room in caches."""
    holders = np.empty(len(capacity_price), np.int64)
    count = list_holders(held, obj, holders)
    total = 0.0
    for cache in holders[:count]:
        total += capacity_price[cache] * footprint(priced, obj, cache)
        if not priced.held_before[obj, cache]:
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
    """Take subgradient steps on `multiplier`, and write each object's best values to `best`."""
    gain = np.empty(len(capacity_price))
    choosing = np.empty(len(capacity_price), np.int64)
    direction = np.zeros(len(multiplier))
    for obj in range(part, len(held), parts):
        first, stop = priced.start[obj], priced.start[obj + 1]
        goal = _paid(priced, obj, held, capacity_price)
        highest = -np.inf
        step_size = 1.0
        for _ in range(_MAX_STEPS):
            add_savings(priced, obj, multiplier, gain)
            bound = 0.0
            count = 0
            norm = 0.0
            for cache in range(len(capacity_price)):
                profit = gain[cache] - capacity_price[cache] * footprint(priced, obj, cache)
                if profit > 0:
                    bound -= profit
                    choosing[count] = cache
                    count += 1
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
