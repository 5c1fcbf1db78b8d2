"""The subgradient method, with a local search for plans between its steps, until the two meet.

It follows "The search" in docs/explanation/optimisation.md.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from forecache.model.arrays import Bools, Floats, Ints, cells, sum_by
from forecache.optimisation import queueing
from forecache.optimisation.flows import Flows
from forecache.optimisation.local_search import Placer
from forecache.optimisation.priced import PricedProblem, Prices
from forecache.optimisation.problem import Problem
from forecache.optimisation.routing import route
from forecache.planners.certified.relaxation import Relaxation
from forecache.planners.certified.repair import repair

_MAX_STEPS = 1000
# A step aims to close this share of the gap. The share shrinks when the bound stops rising.
_FIRST_STEP_SIZE, _LAST_STEP_SIZE, _SHRINK = 0.7, 0.01, 0.6
_PATIENCE = 8  # steps
_MAX_SWEEPS = 20
_PRICE_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class Incumbent:
    held: Bools
    flows: Flows
    value: float  # with its fills


class Search:
    """`seconds_left` is the only clock. While it is positive, the result does not depend on it."""

    best: Incumbent

    def __init__(
        self,
        problem: Problem,
        priced: PricedProblem,
        budget: float | None,
        wanted_gap: float,
        seconds_left: Callable[[], float],
        most_work: float = math.inf,
    ) -> None:
        self._problem, self._priced = problem, priced
        self._wanted_gap, self._seconds_left = wanted_gap, seconds_left
        self._most_steps = int(min(max(most_work / max(priced.steps, 1), 1), _MAX_STEPS))
        caches = len(problem.caches)
        self._room = problem.room if budget is None or not caches else np.array([float(budget)])
        self._pool = np.arange(caches) if budget is None else np.zeros(caches, np.int64)
        self._has_prices = bool(len(problem.service_rate) or problem.limits)
        self.bound = -math.inf
        self.needs_more_objects = False  # whether it stopped so as to take in more objects

    @property
    def gap(self) -> float:
        return max(1 - max(self.bound, 0) / self.best.value, 0.0) if self.best.value > 0 else 0.0

    def begin(self, held: Bools, seeds: Iterable[Bools]) -> Floats:
        """Find a first plan from a placement. Returns what each row pays in it."""
        held = self._fitting(*cells(held))
        if not self._has_prices:
            return self._improve(held, Prices.zero(self._problem))
        self._improve(held, self._consider(held).prices)
        for seed in seeds:
            self._consider(seed)
        for _ in range(_PRICE_ROUNDS):
            before = self.best
            paid = self._improve(before.held.copy(), before.flows.prices)
            if self.best is before:
                break
        return paid

    def _consider(self, held: Bools) -> Flows:
        flows = route(self._problem, held, self._seconds_left())
        value = flows.value + self._priced.fills(held)
        if not hasattr(self, "best") or value < self.best.value:
            self.best = Incumbent(held.copy(), flows, value)
        return flows

    def _improve(self, held: Bools, prices: Prices) -> Floats:
        """Complete a placement, polish it, and consider it. Returns what each row then pays."""
        problem = self._problem
        placer = Placer(self._priced.at(problem, prices), held)
        placer.fill(
            self._room - sum_by(self._pool, problem.used(held), len(self._room)), self._pool
        )
        room = problem.used(held) if len(self._room) < len(problem.caches) else self._room
        scale = float((problem.weight[: len(placer.paid)] * placer.paid).sum())
        for _ in range(_MAX_SWEEPS):
            if self._seconds_left() <= 0 or placer.sweep(room) <= 0.05 * self._wanted_gap * scale:
                break
        self._consider(held)
        return placer.paid

    def _fitting(self, obj: Ints, cache: Ints) -> Bools:
        """The placement of those copies, taken in order, that come before their room is full."""
        order = np.argsort(self._pool[cache], kind="stable")
        obj, cache = obj[order], cache[order]
        pool, size = self._pool[cache], self._problem.footprint(obj, cache)
        total = np.cumsum(size)
        fits = total - (total - size)[np.searchsorted(pool, pool)] <= self._room[pool]
        held = np.zeros_like(self._priced.had)
        held[obj[fits], cache[fits]] = True
        return held

    def close_gap(
        self, multiplier: Floats, prices: Prices, warm: bool, may_grow: bool
    ) -> Relaxation:
        """Returns the relaxation as it stood at the best bound."""
        relaxation = Relaxation(self._problem, self._priced, self._room, multiplier, prices)
        best = relaxation.multiplier.copy(), prices
        step_size, idle, round_at, needs_repair = _FIRST_STEP_SIZE, 0, 5 if warm else 16, warm
        for step in range(1, _MAX_STEPS):
            bound = relaxation.bound()
            idle = 0 if bound > self.bound + 0.01 * (self.best.value - bound) else idle + 1
            if bound > self.bound:
                self.bound, best = bound, (relaxation.multiplier.copy(), relaxation.prices)
            if idle >= _PATIENCE:
                step_size, idle = step_size * _SHRINK, 0
            out_of_work = step >= self._most_steps or self._seconds_left() <= 0
            if self.gap <= self._wanted_gap or out_of_work:
                break
            if needs_repair:
                needs_repair = False
                held, capacity_price = self.best.held, relaxation.capacity_price[self._pool]
                tolerance = self._wanted_gap * self.best.value / max(len(held), 1)
                repair(relaxation.priced, held, capacity_price, relaxation.multiplier, tolerance)
                continue
            relaxation.step(step_size * (self.best.value - bound))
            if step >= round_at or step_size < _LAST_STEP_SIZE:
                round_at, needs_repair = step * 3 // 2 + 1, warm
                self.needs_more_objects = may_grow and relaxation.slack > 0.2 * (
                    self.best.value - self.bound
                )
                if self.needs_more_objects:
                    break
                self._improve(self._fitting(*relaxation.usual_choices()), relaxation.prices)
                if self.gap <= self._wanted_gap or step_size < _LAST_STEP_SIZE:
                    break
            if self._has_prices:
                relaxation.set_prices(self._repriced(relaxation, step_size))
        relaxation.set_prices(best[1])
        relaxation.multiplier = best[0]
        return relaxation

    def _repriced(self, relaxation: Relaxation, step_size: float) -> Prices:
        """Prices rise where the caches' choices overload a queue or a link, and fall elsewhere."""
        problem, prices, (queued, carried) = self._problem, relaxation.prices, relaxation.loads()
        rate = problem.service_rate
        suited = queueing.load_at(prices.queue, rate)
        excess = np.clip((queued - suited) / rate, -1, 1)
        queue = prices.queue * np.exp(0.5 * step_size * excess)
        queue = np.clip(queue, queueing.price_ms(0 * rate, rate), queueing.price_ms(rate, rate))
        if problem.limits is None:
            return Prices(queue, prices.link)
        mbps = problem.limits.mbps
        excess = (carried - mbps) / np.maximum(np.maximum(carried, mbps), 1e-300)
        return Prices(queue, (prices.link + 0.1 * step_size * self._link_scale * excess).clip(0))

    @cached_property
    def _link_scale(self) -> float:
        """The price at which steering saves nothing, on average."""
        problem = self._problem
        mbps = (problem.weight * problem.bulk[problem.obj]).sum()
        return float((problem.weight * problem.direct).sum() / (mbps or 1))
