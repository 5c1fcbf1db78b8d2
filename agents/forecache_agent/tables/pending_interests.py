"""The pending Interest table (PIT), which records the Interests that are waiting for Data."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from forecache_agent.faces.face import Face
from forecache_agent.wire.packets import Data, Interest
from forecache_proto import names

MAX_ENTRIES = 50_000
MAX_INTEREST_BYTES = 32 << 20
MAX_LIFETIME_S = 60
_BUCKETS_PER_S = 20  # Timers are grouped by time, since most are cancelled before they are due.


@dataclass(slots=True)
class Downstream:
    """One face's Interest that is waiting for the Data. NFD calls this an in-record."""

    interest: Interest
    token: bytes
    expires: float
    asked_at: float | None = None  # when it first arrived, or None if it counts as no request
    discovered: bool = False  # whether its consumer had just asked which version is the latest


@dataclass(slots=True)
class Upstream:
    """The Interest that was sent on one face. NFD calls this an out-record."""

    lane: bytes
    nonce: bytes
    sent: float
    expires: float
    retransmissions: int = 0
    nack: int | None = None  # the Nack's reason, once this face is no longer waited for


@dataclass(slots=True, eq=False)
class Pending:
    """One entry of the table: the equivalent Interests of one lane, and where they were sent."""

    interest: Interest  # the one that was last sent upstream
    lane: bytes  # the lane that it arrived in
    downstreams: dict[Face, Downstream]
    upstreams: dict[Face, Upstream]
    trail: bytes = b""  # the nodes that it passed on its way here, for reactive strategies
    needed_purge: int = 0  # Its Data must be newer than this purge; see `forwarding.old_copies`.
    upstream_lane: bytes = b""  # the lane that it last left in
    retransmissions: int = 0
    steered_at: float = math.inf  # when it was first sent toward a cache
    fallback_at: float = math.inf  # when to stop waiting for a cache, if steered from here
    wake_at: float = math.inf  # when the forwarder next has to look at it
    alive: bool = True  # False once it has left the table

    def is_awaited(self, now: float) -> bool:
        """Return whether some upstream may still answer."""
        return any(up.nack is None and up.expires >= now for up in self.upstreams.values())


class PendingTable:
    """The pending entries by name, each with a timer."""

    def __init__(self) -> None:
        self.by_name: dict[bytes, list[Pending]] = {}
        self.multicast: dict[Pending, None] = {}  # the entries that go to every next hop
        self._timers: dict[int, dict[Pending, None]] = {}  # by the bucket of their `wake_at`
        self._by_prefix = 0  # how many entries have CanBePrefix
        self._size = self._bytes = 0

    def __len__(self) -> int:
        return self._size

    def __iter__(self) -> Iterator[Pending]:
        return iter([entry for entries in self.by_name.values() for entry in entries])

    def full(self) -> bool:
        return self._size >= MAX_ENTRIES or self._bytes >= MAX_INTEREST_BYTES

    def named(self, name: bytes) -> list[Pending]:
        return list(self.by_name.get(name, ()))

    def find(self, interest: Interest, lane: bytes, needed_purge: int = 0) -> Pending | None:
        """Return the entry with which an Interest can be aggregated, or None."""
        for entry in self.by_name.get(interest.name.wire, ()):
            other = entry.interest
            if (
                entry.lane == lane
                and entry.needed_purge >= needed_purge
                and other.can_be_prefix == interest.can_be_prefix
                and other.must_be_fresh == interest.must_be_fresh
                and other.name.digest == interest.name.digest
                and other.hints == interest.hints
            ):
                return entry
        return None

    def add(
        self, face: Face, downstream: Downstream, lane: bytes, trail: bytes, needed_purge: int = 0
    ) -> Pending:
        interest = downstream.interest
        entry = Pending(interest, lane, {face: downstream}, {}, trail, needed_purge)
        self.by_name.setdefault(interest.name.wire, []).append(entry)
        self._size += 1
        self._by_prefix += interest.can_be_prefix
        self._bytes += len(interest.wire)
        self.wake(entry, downstream.expires)
        return entry

    def join(self, entry: Pending, face: Face, downstream: Downstream) -> None:
        """Add a face's Interest to an entry, replacing any earlier one from that face."""
        self.leave(entry, face)
        entry.downstreams[face] = downstream
        self._bytes += len(downstream.interest.wire)
        self.wake(entry, downstream.expires)

    def leave(self, entry: Pending, face: Face) -> Downstream | None:
        """Remove a face's Interest from an entry, and return it if there was one."""
        if downstream := entry.downstreams.pop(face, None):
            self._bytes -= len(downstream.interest.wire)
        return downstream

    def remove(self, entry: Pending) -> None:
        """Remove an entry from the table. The entry keeps its downstreams and upstreams."""
        name = entry.interest.name.wire
        if len(entries := self.by_name[name]) == 1:
            del self.by_name[name]
        else:
            entries.remove(entry)
        entry.alive = False
        self._size -= 1
        self._by_prefix -= entry.interest.can_be_prefix
        for downstream in entry.downstreams.values():
            self._bytes -= len(downstream.interest.wire)
        self.multicast.pop(entry, None)
        self._cancel_timer(entry)

    def matching(self, data: Data) -> list[Pending]:
        """Return the entries that a Data packet satisfies."""
        name = data.name.wire
        found = []
        for entry in self.by_name.get(name, ()):
            if not (digest := entry.interest.name.digest) or digest == data.digest():
                found.append(entry)
        if self._by_prefix:
            for prefix in names.prefixes(name)[1:]:
                for entry in self.by_name.get(prefix, ()):
                    if entry.interest.can_be_prefix and not entry.interest.name.digest:
                        found.append(entry)
        return found

    def wake(self, entry: Pending, at: float) -> None:
        """Set an entry's timer to this time, unless it is already set to an earlier one."""
        if at < entry.wake_at:
            self._cancel_timer(entry)
            entry.wake_at = at
            self._timers.setdefault(int(at * _BUCKETS_PER_S), {})[entry] = None

    def due(self, now: float) -> Iterator[Pending]:
        """Yield the entries whose timers have run out, and clear those timers."""
        for bucket in sorted(key for key in self._timers if key <= now * _BUCKETS_PER_S):
            for entry in list(self._timers.get(bucket, ())):
                if entry.wake_at <= now:
                    self._cancel_timer(entry)
                    yield entry

    def _cancel_timer(self, entry: Pending) -> None:
        if entry.wake_at != math.inf:
            bucket = int(entry.wake_at * _BUCKETS_PER_S)
            del self._timers[bucket][entry]
            if not self._timers[bucket]:
                del self._timers[bucket]
            entry.wake_at = math.inf
