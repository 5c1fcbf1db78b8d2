"""The packets that a content store holds, found by name, by digest or by prefix."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from sortedcontainers import SortedList

from forecache_agent.wire.packets import Data, Interest
from forecache_proto import names

MAX_PREFIX_SEARCH = 10_000
"""The names that one Interest by prefix looks at. The segments of a stale object count as one."""
_PAST_SEGMENTS = bytes([names.SEGMENT + 1])


@dataclass(slots=True, eq=False)
class Entry:
    """The packets of one version of one object. A store keeps or drops it as one."""

    name: bytes
    reactive: bool = True
    packets: dict[bytes, "Stored"] = field(default_factory=dict)  # the oldest first
    weight: int = 0  # what it takes of the capacity
    hits: int = 0  # while it has been reactive
    content_bytes: int = 0
    memory_bytes: int = 0
    fresh_until: float = 0.0  # of its freshest packet
    last_segment: int | None = None  # as a FinalBlockId gave it
    by_prefix: bool = False  # whether its producer answers its bare name with it
    outdated: bool = False  # A pin that has lost packets, or has seen a newer version pass.


@dataclass(slots=True, eq=False)
class Stored:
    data: Data
    entry: Entry
    fresh_until: float
    is_content: bool  # and not metadata, an application Nack, or under /localhost or /localhop

    @property
    def received_at(self) -> float:
        return self.fresh_until - self.data.freshness_ms / 1000


class PacketIndex:
    """Packets of one name and different digests are twins. The first of them answers the name."""

    def __init__(self) -> None:
        self.first: dict[bytes, Stored] = {}
        self._later: dict[bytes, list[Stored]] = {}
        # Sorting is put off until a prefix is looked up, which for most packets is never.
        self._sorted: SortedList[bytes] = SortedList()
        self._unsorted: set[bytes] = set()

    def __len__(self) -> int:
        return len(self.first) + sum(map(len, self._later.values()))

    def named(self, name: bytes) -> list[Stored]:
        first = self.first.get(name)
        return [first, *self._later.get(name, ())] if first else []

    def holding(self, data: Data) -> Stored | None:
        """Where this very packet is held, as opposed to another copy of it."""
        return next((stored for stored in self.named(data.name.wire) if stored.data is data), None)

    def add(self, stored: Stored, in_front: bool = True) -> None:
        name = stored.data.name.wire
        if (first := self.first.get(name)) is None:
            self.first[name] = stored
            self._unsorted.add(name)
            return
        if in_front:
            self.first[name], stored = stored, first
        self._later.setdefault(name, []).insert(0, stored)

    def remove(self, stored: Stored) -> None:
        name = stored.data.name.wire
        if name in self._later:
            self.first[name], *later = (twin for twin in self.named(name) if twin is not stored)
            self._later[name] = later
            if not later:
                del self._later[name]
            return
        del self.first[name]
        if name in self._unsorted:
            self._unsorted.remove(name)
        else:
            self._sorted.remove(name)

    def under(self, prefix: bytes, start: bytes | None = None) -> Iterator[bytes]:
        """Names in NDN's canonical order, which is the order of their bytes."""
        if self._unsorted:
            self._sorted.update(self._unsorted)
            self._unsorted = set()
        for name in self._sorted.irange(start or prefix):
            if not name.startswith(prefix):
                return
            yield name

    def exact(self, interest: Interest, now: float) -> Stored | None:
        digest = interest.name.digest
        for stored in self.named(interest.name.wire):
            if _is_fresh_enough(stored.fresh_until, interest, now) and (
                not digest or digest == stored.data.digest()
            ):
                return stored
        return None

    def by_prefix(self, interest: Interest, now: float) -> Iterator[Stored]:
        """The packets that satisfy an Interest by prefix, in order, and one of each object."""
        prefix = interest.name.wire
        found = self.under(prefix)
        for _ in range(MAX_PREFIX_SEARCH):
            if (name := next(found, None)) is None:
                return
            twins = self.named(name)
            fit = next((s for s in twins if _is_fresh_enough(s.fresh_until, interest, now)), None)
            if fit:
                yield fit
            parts, all_stale = twins[0].data.name, all(s.entry.fresh_until <= now for s in twins)
            if parts.segment is not None and (fit or all_stale):
                found = self.under(prefix, parts.base + _PAST_SEGMENTS)


def _is_fresh_enough(fresh_until: float, interest: Interest, now: float) -> bool:
    return now < fresh_until or not interest.must_be_fresh
