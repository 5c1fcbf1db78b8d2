"""The Lagrangian relaxation, which gives the lower bound.

Each row makes an offer for being served, in place of the rule that it is served once. A cache earns
what the offers exceed its costs by, and keeps the objects that earn most. Whatever the offers and
the prices of queues and links are, no plan costs less than the offers minus the caches' earnings.
"""

import numpy as np

from forecache.compute.kernels import in_parallel, kernel
from forecache.model.arrays import Bools, Floats, Ints, Singles, cells, sum_by
from forecache.optimisation import queueing
from forecache.optimisation.knapsack import FEW, knapsack
from forecache.optimisation.priced import (
    BLOCK,
    PricedProblem,
    Prices,
    add_savings,
    hit_cost,
    list_holders,
)
from forecache.optimisation.problem import Problem

_ROUND_UP = 1 + 2.0**-22  # Earnings are kept as 32-bit floats, and must not be understated.
_MOMENTUM = 0.8
_MEMORY = 0.95  # of the running mean of the caches' choices


class Relaxation:
    """Objects past those of the tables offer their fallback, and are bounded all together."""

    def __init__(
        self, problem: Problem, tables: PricedProblem, room: Floats, offer: Floats, prices: Prices
    ) -> None:
        """`room` has an entry for each cache, or one that all of them share."""
        self._problem, self._unpriced, self._room = problem, tables, room
        objects, caches = tables.had.shape
        self.offer = offer  # [row]
        self.rent = np.zeros(len(room))  # what the last unit of each room earns
        self.slack = 0.0  # the most that the bound could gain by taking in more objects
        self._earnings = np.empty((caches, objects), np.float32)
        self._chosen = np.zeros((objects, caches), bool)
        self._tally, self._tally_weight, self._tally_sum = np.zeros_like(self._earnings), 1.0, 0.0
        self._heading, self._takers = np.zeros((2, len(offer)))  # [row]
        self._norm = np.zeros(objects)
        self._flow = np.zeros(problem.cost.shape if problem.limits else (0, 0))
        self._total_weight = np.add.reduceat(np.append(problem.weight, 0), problem.start[:-1])
        self.tables = tables.at(problem, prices)
        self.set_prices(prices)

    def set_prices(self, prices: Prices) -> None:
        """Offers that stand at their fallback move with it."""
        problem, rows, objects = self._problem, len(self.offer), len(self._chosen)
        at_most = self.offer >= self.tables.fallback[:rows]
        self.prices, self.tables = prices, self._unpriced.at(problem, prices)
        fallback = self.tables.fallback
        self.offer = np.where(at_most, fallback[:rows], np.minimum(self.offer, fallback[:rows]))
        self._constant = float((problem.weight[rows:] * fallback[rows:]).sum())
        self._constant -= float(queueing.rebate(prices.queue, problem.service_rate).sum())
        self._constant -= float(prices.link @ problem.limits.mbps) if problem.limits else 0
        most = (
            problem.potential[objects:] + prices.queue.max(initial=0) * self._total_weight[objects:]
        )
        by_byte = (most / problem.size_bytes[objects:]).max(initial=0)
        by_count = (most / problem.members[objects:]).max(initial=0)
        self._floor = np.where(problem.in_bytes[: len(self._room)], by_byte, by_count)

    def bound(self, with_fills: bool = True) -> float:
        """Let the caches choose at the offers as they stand."""
        t, earnings, room = self.tables, self._earnings, self._room
        t = t if with_fills else t._replace(fill_weight=np.zeros_like(t.fill_weight))
        in_parallel(t.steps, _earn, t, self.offer, earnings)
        income, unused = np.zeros((2, len(room)))
        self._chosen[:] = False
        rooms = earnings.reshape(len(room), earnings.size // max(len(room), 1))
        in_parallel(
            *(earnings.size * 4, _choose, t, rooms, room, self._floor),
            *(self.rent, income, unused, self._chosen),
        )
        self.slack = float(self._floor @ unused)
        offered = (t.weight[: len(self.offer)] * self.offer).sum()
        return float(offered + self._constant - income.sum())

    def step(self, shortfall: float) -> None:
        """Move the offers along the last choices' subgradient, aiming to gain `shortfall`."""
        self._tally_weight /= _MEMORY
        self._tally_sum += self._tally_weight
        self._flow[:] = 0
        in_parallel(
            *(
                0 if self._flow.size else self.tables.steps // 4,
                _respond,
                self.tables,
                self._chosen,
            ),
            *(self.offer, self._takers, self._heading, self._norm, self._flow),
            *(self._tally, self._tally_weight),
        )
        if norm := self._norm.sum():
            _advance(self.offer, self._heading, shortfall / norm, self.tables.fallback)

    def usual_choices(self) -> tuple[Ints, Ints]:
        """The objects and caches of the copies chosen more often than not, the most usual first."""
        cache, obj = cells(self._tally > self._tally_sum / 2)
        order = np.argsort(-self._tally[cache, obj], kind="stable")
        return obj[order], cache[order]

    def loads(self) -> tuple[Floats, Floats]:
        """What the last choices put on each queue and on each limited link."""
        problem, fallback, rows = self._problem, self.tables.fallback, len(self.offer)
        unserved = np.ones(len(fallback))
        unserved[:rows] = (self.offer >= fallback[:rows]) * (1 - self._takers).clip(0)
        queue = problem.queue[problem.profile]
        waits = (queue >= 0) & (fallback < problem.relay_cost[problem.profile])
        queued = sum_by(queue[waits], (problem.weight * unserved)[waits], len(problem.service_rate))
        return (
            queued,
            problem.limits.crossed.T @ self._flow.ravel() if problem.limits else np.zeros(0),
        )


@kernel
def _earn(part: int, parts: int, t: PricedProblem, offer: Floats, earnings: Singles) -> None:
    gain = np.empty(len(earnings))
    for first in range(part * BLOCK, len(t.had), parts * BLOCK):
        for obj in range(first, min(first + BLOCK, len(t.had))):
            add_savings(t, obj, offer, gain)
            for cache in range(len(gain)):
                earnings[cache, obj] = gain[cache] * _ROUND_UP


@kernel
def _choose(
    part: int,
    parts: int,
    t: PricedProblem,
    earnings: Singles,
    rooms: Floats,
    floors: Floats,
    rents: Floats,
    income: Floats,
    unused: Floats,
    chosen: Bools,
) -> None:
    """Fill each room. Objects that were left out may take any part of it, earning its floor."""
    objects = len(chosen)
    copy = np.empty(earnings.shape[1], np.int64)
    density, size = np.empty(len(copy)), np.empty(len(copy))
    for pool in range(part, len(rooms), parts):
        room, floor, in_bytes, count, fitting = rooms[pool], floors[pool], t.in_bytes[pool], 0, 0
        sizes = t.size_bytes if in_bytes else t.members
        for least in (max(0.9 * rents[pool], floor), floor):  # The last rent rules most out.
            count = 0
            for item in range(len(copy)):
                weight = sizes[item if item < objects else item % objects]
                if earnings[pool, item] > least * weight and weight <= room:
                    copy[count], size[count] = item, weight
                    density[count] = earnings[pool, item] / weight
                    count += 1
            fitting = _put_densest_first(density, size, copy, count, room)
            if least == floor or (fitting < count and not (in_bytes and fitting < FEW)):
                break
        rents[pool] = density[fitting] if fitting < count else floor
        taken, exact = np.zeros(0, np.bool_), False
        if in_bytes and fitting < min(FEW, count):
            taken, exact = knapsack((density[:count] - floor) * size[:count], size[:count], room)
        for place in range(count if exact else min(fitting + 1, count)):
            share = size[place] * taken[place] if exact else min(size[place], room)
            income[pool], room = income[pool] + density[place] * share, room - share
            if 2 * share > size[place]:
                chosen[copy[place] % objects, pool + copy[place] // objects] = True
        income[pool], unused[pool] = income[pool] + room * floor, room


@kernel
def _put_densest_first(density: Floats, size: Floats, copy: Ints, count: int, room: float) -> int:
    """Quickselect: the densest that fit come first, then the next densest. Returns how many fit."""
    low, high = 0, count
    while high > low:
        pivot, left, right = density[(low + high) // 2], low, high
        place = low
        while place < right:  # Denser ones go before `left`, and lighter ones from `right` on.
            other = left if density[place] > pivot else right - 1 if density[place] < pivot else -1
            if other >= 0:
                denser = density[place] > pivot
                density[place], density[other] = density[other], density[place]
                size[place], size[other] = size[other], size[place]
                copy[place], copy[other] = copy[other], copy[place]
                left, right, place = left + denser, right - (not denser), place + denser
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


@kernel
def _respond(
    part: int,
    parts: int,
    t: PricedProblem,
    chosen: Bools,
    offer: Floats,
    takers: Floats,
    heading: Floats,
    norm: Floats,
    flow: Floats,
    tally: Singles,
    tally_weight: float,
) -> None:
    """Count each offer's takers. It should rise if there are none, and fall if several."""
    holders = np.empty(chosen.shape[1], np.int64)
    for first in range(part * BLOCK, len(chosen), parts * BLOCK):
        for obj in range(first, min(first + BLOCK, len(chosen))):
            count, squares = list_holders(chosen, obj, holders), 0.0
            for place in range(count):
                tally[holders[place], obj] += tally_weight
            for row in range(t.start[obj], t.start[obj + 1]):
                taken = 0
                for place in range(count):
                    if hit_cost(t, row, obj, holders[place]) < offer[row]:
                        taken += 1
                        if flow.size:
                            flow[t.profile[row], holders[place]] += t.weight[row] * t.bulk[obj]
                toward = _MOMENTUM * heading[row] + 1 - taken
                if toward > 0 and offer[row] >= t.fallback[row]:
                    toward = 0.0
                takers[row], heading[row] = taken, toward
                squares += t.weight[row] * toward * toward
            norm[obj] = squares


@kernel
def _advance(offer: Floats, heading: Floats, step: float, fallback: Floats) -> None:
    for row in range(len(offer)):
        offer[row] = min(max(offer[row] + step * heading[row], 0.0), fallback[row])
