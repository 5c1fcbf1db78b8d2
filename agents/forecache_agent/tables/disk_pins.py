"""The pinned objects that are kept on disk, and finding their packets.

Memory holds one entry for each object, however many segments it has. A packet's row in the database
follows from its object's id and its segment number. The packets that were read most recently also
stay in memory, up to a limit, so that popular ones are served as fast as any other.
"""

import logging
import struct
from array import array
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Protocol

from sortedcontainers import SortedList

from forecache_agent.tables.packet_index import (
    MAX_PREFIX_SEARCH,
    PACKET_OVERHEAD_BYTES,
    Entry,
    Stored,
)
from forecache_agent.wire.packets import SCOPES, Data, Interest, Name, scan_name
from forecache_proto import names, tlv

log = logging.getLogger("forecache.agent")

SEGMENT_BITS = 24
"""A packet's row is its object's id, shifted left by this, plus its segment number."""

CRC_BYTES = 4
_KEEP_ONE_IN = 7
"""Once memory is full, one in so many of the packets that are read from disk is kept there."""

# These two layouts are the format on disk. Segment numbers are -1 for none.
_PACKET = struct.Struct(">HHQq")
"""What follows a packet: the offset and size of its content, FreshnessPeriod and FinalBlockId."""
_TRAILER_AT = -_PACKET.size - CRC_BYTES
_OBJECT = struct.Struct(">IQqdQ?H")
"""An object's description: its packets, content bytes, last segment, Unix time of arrival, longest
FreshnessPeriod, `by_prefix`, and the length of its pin's name. That name follows, and then the name
of its first packet.
"""


class Rows(Protocol):
    """What this module needs of the database."""

    def read(self, rows: Sequence[int]) -> list[tuple[int, bytes]]: ...
    def remove(self, object_id: int) -> None: ...


@dataclass(slots=True, eq=False, kw_only=True)
class DiskEntry(Entry):
    """A pinned or retired object on disk. Its `packets` are only those that are also in memory."""

    id: int
    first: Name  # the name of its first packet
    count: int  # how many packets it has
    received_at: float
    freshness_ms: int  # the longest of any of its packets
    address: bytes = b""  # its versioned name, or for a pin by digest its full name
    is_plain: bool = True  # whether the fast path may serve it
    renewed_at: "array[float] | None" = None  # when each packet last came, once any has come again
    is_restored: bool = False  # whether an earlier run stored it, and it has not been pinned since

    def __post_init__(self) -> None:
        self.reactive = False
        self.fresh_until = self.received_at + self.freshness_ms / 1000
        self.address = self.name if scan_name(self.name).digest else self.first.base
        self.is_plain = self.address == self.first.base and not self.address.startswith(SCOPES)

    @property
    def base(self) -> bytes:
        return self.first.base

    @property
    def packet_count(self) -> int:
        return self.count

    def is_whole(self, last_segment: int | None = None) -> bool:
        return True

    def describe(self, clock_to_unix_s: float) -> bytes:
        """Encode the entry for the database."""
        fields = _OBJECT.pack(
            self.count,
            self.content_bytes,
            -1 if self.last_segment is None else self.last_segment,
            self.received_at + clock_to_unix_s,
            self.freshness_ms,
            self.by_prefix,
            len(self.name),
        )
        return fields + self.name + self.first.wire

    @classmethod
    def restored(
        cls, object_id: int, description: bytes, now: float, clock_to_unix_s: float
    ) -> "DiskEntry":
        """Decode an entry that an earlier run has stored."""
        fields = _OBJECT.unpack_from(description)
        count, content_bytes, last_segment, unix_s, freshness_ms, by_prefix, name_bytes = fields
        both_names = description[_OBJECT.size :]
        return cls(
            both_names[:name_bytes],
            id=object_id,
            first=scan_name(both_names[name_bytes:]),
            count=count,
            content_bytes=content_bytes,
            last_segment=None if last_segment < 0 else last_segment,
            received_at=min(unix_s - clock_to_unix_s, now),
            freshness_ms=freshness_ms,
            by_prefix=by_prefix,
            is_restored=True,
        )


def can_store(data: Data) -> bool:
    """Return whether a packet's segment numbers can be represented on disk."""
    name = data.name
    if max(name.segment or 0, data.last_segment or 0) >= 1 << SEGMENT_BITS:
        return False
    return name.segment is None or name.wire == names.segment(name.base, name.segment)


def as_row(object_id: int, data: Data) -> tuple[int, bytes]:
    """Return the row for a packet, and its value. The fields spare a reader from parsing it."""
    last_segment = -1 if data.last_segment is None else data.last_segment
    fields = _PACKET.pack(data.content_at, data.content_bytes, data.freshness_ms, last_segment)
    return (object_id << SEGMENT_BITS) + (data.name.segment or 0), data.wire + fields


class DiskPins:
    """The index of the objects on disk, with a first-in, first-out cache of their packets."""

    def __init__(self, rows: Rows, memory_bytes: int) -> None:
        self._rows = rows
        self.memory_bytes = memory_bytes
        """The limit on the packets that are kept in memory."""
        self.loaded: dict[bytes, Stored] = {}
        """The packets that are in memory, by name. For a pin by digest, that is the full name."""
        self.is_withheld = False
        """Whether nothing may be served, because the router may have missed a purge."""
        self.on_damaged: Callable[[DiskEntry], None] = self.remove
        self._entries: dict[bytes, list[DiskEntry]] = {}  # by address, the newest last
        self._addresses: SortedList[bytes] = SortedList()
        self._load_order = deque[tuple[bytes, Stored]]()
        self._loaded_bytes = 0
        self._reads = 0
        self.last_read: Stored | None = None
        """The packet that `get` last returned, which may not be in `loaded`."""

    def __iter__(self) -> Iterator[DiskEntry]:
        return (entry for entries in self._entries.values() for entry in entries)

    def add(self, entry: DiskEntry) -> None:
        """Add an entry. If two pins hold the same object, the newer one answers for it."""
        if entry.address not in self._entries:
            self._addresses.add(entry.address)
        for older in self._entries.setdefault(entry.address, []):
            self._unload(older)
        self._entries[entry.address].append(entry)

    def remove(self, entry: DiskEntry) -> None:
        self._unload(entry)
        self._entries[entry.address].remove(entry)
        if not self._entries[entry.address]:
            del self._entries[entry.address]
            self._addresses.remove(entry.address)
        self._rows.remove(entry.id)

    def at(self, address: bytes) -> list[DiskEntry]:
        return list(self._entries.get(address, ()))

    def under(self, prefix: bytes, start: bytes | None = None) -> Iterator[DiskEntry]:
        """Yield the entries under a prefix in canonical order, from the address `start` on."""
        for address in self._addresses.irange(start or prefix):
            if not address.startswith(prefix):
                return
            yield from self._entries[address]

    def overlapping(self, prefix: Name) -> list[DiskEntry]:
        """Return the entries that have a packet under a prefix, which may end in a digest."""
        if prefix.digest:
            stored = self._with_digest(prefix)
            return [stored.entry] if stored and isinstance(stored.entry, DiskEntry) else []
        return [*self.under(prefix.wire), *self.with_segment(prefix)]

    def with_segment(self, name: Name) -> list[DiskEntry]:
        """Return the entries that have this segment, or none if the name is not a segment's."""
        segment = name.segment
        return [] if segment is None else [e for e in self.at(name.base) if segment < e.count]

    def locate(self, name: bytes) -> tuple[DiskEntry, Name] | None:
        """Return the entry that has the packet of exactly this name, and the name's parts."""
        if self.is_withheld:
            return None
        if entries := self._entries.get(name):
            entry = entries[-1]
            if entry.first.segment is None or entry.address != entry.first.base:
                return entry, entry.first
        try:
            parts = scan_name(name)
        except tlv.MalformedError:
            return None
        entries = self._entries.get(parts.base)
        if not entries or parts.digest or parts.segment is None:
            return None
        entry = entries[-1]
        is_held = entry.first.segment is not None and parts.segment < entry.count
        return (entry, parts) if is_held else None

    def get(self, name: bytes) -> Stored | None:
        """Return the packet of exactly this name, reading it from disk if needed."""
        self.last_read = self.loaded.get(name) or self.read([name]).get(name)
        return self.last_read

    def exact(self, interest: Interest, now: float) -> Stored | None:
        """Return a packet that has exactly an Interest's name and is fresh enough, or None."""
        name = interest.name
        stored = self._with_digest(name) if name.digest else self.get(name.wire)
        is_usable = stored and (now < stored.fresh_until or not interest.must_be_fresh)
        return stored if is_usable else None

    def _with_digest(self, name: Name) -> Stored | None:
        full_name = name.wire + tlv.element(names.IMPLICIT_DIGEST, name.digest)
        stored = self.get(full_name) or self.get(name.wire)
        return stored if stored and stored.data.digest() == name.digest else None

    def by_prefix(
        self, interest: Interest, now: float, may_answer: Callable[[Name, Entry], bool]
    ) -> Stored | None:
        """Return the first packet of the first object that may answer a CanBePrefix Interest."""
        for entry in islice(self.under(interest.name.wire), MAX_PREFIX_SEARCH):
            is_stale = interest.must_be_fresh and entry.fresh_until <= now
            if may_answer(entry.first, entry) and not is_stale:
                is_by_digest = entry.address != entry.first.base
                stored = self.get(entry.address if is_by_digest else entry.first.wire)
                is_usable = stored and (now < stored.fresh_until or not interest.must_be_fresh)
                return stored if is_usable else None
        return None

    def renew(self, stored: Stored, now: float) -> None:
        """Make a packet fresh again, because its producer has just sent the same content."""
        entry = stored.entry
        assert isinstance(entry, DiskEntry)
        if entry.renewed_at is None:
            entry.renewed_at = array("d", [entry.received_at]) * entry.count
        entry.renewed_at[stored.data.name.segment or 0] = now
        stored.fresh_until = now + stored.data.freshness_ms / 1000
        entry.fresh_until = max(entry.fresh_until, stored.fresh_until)

    def read(self, wanted: Iterable[bytes]) -> dict[bytes, Stored]:
        """Return those of these packets that are on disk, by name, reading them with one query.

        Some of them also stay in memory. An object that turns out to be damaged is dropped.
        """
        places = {}
        for name in wanted:
            if place := self.locate(name):
                entry, parts = place
                places[(entry.id << SEGMENT_BITS) + (parts.segment or 0)] = name, entry, parts
        found = {}
        for row, value in self._rows.read(list(places)) if places else ():
            if row not in places:  # Only a damaged file gives such a row.
                continue
            name, entry, parts = places.pop(row)
            # A segment number has several encodings, so the packet may have another name after all.
            if parts.segment is not None and value.find(parts.wire, 0, 8 + len(name)) < 0:
                continue
            content_at, content_bytes, fresh_ms, last = _PACKET.unpack_from(value, _TRAILER_AT)
            last = None if last < 0 else last
            wire = value[:_TRAILER_AT]
            data = Data(wire, parts, content_bytes, fresh_ms, last, 0, False, content_at)
            renewed_at = entry.renewed_at
            received_at = renewed_at[parts.segment or 0] if renewed_at else entry.received_at
            found[name] = Stored(data, entry, received_at + fresh_ms / 1000, entry.is_plain)
        self._keep_some(found)
        for entry in {entry for _, entry, _ in places.values()}:
            log.warning("dropped %s, which is damaged on disk", names.to_uri(entry.name))
            self.on_damaged(entry)
        return found

    def _keep_some(self, found: dict[bytes, Stored]) -> None:
        """Keep all these packets in memory while there is room, and after that a sample.

        A popular packet is soon sampled, whereas a long scan evicts little and costs little.
        """
        step = 1 if self._loaded_bytes < self.memory_bytes else _KEEP_ONE_IN
        self._reads += len(found)
        for name, stored in islice(found.items(), self._reads % step, None, step):
            self._trim()
            self.loaded[name] = stored
            stored.entry.packets[name] = stored
            self._load_order.append((name, stored))
            self._loaded_bytes += len(stored.data.wire) + PACKET_OVERHEAD_BYTES

    def _trim(self) -> None:
        while self._loaded_bytes > self.memory_bytes:
            name, stored = self._load_order.popleft()
            self._loaded_bytes -= len(stored.data.wire) + PACKET_OVERHEAD_BYTES
            if self.loaded.get(name) is stored:
                del self.loaded[name]
                del stored.entry.packets[name]

    def _unload(self, entry: DiskEntry) -> None:
        for name in entry.packets:
            del self.loaded[name]
        entry.packets.clear()
