"""The steps of a sizing study: choose on the first part of a log, and measure on the rest.

A model, `Ranking`, proposes how to divide a budget. It is quick, but knows nothing of the strategy
that will run the caches. So its proposal is simulated on the first part beside an even split, and
is taken only if it is clearly quicker. The same short simulations, at several budgets, give the
curve from which the budget for a target is read.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from forecache.errors import InputError
from forecache.formats.content_share import describe_storage, distinct_content
from forecache.model import Capacity, Network, Requests, Role, Trace
from forecache.model.arrays import Floats, Ints
from forecache.simulator import Result, simulate
from forecache.simulator.run import catalogue_of
from forecache.sizing.curve import Curve, Point
from forecache.sizing.demand import SiteDemand
from forecache.sizing.goal import SAFETY, Goal, Replay
from forecache.sizing.outcome import Sizing, latency_of
from forecache.sizing.ranking import Ranking
from forecache.sizing.sites import best_sites

LEAST_REQUESTS = 30
FITTED_SHARE = 1 / 3
"""The share of a log's requests that sizes are chosen on."""
LEAST_GAIN = 0.01
"""The share by which uneven sizes must beat the even split's latency. Less may be chance."""
_NOISE = 0.5
"""On a short log, the gain must also exceed this over the square root of the requests compared."""
_TRIAL_SLOTS = 8
"""How often the strategy may plan in a simulation of the first part. Planning is slow."""
_CURVE_SHARES = (1 / 64, 1 / 16, 1 / 4, 1)
"""The budgets that are simulated for the curve, as shares of the first part's distinct content."""
_MOST_ESTIMATES = 2
_NEAR_ENOUGH = 0.1
"""The share by which two estimates of a target's budget may differ, and the first still stand."""
_STEP_DOWN = 16
"""The factor by which the curve is extended, if its smallest budget already meets the target."""
_NEGLIGIBLE_SITE = 0.01
"""A site gets no cache if it would get less than this share of the mean size."""
_SMALLEST_SITE = 0.1
"""The smallest cache that a site gets, as a share of the mean size. It leaves room to grow."""


def size(
    network: Network,
    trace: Requests,
    goal: Goal,
    replay: Replay | None = None,
    on_step: Callable[[str], None] = lambda _: None,
) -> Sizing:
    """Choose the size of each cache on the first part of a trace, and measure it on the rest.

    The candidate sites are the routers that have a cache, or all routers if none has. `on_step` is
    told of each simulation as it starts.
    """
    if len(trace) < LEAST_REQUESTS:
        raise InputError(
            f"the trace has {len(trace)} requests: sizing needs {LEAST_REQUESTS} at the very "
            "least, and many thousands to be of use"
        )
    study = _Study(network, trace, goal, replay or Replay(), on_step)
    budget = goal.budget.amount if goal.budget else study.budget_for_target()
    amounts = study.best_division(budget)
    even = _divided(budget, np.ones(len(study.sites)))
    result = study.measure(amounts, "Replaying the chosen sizes")
    is_even = np.array_equal(amounts, even)
    # Points that lie close together would let their noise bend the curve.
    points = [
        point
        for point in study.curve_points()
        if point.storage == budget or not budget / 1.3 < point.storage < budget * 1.3
    ]
    return Sizing(
        goal=goal,
        network=study.sized(amounts),
        budget=Capacity(budget, study.content.in_bytes),
        caches=study.by_name(amounts),
        even_caches=study.by_name(even),
        traffic=study.traffic(),
        fitted_requests=len(study.first_part),
        result=result,
        even_result=result if is_even else study.measure(even, "Replaying the even split"),
        uncached_result=study.measure(0 * even, "Replaying with no caches", "none"),
        content=study.content,
        points=points,
        knee=Curve.through(points).knee(study.content.amount),
    )


@dataclass(frozen=True)
class _FirstPart:
    """The start of a trace, which is not copied into memory."""

    whole: Requests
    length: int
    names: tuple[str, ...] = field(repr=False)
    size_bytes: Ints = field(repr=False)

    def __len__(self) -> int:
        return self.length

    def between(self, start: int, stop: int) -> Trace:
        return self.whole.between(start, min(stop, self.length))


class _Study:
    """The model of one network and log, and the simulations that have been run on them."""

    def __init__(
        self,
        network: Network,
        trace: Requests,
        goal: Goal,
        replay: Replay,
        on_step: Callable[[str], None],
    ) -> None:
        self._network = network
        self._trace = trace
        self._goal = goal
        self._replay = replay
        self._on_step = on_step
        self._candidates = np.array(network.caches or network.with_role(Role.ROUTER), np.int64)
        if not len(self._candidates):
            raise InputError("the network has no router, so there is nowhere to put a cache")
        fitted = round(FITTED_SHARE * len(trace))
        self.first_part = _FirstPart(trace, fitted, trace.names, trace.size_bytes)
        self._catalogue = catalogue_of(network, trace)
        self._demand = SiteDemand.of(network, self._catalogue, self.first_part, replay.ttl_s)
        seen_bytes = trace.size_bytes[self._demand.counts.sum(axis=1) > 0]
        in_bytes = (goal.budget or distinct_content(seen_bytes)).in_bytes
        self.content = Capacity(
            int(seen_bytes.clip(1).sum()) if in_bytes else len(seen_bytes), in_bytes
        )
        count = goal.sites or len(self._candidates)
        self.sites = best_sites(network, self._demand, self._candidates, count, replay.routing)
        self._ranking = Ranking.of(network, self._demand, self.sites, in_bytes, replay.routing)
        self._points: dict[int, Point] = {}

    def budget_for_target(self) -> int:
        """Return the least storage that reaches the goal's target on the first part."""
        goal = self._goal
        curve = Curve.through(self.curve_points())
        if not goal.is_met(curve.hit_rate, curve.latency_ms, SAFETY).any():
            # Past one copy of everything, further copies can still shorten the way to a hit.
            most = max(self._ranking.useful_room, 2 * self.content.amount)
            for storage in (math.sqrt(most * self.content.amount), most):
                self._point(round(storage))
        least = min(self._points.values())
        while least.storage > 1 and goal.is_met(least.hit_rate, least.latency_ms, SAFETY):
            least = self._point(math.ceil(least.storage / _STEP_DOWN))
        # A simulation of each estimate either confirms it, or makes the curve more exact.
        for _ in range(_MOST_ESTIMATES):
            point = self._point(self._read_off_budget())
            is_near = point.storage <= (1 + _NEAR_ENOUGH) * self._read_off_budget()
            if is_near and goal.is_met(point.hit_rate, point.latency_ms, SAFETY / 2):
                return point.storage
        points = self._points.values()
        return min(each.storage for each in points if goal.is_met(each.hit_rate, each.latency_ms))

    def best_division(self, budget: int) -> Ints:
        """Return each site's size: an uneven division if one is clearly quicker, or else even."""
        even = _divided(budget, np.ones(len(self.sites)))
        latency_ms = self._point(budget).latency_ms
        proposals = [(latency_ms, self._by_value(budget))]
        even_result = self._try(even)
        even_ms = latency_of(even_result)
        if not self._goal.is_met(even_result.hit_rate, even_ms):
            return self._by_value(budget)  # The budget was chosen so that this meets the target.
        noise = _NOISE / math.sqrt(len(self.first_part) / 2)
        to_beat_ms = (1 - max(LEAST_GAIN, noise)) * even_ms
        if latency_ms >= to_beat_ms:
            # The ranking assumes that sites share their copies. If the strategy does not, or demand
            # is too brief for that, sizes in proportion to each site's traffic may do better.
            by_traffic = _divided(budget, _smoothed(self._traffic_at(self.sites)))
            result = self._try(by_traffic)
            if self._goal.is_met(result.hit_rate, latency_of(result)):
                proposals.append((latency_of(result), by_traffic))
        latency_ms, amounts = min(proposals, key=lambda proposal: proposal[0])
        return amounts if latency_ms < to_beat_ms else even

    def curve_points(self) -> list[Point]:
        """Simulate the budgets that the curve still lacks, and return all its points in order."""
        for share in _CURVE_SHARES:
            storage = max(round(share * self.content.amount), 1)
            is_covered = any(storage / 2 < known < storage * 2 for known in self._points)
            if not is_covered or (share == 1 and max(self._points) < storage):
                self._point(storage)
        return sorted(self._points.values())

    def measure(self, amounts: Ints, step: str, strategy: str | None = None) -> Result:
        """Replay the whole trace, and return the figures for the part after the first."""
        self._on_step(step)
        replay = replace(self._replay, strategy=strategy or self._replay.strategy)
        return self._simulate(amounts, self._trace, len(self.first_part), replay)

    def sized(self, amounts: Ints) -> Network:
        """Return the network with these sizes at its sites, and no other caches."""
        sizes = self.by_name(amounts).items()
        in_bytes = self.content.in_bytes
        return self._network.with_caches(
            {name: Capacity(amount, in_bytes and amount > 0) for name, amount in sizes}
        )

    def by_name(self, amounts: Ints) -> dict[str, int]:
        chosen = dict(zip(self.sites.tolist(), amounts.tolist(), strict=True))
        return {self._network.names[node]: chosen.get(node, 0) for node in self._candidates}

    def traffic(self) -> dict[str, float]:
        names = (self._network.names[node] for node in self._candidates)
        return dict(zip(names, self._traffic_at(self._candidates).tolist(), strict=True))

    def _traffic_at(self, sites: Ints) -> Floats:
        """Return the share of the requests for which each of these sites is the nearest."""
        nearest = self._network.paths.delay_ms[:, sites].argmin(axis=1)
        return np.bincount(nearest, self._demand.profile, len(sites)).astype(float)

    def _by_value(self, budget: int) -> Ints:
        return _divided(budget, _smoothed(self._ranking.shares(budget)))

    def _read_off_budget(self) -> int:
        """Return the least storage on the curve that meets the target, if possible with margin."""
        curve = Curve.through(sorted(self._points.values()))
        for spare in (SAFETY, SAFETY / 2, 0):
            is_met = self._goal.is_met(curve.hit_rate, curve.latency_ms, spare)
            if is_met.any():
                return math.ceil(float(curve.storage[is_met.argmax()]))
        most = describe_storage(Capacity(round(curve.storage[-1]), self.content.in_bytes))
        raise InputError(
            f"no amount of storage reaches that target on the first {len(self.first_part):,} "
            f"requests: even {most} gives a hit rate of {curve.hit_rate[-1]:.3f} and a latency of "
            f"{curve.latency_ms[-1]:.1f} ms. Choose an easier target, or give a longer log: "
            "the first request for each object always misses"
        )

    def _point(self, storage: int) -> Point:
        if storage not in self._points:
            result = self._try(self._by_value(storage))
            self._points[storage] = Point(storage, result.hit_rate, latency_of(result))
        return self._points[storage]

    def _try(self, amounts: Ints) -> Result:
        """Simulate the first part, and return the figures for its second half."""
        storage = describe_storage(Capacity(int(amounts.sum()), self.content.in_bytes))
        self._on_step(f"Trying {storage} on the first part")
        slot_requests = math.ceil(len(self.first_part) / _TRIAL_SLOTS)
        replay = replace(self._replay, slot_requests=slot_requests, slot_seconds=None)
        return self._simulate(amounts, self.first_part, len(self.first_part) // 2, replay)

    def _simulate(self, amounts: Ints, trace: Requests, warmup: int, replay: Replay) -> Result:
        return simulate(
            self.sized(amounts),
            trace,
            replay.create_strategy(replay.strategy),
            warmup=warmup,
            slot_requests=replay.slot_requests,
            slot_seconds=replay.slot_seconds,
            ttl_s=replay.ttl_s,
            isolation_s=replay.isolation_s,
            seed=replay.seed,
            catalogue=self._catalogue,
        )


def _smoothed(shares: Floats) -> Floats:
    """Drop the negligible shares, and raise the small ones. The result need not add up to 1."""
    even = 1 / len(shares)
    return np.where(shares < _NEGLIGIBLE_SITE * even, 0, np.maximum(shares, _SMALLEST_SITE * even))


def _divided(budget: int, weights: Floats) -> Ints:
    """Divide a budget into whole amounts in proportion to weights, by the largest remainders."""
    exact = budget * weights / weights.sum()
    amounts: Ints = np.floor(exact).astype(np.int64)
    by_remainder = np.argsort(amounts - exact, kind="stable")
    amounts[by_remainder[: max(budget - int(amounts.sum()), 0)]] += 1
    amounts[amounts.argmax()] += budget - int(amounts.sum())  # Floats round very large budgets.
    return amounts
