"""Running a reactive strategy in one router: choosing home caches, and what to keep."""

import logging
import struct
from collections.abc import Mapping, Sequence
from functools import lru_cache
from random import Random

from forecache_agent.policies.admission import (
    Edge,
    Everywhere,
    Hop,
    Never,
    Partition,
    Reactive,
    bands,
)
from forecache_agent.tables.fib import Choices
from forecache_agent.tables.pending_interests import Pending
from forecache_agent.wire.link_protocol import DIRECT, FREE, STEERED
from forecache_proto import names
from forecache_runtime import plugins

log = logging.getLogger("forecache.agent")

_HOP = struct.Struct(">Qd")  # a node's cache size and centrality
_DRAW = struct.Struct(">H")  # a random number that all routers on the Data's way share
MAX_TRAIL_BYTES = _DRAW.size + 48 * _HOP.size
"""A strategy sees at most the 48 nodes on either side of a router."""


class ReactiveCaching:
    """One router's part in a reactive strategy.

    A strategy needs the whole way between the user and the node that served the request, but a
    router sees only its neighbours. So each router adds itself to a trail in the packet's frame.
    The Interest's trail lists the nodes below this router, toward the user. The Data's trail starts
    with a shared random draw, and lists the nodes above. A steered request has no trail.

    The controller may also hash names to caches. The cache that a name hashes to is its home. A
    request is then steered to its home, which keeps a copy.
    """

    def __init__(
        self,
        strategy: Reactive,
        random: Random,
        node: str = "",
        hop: Hop = Hop(0),  # noqa: B008 (a tuple)
        homes: Mapping[bytes, Sequence[bytes]] | None = None,
        spread: Choices = (),
    ) -> None:
        """Set up a strategy for the router `node`, which `hop` describes.

        `homes` maps each prefix to its hash buckets, each given as the steered lane to its router.
        `spread` is this router's default for steering. It applies to the requests that enter the
        network here, for objects that have no entry in the routing map.
        """
        self.strategy = strategy
        self._random = random
        self.spread = spread
        self.uses_trails = type(strategy) not in (Everywhere, Never, Partition)
        self._lane = STEERED + node.encode()
        self._hop = _HOP.pack(*hop)
        self._has_cache = hop.cache
        self._homes = sorted((homes or {}).items(), key=lambda home: -len(home[0]))
        self.is_selective = type(strategy) is not Everywhere
        self.skips_caches = type(strategy) is Partition or (type(strategy) is Edge and not homes)
        self._has_failed = False
        self._band = lru_cache(maxsize=4096)(self._find_band)

    def home(self, key: bytes, hints: Sequence[bytes] = ()) -> bytes | None:
        """Return the lane to an object's home, or None if it has none.

        Each origin's prefix has its own homes, so a forwarding hint is matched before the name.
        """
        for toward in (*hints, key):
            for prefix, lanes in self._homes:
                if toward.startswith(prefix):
                    return lanes[names.digest(key) % len(lanes)] if lanes else None
        return None

    def trail_up(self, below: bytes) -> bytes:
        """Return the trail for an outgoing Interest, given the one that it arrived with."""
        return (self._hop + below)[: MAX_TRAIL_BYTES - _DRAW.size] if self.uses_trails else b""

    def trail_down(self, above: bytes) -> bytes:
        """Return the trail for outgoing Data. `above` is empty if this router served it."""
        if not self.uses_trails:
            return b""
        draw = above[: _DRAW.size] or self._random.randbytes(_DRAW.size)
        return draw + (above[_DRAW.size :] + self._hop)[_DRAW.size - MAX_TRAIL_BYTES :]

    def from_producer(self) -> bytes:
        """Return the trail that Data from a local producer is taken to have arrived with.

        The first node of a way never keeps a copy. So a router that has a cache lists the producer
        as a node before itself. A router without a cache is itself the first node.
        """
        if self.uses_trails and self._has_cache:
            return self._random.randbytes(_DRAW.size) + _HOP.pack(0, 0)
        return b""

    def may_use_cache(self, lane: bytes, below: bytes, is_entry: bool) -> bool:
        """Return whether a request may use this cache, under a strategy that skips caches."""
        if type(self.strategy) is Edge:
            return self._is_first(lane, below)
        return lane == self._lane or is_entry

    def is_home(self, entry: Pending, key: bytes) -> bool:
        """Return whether a request missed here at its home, and went on to the origin."""
        turned_here = entry.upstream_lane == DIRECT and entry.lane != DIRECT
        is_assigned = type(self.strategy) is Partition
        return turned_here and (is_assigned or self.home(key, entry.interest.hints) == self._lane)

    def _is_first(self, lane: bytes, below: bytes) -> bool:
        """Return whether a request has passed no other cache on its way here."""
        return lane == FREE and not any(cache for cache, _ in _HOP.iter_unpack(below))

    def keeps(self, entry: Pending, key: bytes, above: bytes) -> bool:
        """Return whether to cache the Data for a pending entry. `above` is the Data's trail."""
        if self.is_home(entry, key):
            return True
        if type(self.strategy) is Edge:
            return self._is_first(entry.lane, entry.trail)
        if not self.uses_trails:
            return type(self.strategy) is Everywhere
        if not (above and self._has_cache and entry.upstream_lane == FREE):
            return False
        try:
            return self._strategy_keeps(entry, key, above)
        except (Exception, SystemExit) as error:  # A faulty plug-in must not stop the Data.
            if not self._has_failed:
                text = "the strategy %r failed, and no copy is kept where it does: %s"
                log.error(text, self.strategy.name, plugins.describe(error))
            self._has_failed = True
            return False

    def _strategy_keeps(self, entry: Pending, key: bytes, above: bytes) -> bool:
        low, high = self._band(above[_DRAW.size :], entry.trail)
        shared = (_DRAW.unpack_from(above)[0] + 0.5) / (1 << 8 * _DRAW.size)
        draw = shared if self.strategy.one_copy else self._random.random()
        return low <= draw < high and self.strategy.admits(names.to_uri(key))

    def _find_band(self, above: bytes, below: bytes) -> tuple[float, float]:
        """Return the range of random draws in which this router keeps a copy."""
        way = [Hop(*fields) for fields in _HOP.iter_unpack(above + self._hop + below)]
        return bands(self.strategy, way)[len(above) // _HOP.size]


def is_trail(value: bytes, on_data: bool) -> bool:
    """Return whether a field has a valid length for the trail of Data, or of an Interest."""
    return len(value) <= MAX_TRAIL_BYTES and len(value) % _HOP.size == on_data * _DRAW.size
