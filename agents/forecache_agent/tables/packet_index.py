"""The index that finds a content store's packets by name, by digest or by prefix."""

from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

from sortedcontainers import SortedList

from forecache_agent.wire.packets import Data, Interest
from forecache_proto import names

PACKET_OVERHEAD_BYTES = 700
"""The approximate memory that the tables take for each packet, beyond its own bytes."""
MAX_PREFIX_SEARCH = 10_000
"""The most names examined for one Interest by prefix. A stale object's segments count as one."""
_TWINS_TRIED = 8
"""How many other packets of a name are examined if the first is stale."""
_PAST_SEGMENTS = bytes([names.SEGMENT + 1])
"""Appended to an object's name, this sorts just after all of its segments."""


@dataclass(slots=True, eq=False)
class Entry:
    """The cached packets of one version of one object, which are evicted together."""

    name: bytes
    reactive: bool = True  # False if it is pinned or retired
    packets: dict[bytes, "Stored"] = field(default_factory=dict)  # by name, the oldest first
    weight: int = 0  # what it takes of the capacity
    hits: int = 0  # counted only while it is reactive
    content_bytes: int = 0
    memory_bytes: int = 0
    fresh_until: float = 0.0  # when its freshest packet becomes stale
    last_segment: int | None = None  # from a FinalBlockId
    # Whether a CanBePrefix Interest for its unversioned name gets this content from its producer.
    # Other producers answer such an Interest with metadata.
    by_prefix: bool = False
    outdated: bool = False  # for a pin: whether it has lost packets, or a newer version was seen

    @property
    def base(self) -> bytes:
        """The versioned name of the object that it holds."""
        return next(iter(self.packets.values())).data.name.base

    @property
    def packet_count(self) -> int:
        return len(self.packets)

    def is_whole(self, last_segment: int | None = None) -> bool:
        """Return whether it has every packet of its object, and no application Nack.

        `last_segment` is taken as the object's end if no FinalBlockId has given one.
        """
        packets = [stored.data for stored in self.packets.values() if not stored.data.is_nack]
        if len(packets) < len(self.packets):
            return False
        if last_segment is None and packets[0].name.segment is None:
            return len(packets) == 1
        last = last_segment if self.last_segment is None else self.last_segment
        segments = {data.name.segment for data in packets}
        return last is not None and len(segments) == last + 1 and segments == set(range(last + 1))


@dataclass(slots=True, eq=False)
class Stored:
    """One cached packet."""

    data: Data
    entry: Entry
    fresh_until: float
    is_content: bool  # False for metadata, application Nacks, /localhost and /localhop

    @property
    def received_at(self) -> float:
        return self.fresh_until - self.data.freshness_ms / 1000


class PacketIndex:
    """All the packets in a content store, by name.

    Several packets can have one name and different content. They are called twins here, however
    many there are, and only their digests tell them apart. One of them, normally the newest, is
    kept in `first`, and answers an Interest that gives no digest.
    """

    def __init__(self) -> None:
        self.first: dict[bytes, Stored] = {}
        # The other twins of each name, the oldest first, with their digests.
        self._later: dict[bytes, OrderedDict[Stored, bytes]] = {}
        self._by_digest: dict[bytes, list[Stored]] = {}  # the packets in `_later`
        # Sorting is put off until a prefix is looked up, which for most packets is never.
        self._sorted: SortedList[bytes] = SortedList()
        self._unsorted: set[bytes] = set()

    def __len__(self) -> int:
        return len(self.first) + sum(map(len, self._later.values()))

    def named(self, name: bytes, most: int | None = None) -> list[Stored]:
        """Return the packets of a name: the first, and up to `most` others from the newest."""
        if (first := self.first.get(name)) is None:
            return []
        later = self._later.get(name)
        return [first, *islice(reversed(later), most)] if later else [first]

    def with_digest(self, name: bytes, digest: bytes) -> list[Stored]:
        """Return the packets with a name and a digest, without searching all the name's twins."""
        first = self.first.get(name)
        later = [each for each in self._by_digest.get(digest, ()) if each.data.name.wire == name]
        return [first, *later] if first and first.data.digest() == digest else later

    def oldest_twin(self, name: bytes, of_at_least: int) -> Stored | None:
        """Return the oldest packet of a name, or None if it has fewer than `of_at_least`."""
        later = self._later.get(name)
        return next(iter(later)) if later and 1 + len(later) >= of_at_least else None

    def holding(self, data: Data) -> Stored | None:
        """Return the record that holds this same `Data` object. An equal copy does not count."""
        name = data.name.wire
        found = self.with_digest(name, data.digest()) if name in self._later else self.named(name)
        return next((stored for stored in found if stored.data is data), None)

    def add(self, stored: Stored, in_front: bool = True) -> None:
        """Add a packet. With `in_front`, it becomes the first of its name's packets."""
        name = stored.data.name.wire
        if (first := self.first.get(name)) is None:
            self.first[name] = stored
            self._unsorted.add(name)
            return
        if in_front:
            self.first[name] = stored
            stored = first
        digest = stored.data.digest()
        self._later.setdefault(name, OrderedDict())[stored] = digest
        self._by_digest.setdefault(digest, []).append(stored)

    def remove(self, stored: Stored) -> None:
        name = stored.data.name.wire
        if later := self._later.get(name):
            if stored is self.first[name]:  # The newest twin becomes the first.
                stored = self.first[name] = next(reversed(later))
            digest = later.pop(stored)
            self._by_digest[digest].remove(stored)
            if not self._by_digest[digest]:
                del self._by_digest[digest]
            if not later:
                del self._later[name]
            return
        del self.first[name]
        if name in self._unsorted:
            self._unsorted.remove(name)
        else:
            self._sorted.remove(name)

    def sort_some(self, most: int) -> bool:
        """Sort up to `most` of the names that are not sorted yet. Return whether any are left."""
        unsorted = self._unsorted
        self._sorted.update([unsorted.pop() for _ in range(min(most, len(unsorted)))])
        return bool(unsorted)

    def one_of_each_object(self, prefix: bytes) -> Iterator[Stored]:
        """Yield the first packet of each object under a prefix, skipping its other segments."""
        found = self.under(prefix)
        for _ in range(MAX_PREFIX_SEARCH):
            if (name := next(found, None)) is None:
                return
            yield self.first[name]
            parts = self.first[name].data.name
            if parts.segment is not None:
                found = self.under(prefix, parts.base + _PAST_SEGMENTS)

    def under(self, prefix: bytes, start: bytes | None = None) -> Iterator[bytes]:
        """Yield the names under a prefix, from `start` on, in NDN's canonical order.

        That order is the order of the names' bytes. The index must not change during the iteration.
        """
        if self._unsorted:
            self._sorted.update(self._unsorted)
            self._unsorted = set()
        for name in self._sorted.irange(start or prefix):
            if not name.startswith(prefix):
                return
            yield name

    def exact(self, interest: Interest, now: float) -> Stored | None:
        """Return a packet that has exactly an Interest's name and is fresh enough, or None."""
        name = interest.name.wire
        digest = interest.name.digest
        for stored in self.with_digest(name, digest) if digest else self.named(name, _TWINS_TRIED):
            if _is_fresh_enough(stored.fresh_until, interest, now):
                return stored
        return None

    def by_prefix(self, interest: Interest, now: float) -> Iterator[Stored]:
        """Yield the packets that satisfy an Interest by prefix, in order, one for each object."""
        prefix = interest.name.wire
        found = self.under(prefix)
        for _ in range(MAX_PREFIX_SEARCH):
            if (name := next(found, None)) is None:
                return
            twins = self.named(name, _TWINS_TRIED)
            fit = next((s for s in twins if _is_fresh_enough(s.fresh_until, interest, now)), None)
            if fit:
                yield fit
            parts = twins[0].data.name
            all_stale = all(s.entry.fresh_until <= now for s in twins)
            if parts.segment is not None and (fit or all_stale):
                found = self.under(prefix, parts.base + _PAST_SEGMENTS)


def _is_fresh_enough(fresh_until: float, interest: Interest, now: float) -> bool:
    return now < fresh_until or not interest.must_be_fresh
