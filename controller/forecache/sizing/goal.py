"""The question that a sizing study answers: what to size for, and how the caches will be run."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from forecache import strategies
from forecache.errors import InputError
from forecache.model import Capacity, Routing
from forecache.model.arrays import Bools, Floats
from forecache.strategies import Strategy

SAFETY = 0.05
"""The share by which a target is overshot, since the traffic will drift.

For a hit rate, it is a share of the hits or of the misses, whichever are fewer: 0.8 becomes 0.81.
"""


@dataclass(frozen=True)
class Goal:
    """What to size for. Exactly one of the first three fields must be given."""

    budget: Capacity | None = None
    """The total storage to divide."""
    hit_rate: float | None = None
    """The hit rate to reach with as little storage as will do."""
    latency_ms: float | None = None
    """The mean latency to reach with as little storage as will do."""
    sites: int | None = None
    """The most routers that may have a cache."""

    def __post_init__(self) -> None:
        if [self.budget, self.hit_rate, self.latency_ms].count(None) != 2:
            raise InputError("give exactly one of --budget, --hit-rate and --latency")
        if self.budget is not None and not self.budget.amount:
            raise InputError("the budget is 0, so there is nothing to divide")
        if self.hit_rate is not None and not 0 < self.hit_rate < 1:
            raise InputError(f"a hit rate of {self.hit_rate:g}: give a share such as 0.8")
        if self.latency_ms is not None and not 0 < self.latency_ms < math.inf:
            raise InputError(f"a latency of {self.latency_ms:g} ms: give a number above 0")
        if self.sites is not None and self.sites < 1:
            raise InputError(f"{self.sites} sites: give 1 or more")

    def is_met(
        self, hit_rate: Floats | float, latency_ms: Floats | float, spare: float = 0
    ) -> Bools:
        """Return whether figures reach the target, with a margin as described at SAFETY."""
        least_hits = self.hit_rate or 0
        least_hits += spare * min(least_hits, 1 - least_hits)
        most_ms = (self.latency_ms or math.inf) * (1 - spare)
        return np.asarray((hit_rate >= least_hits) & (latency_ms <= most_ms))


@dataclass(frozen=True)
class Replay:
    """How the log is replayed. `forecache.simulator.simulate` explains the last five fields."""

    strategy: str = strategies.DEFAULT
    create_strategy: Callable[[str], Strategy] = strategies.create
    """A function that makes a new instance of the named strategy, for each simulation."""
    routing: Routing = Routing.ANY
    """Which caches the strategy may use for a request."""
    slot_requests: int | None = None
    slot_seconds: float | None = None
    ttl_s: float | None = None
    isolation_s: float = 0.0
    seed: int = 1
