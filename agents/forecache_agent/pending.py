"""The pending Interest table."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count

from forecache_agent.face import Face
from forecache_agent.packets import Data, Interest
from forecache_proto import names

MAX_ENTRIES = 50_000
MAX_INTEREST_BYTES = 32 << 20
MAX_LIFETIME_S = 60


@dataclass(slots=True)
class Downstream:
    interest: Interest
    token: bytes
    expires: float
    asked_at: float | None = None  # when it first came, if it is a request
    discovered: bool = False  # whether it follows the discovery of its version


@dataclass(slots=True, eq=False)
class Pending:
    interest: Interest  # the latest to be sent upstream
    lane: bytes  # the lane that it arrived in
    downstreams: dict[Face, Downstream] = field(default_factory=dict)
    trail: bytes = b""  # the way that it came, for reactive strategies
    upstream: Face | None = None
    upstream_lane: bytes = b""
    upstream_nonce: bytes = b""
    sent: float = 0.0
    fallback_at: float = float("inf")  # when to stop waiting for a cache, if steered from here
    wake_at: float = float("inf")
    alive: bool = True


class PendingTable:
    def __init__(self) -> None:
        self.by_name: dict[bytes, list[Pending]] = {}
        self._timers: list[tuple[float, int, Pending]] = []
        self._ticket = count()
        self._by_prefix = 0  # how many entries a longer name could satisfy
        self._size = self._bytes = 0

    def __len__(self) -> int:
        return self._size

    def __iter__(self) -> Iterator[Pending]:
        return iter([entry for entries in self.by_name.values() for entry in entries])

    def full(self) -> bool:
        return self._size >= MAX_ENTRIES or self._bytes >= MAX_INTEREST_BYTES

    def named(self, name: bytes) -> list[Pending]:
        return list(self.by_name.get(name, ()))

    def find(self, interest: Interest, lane: bytes) -> Pending | None:
        for entry in self.by_name.get(interest.name.wire, ()):
            other = entry.interest
            if (
                entry.lane == lane
                and other.can_be_prefix == interest.can_be_prefix
                and other.must_be_fresh == interest.must_be_fresh
                and other.name.digest == interest.name.digest
                and other.hints == interest.hints
            ):
                return entry
        return None

    def add(self, interest: Interest, lane: bytes) -> Pending:
        entry = Pending(interest, lane)
        self.by_name.setdefault(interest.name.wire, []).append(entry)
        self._size += 1
        self._by_prefix += interest.can_be_prefix
        return entry

    def join(self, entry: Pending, face: Face, downstream: Downstream) -> None:
        self.leave(entry, face)
        entry.downstreams[face] = downstream
        self._bytes += len(downstream.interest.wire)
        self.wake(entry, downstream.expires)

    def leave(self, entry: Pending, face: Face) -> None:
        if downstream := entry.downstreams.pop(face, None):
            self._bytes -= len(downstream.interest.wire)

    def remove(self, entry: Pending) -> dict[Face, Downstream]:
        """Take an entry out, and return who was waiting on it."""
        name, downstreams = entry.interest.name.wire, entry.downstreams
        self.by_name[name].remove(entry)
        if not self.by_name[name]:
            del self.by_name[name]
        entry.alive, entry.downstreams = False, {}
        self._size -= 1
        self._by_prefix -= entry.interest.can_be_prefix
        self._bytes -= sum(len(downstream.interest.wire) for downstream in downstreams.values())
        return downstreams

    def matching(self, data: Data) -> list[Pending]:
        name = data.name.wire
        found = [
            entry
            for entry in self.by_name.get(name, ())
            if not entry.interest.name.digest or entry.interest.name.digest == data.digest()
        ]
        if self._by_prefix:
            for prefix in names.prefixes(name)[1:]:
                entries = self.by_name.get(prefix, ())
                found += (
                    e for e in entries if e.interest.can_be_prefix and not e.interest.name.digest
                )
        return found

    def wake(self, entry: Pending, at: float) -> None:
        """Have `due` yield the entry no later than this."""
        if at < entry.wake_at:
            entry.wake_at = at
            heapq.heappush(self._timers, (at, next(self._ticket), entry))
            if len(self._timers) > 2 * self._size + 256:
                self._timers = [t for t in self._timers if t[2].alive and t[2].wake_at == t[0]]
                heapq.heapify(self._timers)

    def due(self, now: float) -> Iterator[Pending]:
        while self._timers and self._timers[0][0] <= now:
            at, _, entry = heapq.heappop(self._timers)
            if entry.alive and entry.wake_at == at:
                entry.wake_at = float("inf")
                yield entry
