"""The Lagrangian lower bound: equations 2 to 5 of docs/explanation/optimisation.md.

The rule that each row of demand is served exactly once is relaxed, with a multiplier for each row:

    profit[cache, object] = sum over its rows of weight * max(multiplier - hit cost, 0) - its fill
    L(multiplier) = sum of weight * multiplier - sum over caches of their best knapsack of profits

No plan costs less than L, whatever the multipliers and the prices of queues and links are. A
subgradient method with momentum raises it.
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

_ROUND_UP = 1 + 2.0**-22  # Profits are kept as 32-bit floats, and must not be understated.
_MOMENTUM = 0.8
_MEMORY = 0.95  # of the running mean of the caches' choices


class _Knapsacks(NamedTuple):
    """One for each cache, or one that all share. Each array but `chosen` has an entry for each."""

    capacity: Floats
    tail_density: Floats  # the most profit for a unit of room among the objects left out
    capacity_price: Floats  # the dual price: the profit of the last unit of room
    profit: Floats
    unused: Floats  # the room that is left to the objects left out
    chosen: Bools  # [object, cache]


class _Subgradient(NamedTuple):
    times_served: Floats  # [row], by the caches' last choices
    direction: Floats  # [row], the subgradient with momentum
    squared_norm: Floats  # [object], of the direction, by weight
    flow: Floats  # [profile, cache] in Mbit/s; empty unless links are limited


class Relaxation:
    """The objects past those of `priced` have their fallback as multiplier, and one joint bound."""

    def __init__(
        self,
        problem: Problem,
        unpriced: PricedProblem,
        capacity: Floats,
        multiplier: Floats,
        prices: Prices,
    ) -> None:
        """`capacity` has an entry for each cache, or one that all of them share."""
        self._problem, self._unpriced = problem, unpriced
        objects, caches = unpriced.had.shape
        self.multiplier = multiplier  # [row]
        self.slack = 0.0  # the most that the bound could gain by taking in more objects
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
        self._choice_weight, self._all_choices = 1.0, 0.0
        self._object_weight = np.add.reduceat(np.append(problem.weight, 0), problem.start[:-1])
        self.priced = unpriced.at(problem, prices)
        self.set_prices(prices)

    @property
    def capacity_price(self) -> Floats:
        return self._knapsacks.capacity_price

    def set_prices(self, prices: Prices) -> None:
        """Multipliers that stand at their upper limit, the fallback, move with it."""
        problem, rows, objects = self._problem, len(self.multiplier), len(self._knapsacks.chosen)
        at_limit = self.multiplier >= self.priced.fallback[:rows]
        self.prices, self.priced = prices, self._unpriced.at(problem, prices)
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
        """L at the multipliers as they stand (equation 4)."""
        priced, knapsacks, count = self.priced, self._knapsacks, len(self._knapsacks.capacity)
        if not with_fills:
            priced = priced._replace(fill_weight=np.zeros_like(priced.fill_weight))
        in_parallel(priced.steps, _find_profits, priced, self.multiplier, self._profit)
        knapsacks.profit[:], knapsacks.chosen[:] = 0, False
        profits = self._profit.reshape(count, self._profit.size // max(count, 1))
        in_parallel(profits.size * 4, _solve_knapsacks, priced, profits, knapsacks)
        self.slack = float(knapsacks.tail_density @ knapsacks.unused)
        weighted = (priced.weight[: len(self.multiplier)] * self.multiplier).sum()
        return float(weighted + self._constant - knapsacks.profit.sum())

    def step(self, target_gain: float) -> None:
        """One step of equation 5, of Polyak's size: it would raise a linear L by `target_gain`."""
        priced, subgradient, chosen = self.priced, self._subgradient, self._knapsacks.chosen
        self._choice_weight /= _MEMORY
        self._all_choices += self._choice_weight
        subgradient.flow[:] = 0
        steps = 0 if subgradient.flow.size else priced.steps // 4  # Threads would share `flow`.
        counting = self._times_chosen, self._choice_weight
        in_parallel(steps, _find_direction, priced, chosen, self.multiplier, subgradient, counting)
        if squared_norm := subgradient.squared_norm.sum():
            step_size = target_gain / squared_norm
            _move(self.multiplier, subgradient.direction, step_size, priced.fallback)

    def usual_choices(self) -> tuple[Ints, Ints]:
        """The objects and caches of the copies chosen more often than not, the most usual first."""
        cache, obj = cells(self._times_chosen > self._all_choices / 2)
        order = np.argsort(-self._times_chosen[cache, obj], kind="stable")
        return obj[order], cache[order]

    def loads(self) -> tuple[Floats, Floats]:
        """What the last choices put on each queue and on each limited link."""
        problem, fallback, rows = self._problem, self.priced.fallback, len(self.multiplier)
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
    """Equation 3."""
    at_cache = np.empty(len(profit))
    for first in range(part * BLOCK, len(priced.had), parts * BLOCK):
        for obj in range(first, min(first + BLOCK, len(priced.had))):
            add_savings(priced, obj, multiplier, at_cache)
            for cache in range(len(at_cache)):
                profit[cache, obj] = at_cache[cache] * _ROUND_UP


@kernel
def _solve_knapsacks(
    part: int, parts: int, priced: PricedProblem, profits: Singles, knapsacks: _Knapsacks
) -> None:
    """Fractionally, or exactly where few objects fit. Objects left out may take any of the room."""
    objects = len(knapsacks.chosen)
    copy = np.empty(profits.shape[1], np.int64)
    density, size = np.empty(len(copy)), np.empty(len(copy))
    for pool in range(part, len(knapsacks.capacity), parts):
        room, tail = knapsacks.capacity[pool], knapsacks.tail_density[pool]
        in_bytes, count, fitting = priced.in_bytes[pool], 0, 0
        sizes = priced.size_bytes if in_bytes else priced.members
        # The last price rules most copies out. If it proves too high, all are looked at.
        for least in (max(0.9 * knapsacks.capacity_price[pool], tail), tail):
            count = 0
            for item in range(len(copy)):
                weight = sizes[item if item < objects else item % objects]
                if profits[pool, item] > least * weight and weight <= room:
                    copy[count], size[count] = item, weight
                    density[count] = profits[pool, item] / weight
                    count += 1
            fitting = put_densest_first(density, size, copy, count, room)
            if least == tail or (fitting < count and not (in_bytes and fitting < FEW)):
                break
        knapsacks.capacity_price[pool] = density[fitting] if fitting < count else tail
        taken, exact = np.zeros(0, np.bool_), False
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
    """A row's subgradient is 1 less the times that it is served. It also counts the choices."""
    (times_chosen, choice_weight), flow = counting, subgradient.flow
    holders = np.empty(chosen.shape[1], np.int64)
    for first in range(part * BLOCK, len(chosen), parts * BLOCK):
        for obj in range(first, min(first + BLOCK, len(chosen))):
            count, squares = list_holders(chosen, obj, holders), 0.0
            for place in range(count):
                times_chosen[holders[place], obj] += choice_weight
            for row in range(priced.start[obj], priced.start[obj + 1]):
                served, weight = 0, priced.weight[row]
                for place in range(count):
                    if hit_cost(priced, row, obj, holders[place]) < multiplier[row]:
                        served += 1
                        if flow.size:
                            flow[priced.profile[row], holders[place]] += weight * priced.bulk[obj]
                direction = _MOMENTUM * subgradient.direction[row] + 1 - served
                if direction > 0 and multiplier[row] >= priced.fallback[row]:
                    direction = 0.0
                subgradient.times_served[row], subgradient.direction[row] = served, direction
                squares += weight * direction * direction
            subgradient.squared_norm[obj] = squares


@kernel
def _move(multiplier: Floats, direction: Floats, step_size: float, fallback: Floats) -> None:
    for row in range(len(multiplier)):
        multiplier[row] = min(max(multiplier[row] + step_size * direction[row], 0.0), fallback[row])
