"""How this router reacts: where it sends requests that have no route, and which Data it keeps."""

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

_HOP = struct.Struct(">Qd")
_DRAW = struct.Struct(">H")
MAX_TRAIL_BYTES = _DRAW.size + 48 * _HOP.size
"""A strategy sees at most the 48 nodes on either side of a router."""


class ReactiveCaching:
    """Interests carry a trail of the nodes that they pass, and so does Data, after a shared draw.

    With both, each router knows the whole way. A steered request has no trail.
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
        """`homes` has, for each prefix, a steered lane for each bucket of names."""
        self.strategy, self._random, self.spread = strategy, random, spread
        self.uses_trails = type(strategy) not in (Everywhere, Never, Partition)
        self._lane, self._hop, self._has_cache = STEERED + node.encode(), _HOP.pack(*hop), hop.cache
        self._homes = sorted((homes or {}).items(), key=lambda home: -len(home[0]))
        self.is_selective = type(strategy) is not Everywhere
        self.skips_caches = type(strategy) is Partition or (type(strategy) is Edge and not homes)
        self._has_failed = False
        self._band = lru_cache(maxsize=4096)(self._find_band)

    def home(self, key: bytes, hints: Sequence[bytes] = ()) -> bytes | None:
        """Homes are by origin, and a forwarding hint says which origin that is."""
        for toward in (*hints, key):
            for prefix, lanes in self._homes:
                if toward.startswith(prefix):
                    return lanes[names.digest(key) % len(lanes)] if lanes else None
        return None

    def trail_up(self, below: bytes) -> bytes:
        return (self._hop + below)[: MAX_TRAIL_BYTES - _DRAW.size] if self.uses_trails else b""

    def trail_down(self, above: bytes) -> bytes:
        """For Data that leaves here. With nothing above, it starts here."""
        if not self.uses_trails:
            return b""
        draw = above[: _DRAW.size] or self._random.randbytes(_DRAW.size)
        return draw + (above[_DRAW.size :] + self._hop)[_DRAW.size - MAX_TRAIL_BYTES :]

    def from_producer(self) -> bytes:
        """An origin is itself the start of the way. A router with a producer is one step down."""
        if self.uses_trails and self._has_cache:
            return self._random.randbytes(_DRAW.size) + _HOP.pack(0, 0)
        return b""

    def is_asked(self, lane: bytes, below: bytes, is_entry: bool) -> bool:
        """Where the strategy `skips_caches`: whether this is the one that a request may use."""
        if type(self.strategy) is Edge:
            return self._is_first(lane, below)
        return lane == self._lane or is_entry

    def is_home(self, entry: Pending, key: bytes) -> bool:
        """Whether the request came here because this is its home."""
        turned_here = entry.upstream_lane == DIRECT and entry.lane != DIRECT
        is_assigned = type(self.strategy) is Partition
        return turned_here and (is_assigned or self.home(key, entry.interest.hints) == self._lane)

    def _is_first(self, lane: bytes, below: bytes) -> bool:
        return lane == FREE and not any(cache for cache, _ in _HOP.iter_unpack(below))

    def keeps(self, entry: Pending, key: bytes, above: bytes) -> bool:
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
        except (Exception, SystemExit) as error:  # It may be a plug-in. The Data still goes on.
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
        way = [Hop(*fields) for fields in _HOP.iter_unpack(above + self._hop + below)]
        return bands(self.strategy, way)[len(above) // _HOP.size]


def is_trail(value: bytes, on_data: bool) -> bool:
    return len(value) <= MAX_TRAIL_BYTES and len(value) % _HOP.size == on_data * _DRAW.size
