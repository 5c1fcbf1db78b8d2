"""The answer that a sizing study gives."""

import math
from dataclasses import dataclass

from forecache.model import Capacity, Network
from forecache.simulator import Result
from forecache.sizing.curve import Point
from forecache.sizing.goal import Goal


@dataclass(frozen=True, eq=False)
class Sizing:
    """The sizes that were chosen, and what they achieved on the rest of the log."""

    goal: Goal
    network: Network
    """The network with its caches resized."""
    budget: Capacity
    caches: dict[str, int]
    """The size of each candidate site's cache, in the budget's unit. Some may be 0."""
    even_caches: dict[str, int]
    """The even split of the budget among the same candidates, or among the chosen sites."""
    traffic: dict[str, float]
    """The share of the first part's requests for which each candidate is the nearest."""
    fitted_requests: int
    result: Result
    even_result: Result
    uncached_result: Result
    content: Capacity
    """The room that one copy of each object in the first part takes."""
    points: list[Point]
    """The simulations of the first part, in order of storage."""
    knee: Point

    @property
    def is_even(self) -> bool:
        """Whether the even split was chosen."""
        return self.caches == self.even_caches

    @property
    def gain(self) -> float:
        """The share by which the latency is lower than under the even split."""
        ours, even = latency_of(self.result), latency_of(self.even_result)
        return 0.0 if ours == even or not even else 1 - ours / even

    @property
    def meets_goal(self) -> bool:
        """Whether any target was reached on the rest of the log."""
        return bool(self.goal.is_met(self.result.hit_rate, latency_of(self.result)))


def latency_of(result: Result) -> float:
    """Return a result's mean latency in ms, which is infinite if an origin was overloaded."""
    return math.inf if result.latency_ms is None else result.latency_ms
