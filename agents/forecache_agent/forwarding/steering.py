"""Steering: sending a request that has missed toward another cache, and giving that up."""

import math
from random import Random

from forecache_agent.counting.counters import Counters
from forecache_agent.faces.face import Face
from forecache_agent.forwarding.reactive_caching import ReactiveCaching
from forecache_agent.tables.fib import Choices, NextHops, Routes
from forecache_agent.tables.pending_interests import Pending, PendingTable
from forecache_agent.wire.link_protocol import DIRECT, FREE, STEERED, Reason
from forecache_agent.wire.packets import SCOPES, Interest

TIMEOUT_S = 1.0
"""How long a steered request waits for its cache, or half its lifetime if that is less."""
PATIENCE_S = 0.2
"""For this long, a retransmission follows a steered request. After it, it goes to the origin."""
PAUSE_S = 0.1
"""Nothing is steered over a link for this long after it has refused a request."""


class Steering:
    def __init__(
        self, routes: Routes, pending: PendingTable, counters: Counters, random: Random
    ) -> None:
        self._routes, self._pending = routes, pending
        self._counters, self._random = counters, random

    def first_lane(
        self, interest: Interest, ingress: Face, next_hops: NextHops, caching: ReactiveCaching
    ) -> bytes:
        """The lane for a free request: by its route, or else toward its home."""
        routes, name = self._routes, interest.name
        # Only its producer knows the latest version, and a scoped name cannot travel.
        if name.is_metadata or name.wire.startswith(SCOPES):
            return FREE
        choices = routes.steering.get(name.base) or routes.steering.get(name.key)
        if choices := choices or (() if ingress.is_link else caching.spread):
            return _choose(choices, self._random.random())
        # It stays free while the ways to its home and to its origin are the same.
        home = caching.home(name.key, interest.hints)
        if home and routes.next_hops.get(home) is not next(iter(next_hops.faces), None):
            return home
        return FREE

    def next_hop(self, lane: bytes, now: float) -> Face | None:
        """None at the lane's target, or with no way there: the request is then steered no more."""
        hop = self._routes.next_hops.get(lane)
        return hop if hop and not hop.is_silent and hop.steering_paused_until <= now else None

    def on_nack(self, face: Face, reason: int | None, now: float) -> None:
        if reason == Reason.CONGESTION:
            face.steering_paused_until = now + PAUSE_S

    def begin(self, entry: Pending, now: float) -> None:
        """The entry's Interest is leaving in a steered lane, perhaps not for the first time."""
        if entry.steered_at <= now:
            return
        entry.steered_at, interest = now, entry.interest
        if entry.lane == FREE:
            self._counters.steered += not interest.name.segment
            entry.fallback_at = now + min(TIMEOUT_S, interest.lifetime_ms / 2000)
            self._pending.wake(entry, entry.fallback_at)

    def next_lane(self, entry: Pending, now: float, has_failed: bool) -> bytes:
        """The lane for another try. A route is only a hint, so a steered request goes direct."""
        lane = entry.upstream_lane
        if not lane.startswith(STEERED) or not (has_failed or now >= entry.steered_at + PATIENCE_S):
            return lane
        self._counters.steer_fallbacks += not entry.interest.name.segment
        entry.fallback_at = math.inf
        for upstream in entry.upstreams.values():
            upstream.nack = Reason.NONE  # Its Data is still taken, but no longer waited for.
        return DIRECT


def _choose(choices: Choices, draw: float) -> bytes:
    """The lane that a uniform draw picks. What the choices leave over stays free."""
    for lane, probability in choices:
        if (draw := draw - probability) < 0:
            return lane
    return FREE
