"""The problem with prices in place of its queues and link capacities.

The cost of waiting in a queue depends on its load, and a full link cannot be used at all. Both tie
the rows together. If each queue and each link charges a fixed price instead, then every row has a
constant cost at each cache, and copies can be valued one at a time. The prices are Lagrange
multipliers, which the caller adjusts.

This module also has the small compiled functions that the searches share.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from forecache.compute.kernels import in_parallel, kernel
from forecache.model import Objective
from forecache.model.arrays import Bools, Floats, Ints, cells
from forecache.model.demand import MBIT_PER_BYTE
from forecache.optimisation.problem import Problem

BLOCK = 32
"""The number of objects that a thread takes at once, so that threads seldom share a cache line."""

_FILL_FLOOR = 0.25
"""An extra cost of each fill, as a share of the mean cost of a miss.

Without it, a fill into a cache beside its origin would cost almost nothing.
"""


@dataclass(frozen=True, eq=False)
class Prices:
    """The prices of the queues and of the limited links, in the unit of a cost."""

    queue: Floats
    """[queue] The price of sending one request through the queue."""
    link: Floats
    """[arc] The price of steering one Mbit/s over the arc."""

    @classmethod
    def zero(cls, problem: Problem) -> "Prices":
        arcs = len(problem.limits.mbps) if problem.limits else 0
        return cls(np.zeros(len(problem.service_rate)), np.zeros(arcs))


class PricedProblem(NamedTuple):
    """The arrays of a `Problem` at given prices, as a tuple that compiled code can take.

    The first eight fields are those of `Problem`. This also adds the cost of fills, which are the
    fetches that bring new copies into caches. Only the first `len(held_before)` objects can be
    placed.
    """

    start: Ints
    profile: Ints
    weight: Floats
    cost: Floats
    mbit_per_weight: Floats
    size_bytes: Floats
    members: Floats
    in_bytes: Bools
    toll: Floats
    """[profile, cache] The sum of the links' prices on the way. Empty if no link is limited."""
    fallback: Floats
    """[row] The cost if no cache serves the row, including the price of its queue."""
    held_before: Bools
    """[object, cache] The previous placement. A copy that is in it needs no fill."""
    fill_weight: Floats
    """[object] The factor of a fill's cost, as `weight` is of a row's."""
    fill_cost: Floats
    """[origin, cache] The cost of fetching an object from the origin into the cache."""
    origin: Ints
    """[object] The index of the object's origin in `fill_cost`."""

    @classmethod
    def of(cls, problem: Problem, held_before: Bools, fills_per_s: float = 0.0) -> "PricedProblem":
        """Return the problem with all prices at 0, given the previous placement `held_before`.

        A fill is made only once, while the rows' costs are per second. To compare the two, a fill
        is charged as if it were made `fills_per_s` times a second.
        """
        origins, origin = np.unique(problem.origin[: len(held_before)], return_inverse=True)
        fill_cost = 2 * problem.network.paths.delay_ms[np.ix_(origins, problem.caches)]
        if problem.objective == Objective.HIT_RATE:
            fill_cost[:] = 1
        elif fills_per_s:
            mean_miss = problem.weight @ problem.direct / (problem.weight.sum() or 1)
            fill_cost += _FILL_FLOOR * mean_miss
        by_size = problem.objective == Objective.COST
        fetched = (problem.size_bytes * MBIT_PER_BYTE if by_size else problem.members)[
            : len(held_before)
        ]
        return cls(
            start=problem.start,
            profile=problem.profile,
            weight=problem.weight,
            cost=problem.cost,
            mbit_per_weight=problem.mbit_per_weight,
            size_bytes=problem.size_bytes,
            members=problem.members,
            in_bytes=problem.in_bytes,
            toll=np.zeros((0, 0)),
            fallback=problem.direct,
            held_before=held_before,
            fill_weight=fills_per_s * fetched,
            fill_cost=np.ascontiguousarray(np.nan_to_num(fill_cost, posinf=0)),
            origin=origin,
        )

    def at(self, problem: Problem, prices: Prices) -> "PricedProblem":
        """Return this problem at the given prices."""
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
        """The number of rows times the number of caches, which measures the work of one pass."""
        return int(self.start[len(self.held_before)]) * len(self.in_bytes)

    def fills(self, held: Bools) -> float:
        """Return the cost of the fills that would turn the previous placement into `held`."""
        if not self.fill_weight.any():
            return 0.0
        obj, cache = cells(held & ~self.held_before)
        return float((self.fill_weight[obj] * self.fill_cost[self.origin[obj], cache]).sum())


@kernel
def footprint(priced: PricedProblem, obj: int, cache: int) -> float:
    """Return the room that an object takes in a cache, in that cache's unit."""
    size: float = priced.size_bytes[obj] if priced.in_bytes[cache] else priced.members[obj]
    return size


@kernel
def hit_cost(priced: PricedProblem, row: int, obj: int, cache: int) -> float:
    """Return the cost of serving a row from a cache, including the prices of the links."""
    cost: float = priced.cost[priced.profile[row], cache]
    return (
        cost + priced.mbit_per_weight[obj] * priced.toll[priced.profile[row], cache]
        if priced.toll.size
        else cost
    )


@kernel
def add_savings(priced: PricedProblem, obj: int, paid: Floats, gain: Floats) -> None:
    """Set `gain[cache]` to what one more copy of an object would save there, less its fill.

    `paid[row]` is the cost that each row pays without that copy.
    """
    first = priced.start[obj]
    costs = priced.cost
    tolls = priced.toll
    mbit_per_weight = priced.mbit_per_weight[obj]
    for cache in range(len(gain)):
        fill = priced.fill_weight[obj] * priced.fill_cost[priced.origin[obj], cache]
        gain[cache] = 0.0 if priced.held_before[obj, cache] else -fill
    for row in range(first, priced.start[obj + 1]):
        profile = priced.profile[row]
        weight = priced.weight[row]
        now = paid[row]
        if tolls.size:
            for cache in range(len(gain)):
                saved = now - costs[profile, cache] - mbit_per_weight * tolls[profile, cache]
                gain[cache] += weight * (saved if saved > 0 else 0.0)
        else:
            for cache in range(len(gain)):
                saved = now - costs[profile, cache]
                gain[cache] += weight * (saved if saved > 0 else 0.0)


@kernel
def list_holders(held: Bools, obj: int, holders: Ints) -> int:
    """Write the caches that hold an object to the start of `holders`, and return their number."""
    count = 0
    for cache in range(held.shape[1]):
        if held[obj, cache]:
            holders[count] = cache
            count += 1
    return count


def nearest(priced: PricedProblem, held: Bools) -> tuple[Floats, Ints]:
    """Return two arrays: each row's cost at the cheapest cache with its object, and that cache.

    If no cache holds the object, the cost is infinite and the cache is -1.
    """
    cost = np.full(len(priced.weight), np.inf)
    cache = np.full(len(priced.weight), -1)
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
                    cost[row] = here
                    cache[row] = holders[place]
