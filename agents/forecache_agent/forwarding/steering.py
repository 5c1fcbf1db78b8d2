"""Steering, which sends a request that has missed toward another cache instead of the origin.

The other cache may no longer have the object, or may have failed. A steered request therefore falls
back to the origin after a Nack or a timeout.
"""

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
"""A retransmission within this time goes to the same cache. A later one goes to the origin."""
PAUSE_S = 0.1
"""Nothing is steered over a link for this long after it has refused a request."""


class Steering:
    """Chooses the lane in which each Interest leaves this router."""

    def __init__(
        self, routes: Routes, pending: PendingTable, counters: Counters, random: Random
    ) -> None:
        self._routes = routes
        self._pending = pending
        self._counters = counters
        self._random = random

    def first_lane(
        self, interest: Interest, ingress: Face, next_hops: NextHops, caching: ReactiveCaching
    ) -> bytes:
        """Return the lane for a request that has not been steered yet.

        The routing map is tried first, then the router's default targets, and then the object's
        home.
        """
        routes = self._routes
        name = interest.name
        # Only the producer knows the latest version, and a scoped name must not travel far.
        if name.is_metadata or name.wire.startswith(SCOPES):
            return FREE
        choices = routes.steering.get(name.base) or routes.steering.get(name.key)
        if choices := choices or (() if ingress.is_link else caching.spread):
            return _choose(choices, self._random.random())
        # The request stays in the free lane while the paths to its home and its origin coincide.
        home = caching.home(name.key, interest.hints)
        if home and routes.next_hops.get(home) is not next(iter(next_hops.faces), None):
            return home
        return FREE

    def next_hop(self, lane: bytes, now: float) -> Face | None:
        """Return the face toward a lane's target, or None at the target or with no way on."""
        hop = self._routes.next_hops.get(lane)
        return hop if hop and not hop.is_silent and hop.steering_paused_until <= now else None

    def on_nack(self, face: Face, reason: int | None, now: float) -> None:
        """Pause steering over a link whose neighbour has refused a steered request."""
        if reason == Reason.CONGESTION:
            face.steering_paused_until = now + PAUSE_S

    def begin(self, entry: Pending, now: float) -> None:
        """Record that an entry is being steered, and set its fallback timer the first time."""
        if entry.steered_at <= now:
            return
        entry.steered_at = now
        interest = entry.interest
        if entry.lane == FREE:
            self._counters.steered += not interest.name.segment
            entry.fallback_at = now + min(TIMEOUT_S, interest.lifetime_ms / 2000)
            self._pending.wake(entry, entry.fallback_at)

    def next_lane(self, entry: Pending, now: float, has_failed: bool) -> bytes:
        """Return the lane in which to send an entry again.

        A steered request changes to the direct lane if its cache has failed it, or has been slow.
        """
        lane = entry.upstream_lane
        if not lane.startswith(STEERED) or not (has_failed or now >= entry.steered_at + PATIENCE_S):
            return lane
        self._counters.steer_fallbacks += not entry.interest.name.segment
        entry.fallback_at = math.inf
        for upstream in entry.upstreams.values():
            upstream.nack = Reason.NONE  # Stop waiting, but still accept its Data.
        return DIRECT


def _choose(choices: Choices, draw: float) -> bytes:
    """Return the lane that a uniform draw selects. The remaining probability is the free lane."""
    for lane, probability in choices:
        if (draw := draw - probability) < 0:
            return lane
    return FREE
