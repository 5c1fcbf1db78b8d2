"""The search, which raises the lower bound and improves the plan until the two are close.

Most iterations take one subgradient step on the multipliers of the `Relaxation`. At growing
intervals, the search turns the relaxation's recent choices into a real placement, improves that by
local search, and keeps it if it is the best so far. "The search" in
docs/explanation/optimisation.md has the equations.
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
_FIRST_STEP_SIZE = 0.7
"""The share of the gap that a step aims to close at first."""
_PATIENCE = 8
"""The number of steps in a row that may fail to raise the bound before the step size shrinks."""
_SHRINK = 0.6
"""The factor by which the step size then shrinks."""
_LAST_STEP_SIZE = 0.01
"""The step size below which the search gives up."""
_MAX_SWEEPS = 20
"""The most passes over the caches that the local search makes for one placement."""
_PRICE_ROUNDS = 4
"""The most times that the first plan is improved at the prices that its own routing gives."""


@dataclass(frozen=True, eq=False)
class Incumbent:
    """The best placement found so far, with its routing."""

    held: Bools
    flows: Flows
    value: float
    """The total cost, including the fills."""


class Search:
    """One search on one problem. Call `begin` and then `close_gap`, and read `best` and `bound`.

    The search reads the time only through `seconds_left`. As long as that stays positive, the
    result is the same on every run.
    """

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
        self._problem = problem
        self._priced = priced
        self._wanted_gap = wanted_gap
        self._seconds_left = seconds_left
        self._most_steps = int(min(max(most_work / max(priced.steps, 1), 1), _MAX_STEPS))
        caches = len(problem.caches)
        self._room = problem.room if budget is None or not caches else np.array([float(budget)])
        self._pool = np.arange(caches) if budget is None else np.zeros(caches, np.int64)
        self._has_prices = bool(len(problem.service_rate) or problem.limits)
        self.bound = -math.inf
        self.needs_more_objects = False
        """Whether the search stopped because the objects left out were weakening the bound."""

    @property
    def gap(self) -> float:
        """The share of the best plan's cost that a better plan might still save."""
        return max(1 - max(self.bound, 0) / self.best.value, 0.0) if self.best.value > 0 else 0.0

    def begin(self, held: Bools, seeds: Iterable[Bools]) -> Floats:
        """Make a first plan from the placement `held`, and return the cost that each row pays.

        If there are queues or limited links, the placements in `seeds` are tried too.
        """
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
        """Route a placement, keep it if it is the best so far, and return its routing."""
        flows = route(self._problem, held, self._seconds_left())
        value = flows.value + self._priced.fills(held)
        if not hasattr(self, "best") or value < self.best.value:
            self.best = Incumbent(held.copy(), flows, value)
        return flows

    def _improve(self, held: Bools, prices: Prices) -> Floats:
        """Fill a placement's spare room, improve it, and consider it. Return each row's cost."""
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
        """Return a placement of the given copies, which each cache takes in order until full."""
        order = np.argsort(self._pool[cache], kind="stable")
        obj, cache = obj[order], cache[order]
        pool = self._pool[cache]
        size = self._problem.footprint(obj, cache)
        total = np.cumsum(size)
        fits = total - (total - size)[np.searchsorted(pool, pool)] <= self._room[pool]
        held = np.zeros_like(self._priced.held_before)
        held[obj[fits], cache[fits]] = True
        return held

    def close_gap(
        self, multiplier: Floats, prices: Prices, warm: bool, may_grow: bool
    ) -> Relaxation:
        """Run the search from the given multipliers, and return the relaxation with the best bound.

        `warm` says that the multipliers come from the previous slot, so that most need little
        change. `may_grow` lets the search stop early and set `needs_more_objects`.
        """
        relaxation = Relaxation(self._problem, self._priced, self._room, multiplier, prices)
        best_multiplier = relaxation.multiplier.copy()
        best_prices = prices
        step_size = _FIRST_STEP_SIZE
        idle = 0  # the steps since the bound last rose noticeably
        next_plan_at = 5 if warm else 16  # the step at which to make the next placement
        needs_repair = warm
        for step in range(1, _MAX_STEPS):
            bound = relaxation.bound()
            idle = 0 if bound > self.bound + 0.01 * (self.best.value - bound) else idle + 1
            if bound > self.bound:
                self.bound = bound
                best_multiplier = relaxation.multiplier.copy()
                best_prices = relaxation.prices
            if idle >= _PATIENCE:
                step_size = step_size * _SHRINK
                idle = 0
            out_of_work = step >= self._most_steps or self._seconds_left() <= 0
            if self.gap <= self._wanted_gap or out_of_work:
                break
            if needs_repair:
                needs_repair = False
                held = self.best.held
                capacity_price = relaxation.capacity_price[self._pool]
                tolerance = self._wanted_gap * self.best.value / max(len(held), 1)
                repair(relaxation.priced, held, capacity_price, relaxation.multiplier, tolerance)
                continue
            relaxation.step(step_size * (self.best.value - bound))
            if step >= next_plan_at or step_size < _LAST_STEP_SIZE:
                next_plan_at = step * 3 // 2 + 1
                needs_repair = warm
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
        relaxation.set_prices(best_prices)
        relaxation.multiplier = best_multiplier
        return relaxation

    def _repriced(self, relaxation: Relaxation, step_size: float) -> Prices:
        """Return new prices: higher for overloaded queues and links, and lower for the others."""
        problem = self._problem
        prices = relaxation.prices
        queued, carried = relaxation.loads()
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
        """The price of a link at which steering an average request over it would save nothing."""
        problem = self._problem
        mbps = (problem.weight * problem.mbit_per_weight[problem.obj]).sum()
        return float((problem.weight * problem.direct).sum() / (mbps or 1))
