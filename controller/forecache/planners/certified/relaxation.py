"""The Lagrangian lower bound: equations 2 to 5 of docs/explanation/optimisation.md.

The caches depend on each other only through the rule that each row of demand is served exactly
once. That rule is dropped, and each row instead offers a price, its multiplier, to any cache that
serves it. Each cache then solves a knapsack problem of its own, to earn the most profit:

    profit[cache, object] = sum over its rows of weight * max(multiplier - hit cost, 0) - its fill
    L(multiplier) = sum of weight * multiplier - sum over caches of their best knapsack of profits

No plan costs less than L, whatever the multipliers and the prices of queues and links are. The
subgradient method raises L: a row that no cache chose to serve raises its multiplier, and a row
that several caches chose lowers it.
"""

from typing import NamedTuple

import numpy as np

from forecache.compute.kernels import in_parallel, kernel
from forecache.model.arrays import Bools, Floats, Ints, Singles, cells, sum_by
from forecache.optimisation import queueing
from forecache.optimisation.knapsack import FEW, knapsack, put_densest_first
from forecache.optimisation.priced import (
    BLOCK,
    PricedProblem,
    Prices,
    add_savings,
    hit_cost,
    list_holders,
)
from forecache.optimisation.problem import Problem

_ROUND_UP = 1 + 2.0**-22
"""A factor that keeps a profit from being understated when it is stored as a 32-bit float."""
_MOMENTUM = 0.8
"""The share of the previous step's direction that is added to the next."""
_CHOICE_DECAY = 0.95
"""The relaxation counts how often each copy is chosen. The counts fade by this in each step."""


class _Knapsacks(NamedTuple):
    """The knapsack problems and their last solutions. Each cache has one, or all caches share one.

    The *tail* is the rare objects that the search leaves out. The bound holds only if profits are
    never understated, so we pretend that each knapsack has an unlimited supply of the tail's most
    profitable object.
    """

    capacity: Floats
    """[knapsack] The room to fill."""
    tail_density: Floats
    """[knapsack] The most profit per unit of room that an object of the tail could earn."""
    capacity_price: Floats
    """[knapsack] The profit of the last unit of room, which is the dual price of the capacity."""
    profit: Floats
    """[knapsack] The total profit of the solution."""
    unused: Floats
    """[knapsack] The room that the solution gave to the tail."""
    chosen: Bools
    """[object, cache] The copies that the solutions hold."""


class _Subgradient(NamedTuple):
    """The direction in which the multipliers move, and the counts that it is computed from."""

    times_served: Floats
    """[row] The number of chosen copies that cost the row less than its multiplier."""
    direction: Floats
    """[row] The subgradient, with momentum."""
    squared_norm: Floats
    """[object] The sum over the object's rows of weight times direction squared."""
    flow: Floats
    """[profile, cache] The Mbit/s that the chosen copies serve. Empty if no link is limited."""


class Relaxation:
    """The multipliers of a problem, with methods to compute their bound and to improve them.

    A problem's objects are sorted by how much they could save, and only the first ones are
    searched. The rows of the others keep their fallback cost, which is the cost of going to the
    origin, as their multiplier.
    """

    def __init__(
        self,
        problem: Problem,
        unpriced: PricedProblem,
        capacity: Floats,
        multiplier: Floats,
        prices: Prices,
    ) -> None:
        """Start from the given multipliers and prices.

        `unpriced` is the problem with the prices of queues and links at 0, and says how many
        objects are searched. `capacity` has an entry for each cache, or a single entry if the
        caches share their room.
        """
        self._problem = problem
        self._unpriced = unpriced
        objects, caches = unpriced.held_before.shape
        self.multiplier = multiplier  # [row]
        self.slack = 0.0
        """The most that the bound could rise if the objects of the tail were included."""
        self._profit = np.empty((caches, objects), np.float32)
        self._knapsacks = _Knapsacks(
            capacity=capacity,
            tail_density=np.zeros(len(capacity)),
            capacity_price=np.zeros(len(capacity)),
            profit=np.zeros(len(capacity)),
            unused=np.zeros(len(capacity)),
            chosen=np.zeros((objects, caches), bool),
        )
        self._subgradient = _Subgradient(
            times_served=np.zeros(len(multiplier)),
            direction=np.zeros(len(multiplier)),
            squared_norm=np.zeros(objects),
            flow=np.zeros(problem.cost.shape if problem.limits else (0, 0)),
        )
        # A weighted count of the times that each copy was chosen. Later choices weigh more.
        self._times_chosen = np.zeros_like(self._profit)
        self._choice_weight = 1.0
        self._all_choices = 0.0
        self._object_weight = np.add.reduceat(np.append(problem.weight, 0), problem.start[:-1])
        self.priced = unpriced.at(problem, prices)
        self.set_prices(prices)

    @property
    def capacity_price(self) -> Floats:
        return self._knapsacks.capacity_price

    def set_prices(self, prices: Prices) -> None:
        """Change the prices of the queues and links.

        That changes each row's fallback cost, which is the upper limit of its multiplier. A
        multiplier that was at its limit stays at the new limit.
        """
        problem = self._problem
        rows = len(self.multiplier)
        objects = len(self._knapsacks.chosen)
        at_limit = self.multiplier >= self.priced.fallback[:rows]
        self.prices = prices
        self.priced = self._unpriced.at(problem, prices)
        fallback = self.priced.fallback
        limit = fallback[:rows]
        self.multiplier = np.where(at_limit, limit, np.minimum(self.multiplier, limit))
        self._constant = float((problem.weight[rows:] * fallback[rows:]).sum())
        self._constant -= float(queueing.rebate(prices.queue, problem.service_rate).sum())
        self._constant -= float(prices.link @ problem.limits.mbps) if problem.limits else 0
        queue_saving = prices.queue.max(initial=0) * self._object_weight[objects:]
        most_profit = problem.potential[objects:] + queue_saving
        by_byte = (most_profit / problem.size_bytes[objects:]).max(initial=0)
        by_count = (most_profit / problem.members[objects:]).max(initial=0)
        tail_density = self._knapsacks.tail_density
        tail_density[:] = np.where(problem.in_bytes[: len(tail_density)], by_byte, by_count)

    def bound(self, with_fills: bool = True) -> float:
        """Solve the knapsacks at the current multipliers, and return the bound L (equation 4)."""
        priced = self.priced
        knapsacks = self._knapsacks
        count = len(self._knapsacks.capacity)
        if not with_fills:
            priced = priced._replace(fill_weight=np.zeros_like(priced.fill_weight))
        in_parallel(priced.steps, _find_profits, priced, self.multiplier, self._profit)
        knapsacks.profit[:] = 0
        knapsacks.chosen[:] = False
        profits = self._profit.reshape(count, self._profit.size // max(count, 1))
        in_parallel(profits.size * 4, _solve_knapsacks, priced, profits, knapsacks)
        self.slack = float(knapsacks.tail_density @ knapsacks.unused)
        weighted = (priced.weight[: len(self.multiplier)] * self.multiplier).sum()
        return float(weighted + self._constant - knapsacks.profit.sum())

    def step(self, target_gain: float) -> None:
        """Move the multipliers by one subgradient step (equation 5). Call `bound` first.

        The length is Polyak's: if L were linear, the step would raise it by `target_gain`.
        """
        priced = self.priced
        subgradient = self._subgradient
        chosen = self._knapsacks.chosen
        self._choice_weight /= _CHOICE_DECAY
        self._all_choices += self._choice_weight
        subgradient.flow[:] = 0
        # All threads would write to `flow`. A work estimate of 0 makes `in_parallel` use only one.
        work = 0 if subgradient.flow.size else priced.steps // 4
        counting = self._times_chosen, self._choice_weight
        in_parallel(work, _find_direction, priced, chosen, self.multiplier, subgradient, counting)
        if squared_norm := subgradient.squared_norm.sum():
            step_size = target_gain / squared_norm
            _move(self.multiplier, subgradient.direction, step_size, priced.fallback)

    def usual_choices(self) -> tuple[Ints, Ints]:
        """Return the objects and the caches of the copies that were chosen more often than not.

        The copies that were chosen most often come first.
        """
        cache, obj = cells(self._times_chosen > self._all_choices / 2)
        order = np.argsort(-self._times_chosen[cache, obj], kind="stable")
        return obj[order], cache[order]

    def loads(self) -> tuple[Floats, Floats]:
        """Return the load that the last choices put on each queue, and on each limited link."""
        problem = self._problem
        fallback = self.priced.fallback
        rows = len(self.multiplier)
        unserved = np.ones(len(fallback))
        at_limit = self.multiplier >= fallback[:rows]
        unserved[:rows] = at_limit * (1 - self._subgradient.times_served).clip(0)
        queue = problem.queue[problem.profile]
        waits = (queue >= 0) & (fallback < problem.relay_cost[problem.profile])
        queued = sum_by(queue[waits], (problem.weight * unserved)[waits], len(problem.service_rate))
        if problem.limits is None:
            return queued, np.zeros(0)
        return queued, problem.limits.crossed.T @ self._subgradient.flow.ravel()


@kernel
def _find_profits(
    part: int, parts: int, priced: PricedProblem, multiplier: Floats, profit: Singles
) -> None:
    """Compute the profit of every possible copy (equation 3)."""
    at_cache = np.empty(len(profit))
    for first in range(part * BLOCK, len(priced.held_before), parts * BLOCK):
        for obj in range(first, min(first + BLOCK, len(priced.held_before))):
            add_savings(priced, obj, multiplier, at_cache)
            for cache in range(len(at_cache)):
                profit[cache, obj] = at_cache[cache] * _ROUND_UP


@kernel
def _solve_knapsacks(
    part: int, parts: int, priced: PricedProblem, profits: Singles, knapsacks: _Knapsacks
) -> None:
    """Fill each knapsack with the copies of most profit, and store the results in `knapsacks`.

    A knapsack takes the densest copies, and a fraction of the first that does not fit. If it is
    sized in bytes and only a few copies fit, it is solved exactly instead.
    """
    objects = len(knapsacks.chosen)
    copy = np.empty(profits.shape[1], np.int64)
    density = np.empty(len(copy))
    size = np.empty(len(copy))
    for pool in range(part, len(knapsacks.capacity), parts):
        room = knapsacks.capacity[pool]
        tail = knapsacks.tail_density[pool]
        in_bytes = priced.in_bytes[pool]
        count = 0
        fitting = 0
        sizes = priced.size_bytes if in_bytes else priced.members
        # First try only the copies that are nearly as dense as the previous solution's last one.
        # If those do not fill the knapsack, try all that are denser than the tail.
        for least in (max(0.9 * knapsacks.capacity_price[pool], tail), tail):
            count = 0
            for item in range(len(copy)):
                weight = sizes[item if item < objects else item % objects]
                if profits[pool, item] > least * weight and weight <= room:
                    copy[count] = item
                    size[count] = weight
                    density[count] = profits[pool, item] / weight
                    count += 1
            fitting = put_densest_first(density, size, copy, count, room)
            if least == tail or (fitting < count and not (in_bytes and fitting < FEW)):
                break
        knapsacks.capacity_price[pool] = density[fitting] if fitting < count else tail
        taken = np.zeros(0, np.bool_)
        exact = False
        if in_bytes and fitting < min(FEW, count):
            taken, exact = knapsack((density[:count] - tail) * size[:count], size[:count], room)
        for place in range(count if exact else min(fitting + 1, count)):
            share = size[place] * taken[place] if exact else min(size[place], room)
            knapsacks.profit[pool] += density[place] * share
            room -= share
            if 2 * share > size[place]:
                knapsacks.chosen[copy[place] % objects, pool + copy[place] // objects] = True
        knapsacks.profit[pool] += room * tail
        knapsacks.unused[pool] = room


@kernel
def _find_direction(
    part: int,
    parts: int,
    priced: PricedProblem,
    chosen: Bools,
    multiplier: Floats,
    subgradient: _Subgradient,
    counting: tuple[Singles, float],
) -> None:
    """Compute each row's direction, and add the chosen copies to their running counts.

    A row's subgradient is 1 minus the number of chosen copies that serve it.
    """
    times_chosen, choice_weight = counting
    flow = subgradient.flow
    holders = np.empty(chosen.shape[1], np.int64)
    for first in range(part * BLOCK, len(chosen), parts * BLOCK):
        for obj in range(first, min(first + BLOCK, len(chosen))):
            count = list_holders(chosen, obj, holders)
            squares = 0.0
            for place in range(count):
                times_chosen[holders[place], obj] += choice_weight
            for row in range(priced.start[obj], priced.start[obj + 1]):
                served = 0
                weight = priced.weight[row]
                for place in range(count):
                    if hit_cost(priced, row, obj, holders[place]) < multiplier[row]:
                        served += 1
                        if flow.size:
                            flow[priced.profile[row], holders[place]] += (
                                weight * priced.mbit_per_weight[obj]
                            )
                direction = _MOMENTUM * subgradient.direction[row] + 1 - served
                if direction > 0 and multiplier[row] >= priced.fallback[row]:
                    direction = 0.0
                subgradient.times_served[row] = served
                subgradient.direction[row] = direction
                squares += weight * direction * direction
            subgradient.squared_norm[obj] = squares


@kernel
def _move(multiplier: Floats, direction: Floats, step_size: float, fallback: Floats) -> None:
    for row in range(len(multiplier)):
        multiplier[row] = min(max(multiplier[row] + step_size * direction[row], 0.0), fallback[row])
