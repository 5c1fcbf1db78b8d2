"""The content store: a pinned part that the controller fills, and a reactive part."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice, takewhile
from typing import cast

from sortedcontainers import SortedList

from forecache_agent.eviction import Eviction, Lru
from forecache_agent.packets import SCOPES, Data, Interest
from forecache_proto.units import Capacity

MAX_OBJECT_BYTES = 64 << 20
"""Of packets, headers included."""
_PREFIX_SEARCH = 64


@dataclass(slots=True, eq=False)
class Entry:
    """The packets of one version of one object."""

    key: bytes
    base: bytes
    packets: dict[bytes, "Stored"] = field(default_factory=dict)
    content_bytes: int = 0
    wire_bytes: int = 0
    reactive: bool = True
    outdated: bool = False  # A newer version has passed by.

    def complete(self) -> bool:
        first = next(iter(self.packets.values())).data
        last = max((p.data.last_segment or 0 for p in self.packets.values()), default=0)
        known = any(p.data.last_segment is not None for p in self.packets.values())
        return first.name.segment is None or (known and len(self.packets) == last + 1)


@dataclass(slots=True, eq=False)
class Stored:
    data: Data
    entry: Entry
    fresh_until: float
    is_content: bool  # and not metadata, an application Nack, or under /localhost or /localhop

    def satisfies(self, interest: Interest, now: float) -> bool:
        digest = interest.name.digest
        fresh = not interest.must_be_fresh or now < self.fresh_until
        return fresh and (not digest or digest == self.data.digest())


class Store:
    """Pinned, retired and reactive objects together never exceed the capacity."""

    def __init__(self, capacity: Capacity) -> None:
        self.capacity = capacity
        self.packets: dict[bytes, Stored] = {}
        self.eviction: Eviction = Lru()
        self.pinned_weight = 0  # retired objects included
        self.reactive_weight = 0
        self._reactive_limit = capacity.amount
        self._entries: dict[bytes, Entry] = {}
        self._sorted_keys: SortedList[bytes] = SortedList()
        self._retired: dict[bytes, None] = {}

    def __contains__(self, key: bytes) -> bool:
        return key in self._entries

    def lookup(self, interest: Interest, now: float, other_objects: bool = True) -> Data | None:
        """Data that satisfies the Interest. By prefix, the object of that very name comes first."""
        stored = self.packets.get(interest.name.wire)
        if stored is None or not stored.satisfies(interest, now):
            if not interest.can_be_prefix or interest.name.digest:
                return None
            found = self._under(interest, other_objects)
            stored = next((s for s in found if s.satisfies(interest, now)), None)
            if stored is None:
                return None
        if stored.entry.reactive and not interest.name.segment:
            self.eviction.touch(stored.entry.key)
        return stored.data

    def _under(self, interest: Interest, other_objects: bool) -> Iterable[Stored]:
        prefix, keys = interest.name.wire, [interest.name.key]
        if other_objects:
            later = self._sorted_keys.irange(prefix)
            keys += islice(takewhile(lambda key: key.startswith(prefix), later), _PREFIX_SEARCH)
        for key in keys:
            if entry := self._entries.get(key):
                first = islice(entry.packets.items(), _PREFIX_SEARCH)
                yield from (stored for name, stored in first if name.startswith(prefix))

    def offer(self, data: Data, now: float, admit: bool = True) -> None:
        """Take note of passing Data: refresh the copy that is held, or else cache it reactively."""
        name, entry = data.name, self._entries.get(data.name.key)
        if entry is not None and entry.base != name.base:
            if (len(name.base), name.base) < (len(entry.base), entry.base):
                return
            if not entry.reactive:
                entry.outdated = True
                return
            self._remove(entry)
            entry = None
        if entry is not None and not entry.reactive:
            held = entry.packets.get(name.wire)
            if held is not None and held.data.content_bytes == data.content_bytes:
                self._put(entry, data, now)
            elif held is not None:
                entry.outdated = True
        elif entry is not None or admit:
            self._cache(entry, data, now)

    def _cache(self, entry: Entry | None, data: Data, now: float) -> None:
        held = entry.packets.get(data.name.wire) if entry else None
        added = data.content_bytes - (held.data.content_bytes if held else 0)
        weight = self.capacity.weight(added + (entry.content_bytes if entry else 0))
        too_long = entry and not held and entry.wire_bytes + len(data.wire) > MAX_OBJECT_BYTES
        if weight > self._reactive_room() or too_long:
            return
        self.eviction.capacity = room = self._reactive_room()
        if not entry and not self.eviction.wants(
            data.name.key, self.reactive_weight + weight > room
        ):
            return
        self._evict(weight - (self._weight(entry) if entry else 0))
        if entry is None:
            entry = self._add(Entry(data.name.key, data.name.base))
            self.eviction.admit(entry.key, weight)
        elif entry.key in self._entries:
            self.reactive_weight -= self._weight(entry)
            self.eviction.grow(entry.key, weight)
        else:  # It was its own victim.
            return
        self._put(entry, data, now)
        self.reactive_weight += self._weight(entry)

    def pin(self, packets: Sequence[Data], now: float) -> bool:
        """Keep a whole object, in place of retired or reactive ones. False if it cannot fit."""
        name = packets[0].name
        weight = self.capacity.weight(sum(data.content_bytes for data in packets))
        old = self._entries.get(name.key)
        room = self.capacity.amount - self.pinned_weight
        room += self._weight(old) if old and not old.reactive else 0
        victims = []
        for key in self._retired:
            if weight <= room:
                break
            if key != name.key:
                victims.append(self._entries[key])
                room += self._weight(victims[-1])
        if weight > room:
            return False
        for victim in [*victims, *([old] if old else [])]:
            self._remove(victim)
        self.pinned_weight += weight
        self._evict(0)
        entry = self._add(Entry(name.key, name.base, reactive=False))
        for data in packets:
            self._put(entry, data, now)
        return True

    def pin_in_place(self, key: bytes) -> bool:
        """Pin an object without fetching it, if all of it is here."""
        entry = self._entries.get(key)
        if entry is None or (entry.reactive and not entry.complete()):
            return False
        if entry.reactive:
            self.eviction.remove(key)
            entry.reactive = False
            self.reactive_weight -= self._weight(entry)
            self.pinned_weight += self._weight(entry)
        self._retired.pop(key, None)
        return True

    def is_pinned(self, key: bytes) -> bool:
        entry = self._entries.get(key)
        return entry is not None and not entry.reactive and key not in self._retired

    def needs_refresh(self, key: bytes, now: float) -> bool:
        """Whether a held object has a newer version, or was fresh once and is no longer."""
        entry = self._entries[key]
        first = next(iter(entry.packets.values()))
        return entry.outdated or (first.data.freshness_ms > 0 and first.fresh_until <= now)

    def retire(self, key: bytes) -> None:
        if self.is_pinned(key):
            self._retired[key] = None

    def release(self) -> None:
        for key in list(self._retired):
            self._remove(self._entries[key])

    def limit_reactive(self, limit: int) -> None:
        self._reactive_limit = limit
        self._evict(0)

    def set_eviction(self, eviction: Eviction) -> None:
        """The new policy meets the objects that are held in the order in which they came."""
        self.eviction, eviction.capacity = eviction, self._reactive_room()
        for key in self.reactive_keys():
            eviction.admit(key, self._weight(self._entries[key]))

    def reactive_keys(self) -> list[bytes]:
        return [key for key, entry in self._entries.items() if entry.reactive]

    def _reactive_room(self) -> int:
        return min(self._reactive_limit, self.capacity.amount - self.pinned_weight)

    def _evict(self, needed: int) -> None:
        self.eviction.capacity = room = self._reactive_room()
        while self.reactive_weight and self.reactive_weight + needed > room:
            self._remove(self._entries[cast(bytes, self.eviction.victim())])

    def _weight(self, entry: Entry) -> int:
        return self.capacity.weight(entry.content_bytes)

    def _add(self, entry: Entry) -> Entry:
        self._entries[entry.key] = entry
        self._sorted_keys.add(entry.key)
        return entry

    def _put(self, entry: Entry, data: Data, now: float) -> None:
        if old := entry.packets.get(data.name.wire):
            entry.content_bytes -= old.data.content_bytes
            entry.wire_bytes -= len(old.data.wire)
        special = data.name.is_metadata or data.is_nack or data.name.wire.startswith(SCOPES)
        stored = Stored(data, entry, now + data.freshness_ms / 1000, not special)
        entry.packets[data.name.wire] = self.packets[data.name.wire] = stored
        entry.content_bytes += data.content_bytes
        entry.wire_bytes += len(data.wire)

    def _remove(self, entry: Entry) -> None:
        del self._entries[entry.key]
        self._sorted_keys.remove(entry.key)
        for name in entry.packets:
            del self.packets[name]
        entry.packets.clear()  # Frees them at once: they point back at the entry.
        if entry.reactive:
            self.eviction.remove(entry.key)
            self.reactive_weight -= self._weight(entry)
        else:
            self._retired.pop(entry.key, None)
            self.pinned_weight -= self._weight(entry)
