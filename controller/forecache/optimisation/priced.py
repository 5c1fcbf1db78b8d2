"""A problem at given prices, in the form that kernels take, and the steps that they share."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from forecache.compute.kernels import in_parallel, kernel
from forecache.model import Objective
from forecache.model.arrays import Bools, Floats, Ints, cells
from forecache.model.demand import MBIT_PER_BYTE
from forecache.optimisation.problem import Problem

BLOCK = 32
"""Threads take objects in blocks of this many, so that two seldom write to one cache line."""

# Of a miss's mean cost. Without it, caches beside an origin would be refilled for next to nothing.
_FILL_FLOOR = 0.25


@dataclass(frozen=True, eq=False)
class Prices:
    queue: Floats  # [queue], for each request
    link: Floats  # [arc], for each Mbit/s

    @classmethod
    def zero(cls, problem: Problem) -> "Prices":
        arcs = len(problem.limits.mbps) if problem.limits else 0
        return cls(np.zeros(len(problem.service_rate)), np.zeros(arcs))


class PricedProblem(NamedTuple):
    """Problem says what most of these are. Only the objects that `had` lists take part."""

    start: Ints
    profile: Ints
    weight: Floats
    cost: Floats
    bulk: Floats
    size_bytes: Floats
    members: Floats
    in_bytes: Bools
    toll: Floats  # [profile, cache], the price of the links on the way; empty if there is none
    fallback: Floats  # [row], the cost if no cache serves it
    had: Bools  # [object, cache], where a copy needs no fill
    fill_weight: Floats  # [object]
    fill_cost: Floats  # [origin, cache]
    origin: Ints  # [object], its row in `fill_cost`

    @classmethod
    def of(cls, problem: Problem, had: Bools, fills_per_s: float = 0.0) -> "PricedProblem":
        """A fill's cost is spread over time, as if it were made `fills_per_s` times a second."""
        origins, origin = np.unique(problem.origin[: len(had)], return_inverse=True)
        fill_cost = 2 * problem.network.paths.delay_ms[np.ix_(origins, problem.caches)]
        if problem.objective == Objective.HIT_RATE:
            fill_cost[:] = 1
        elif fills_per_s:
            mean_miss = problem.weight @ problem.direct / (problem.weight.sum() or 1)
            fill_cost += _FILL_FLOOR * mean_miss
        by_size = problem.objective == Objective.COST
        fetched = (problem.size_bytes * MBIT_PER_BYTE if by_size else problem.members)[: len(had)]
        return cls(
            start=problem.start,
            profile=problem.profile,
            weight=problem.weight,
            cost=problem.cost,
            bulk=problem.bulk,
            size_bytes=problem.size_bytes,
            members=problem.members,
            in_bytes=problem.in_bytes,
            toll=np.zeros((0, 0)),
            fallback=problem.direct,
            had=had,
            fill_weight=fills_per_s * fetched,
            fill_cost=np.ascontiguousarray(np.nan_to_num(fill_cost, posinf=0)),
            origin=origin,
        )

    def at(self, problem: Problem, prices: Prices) -> "PricedProblem":
        priced = self
        if len(prices.queue):
            waiting = np.append(prices.queue, 0)[problem.queue][problem.profile]
            relayed = problem.relay_cost[problem.profile]
            priced = priced._replace(fallback=np.minimum(problem.direct + waiting, relayed))
        if problem.limits:
            toll = (problem.limits.crossed @ prices.link).reshape(problem.cost.shape)
            priced = priced._replace(toll=toll)
        return priced

    @property
    def steps(self) -> int:
        """Of an inner loop over every row and cache."""
        return int(self.start[len(self.had)]) * len(self.in_bytes)

    def fills(self, held: Bools) -> float:
        """What the fills of a placement cost."""
        if not self.fill_weight.any():
            return 0.0
        obj, cache = cells(held & ~self.had)
        return float((self.fill_weight[obj] * self.fill_cost[self.origin[obj], cache]).sum())


@kernel
def footprint(priced: PricedProblem, obj: int, cache: int) -> float:
    size: float = priced.size_bytes[obj] if priced.in_bytes[cache] else priced.members[obj]
    return size


@kernel
def hit_cost(priced: PricedProblem, row: int, obj: int, cache: int) -> float:
    cost: float = priced.cost[priced.profile[row], cache]
    return (
        cost + priced.bulk[obj] * priced.toll[priced.profile[row], cache]
        if priced.toll.size
        else cost
    )


@kernel
def add_savings(priced: PricedProblem, obj: int, paid: Floats, gain: Floats) -> None:
    """Set `gain` to what each cache would save an object's rows on `paid`, less its fill."""
    first, costs, tolls, bulk = priced.start[obj], priced.cost, priced.toll, priced.bulk[obj]
    for cache in range(len(gain)):
        fill = priced.fill_weight[obj] * priced.fill_cost[priced.origin[obj], cache]
        gain[cache] = 0.0 if priced.had[obj, cache] else -fill
    for row in range(first, priced.start[obj + 1]):
        profile, weight, now = priced.profile[row], priced.weight[row], paid[row]
        if tolls.size:
            for cache in range(len(gain)):
                saved = now - costs[profile, cache] - bulk * tolls[profile, cache]
                gain[cache] += weight * (saved if saved > 0 else 0.0)
        else:
            for cache in range(len(gain)):
                saved = now - costs[profile, cache]
                gain[cache] += weight * (saved if saved > 0 else 0.0)


@kernel
def list_holders(held: Bools, obj: int, holders: Ints) -> int:
    count = 0
    for cache in range(held.shape[1]):
        if held[obj, cache]:
            holders[count] = cache
            count += 1
    return count


def nearest(priced: PricedProblem, held: Bools) -> tuple[Floats, Ints]:
    """[row] The cost at the cheapest holder, and that cache. Infinite and -1 if there is none."""
    cost, cache = np.full(len(priced.weight), np.inf), np.full(len(priced.weight), -1)
    in_parallel(priced.steps // 8, _nearest, priced, held, cost, cache)
    return cost, cache


@kernel
def _nearest(
    part: int, parts: int, priced: PricedProblem, held: Bools, cost: Floats, cache: Ints
) -> None:
    holders = np.empty(held.shape[1], np.int64)
    for obj in range(part, len(held), parts):
        count = list_holders(held, obj, holders)
        for row in range(priced.start[obj], priced.start[obj + 1] if count else 0):
            for place in range(count):
                here = hit_cost(priced, row, obj, holders[place])
                if here < cost[row]:
                    cost[row], cache[row] = here, holders[place]
