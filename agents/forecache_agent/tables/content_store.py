"""The content store, which is the router's cache of Data packets.

The store holds objects, and each version of a name is an object of its own. An object is in one of
three states:

- Pinned: the controller has told the router to keep it, and the eviction policy never sees it.
- Retired: it has been unpinned, but is still served until its room is needed or it is released.
- Reactive: the router kept it as it passed, and the eviction policy decides when it leaves.

A pin holds the packets that its fill fetched. Further segments that pass by are cached reactively.
If the router has a store on disk, pinned and retired objects are normally there, in `disk_pins`.
"""

import os
from collections import OrderedDict
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import islice
from typing import cast

from forecache_agent.policies.eviction import Eviction, Lru
from forecache_agent.policies.eviction.base import HANDED_OVER_HITS, USUAL_SAVING_US
from forecache_agent.tables.disk_pins import DiskEntry, DiskPins
from forecache_agent.tables.packet_index import PACKET_OVERHEAD_BYTES, Entry, PacketIndex, Stored
from forecache_agent.wire.packets import SCOPES, Data, Interest, Name, scan_name
from forecache_proto.units import Capacity

MAX_STREAM_BYTES = 256 << 20
"""In a cache sized in objects, the most that is kept of a stream, whose end is not known."""
MAX_TWINS = 8
"""The most packets that are kept under one name whose producer keeps changing the content.

Packets that were requested by digest, as the parts of a FLIC manifest are, have no such limit.
"""
SPARE_METADATA = 1000
"""RDR metadata takes no capacity, but is limited to this many more packets than objects."""


def default_memory_bytes(capacity: Capacity) -> int:
    """Return a quarter of the machine's memory, or twice a capacity in bytes if that is more."""
    machine = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return max(machine // 4, 2 * capacity.amount * capacity.in_bytes)


def memory_of(data: Data) -> int:
    return len(data.wire) + PACKET_OVERHEAD_BYTES


class Store:
    """A cache of Data packets, which stays within both a capacity and a limit on memory.

    The capacity is in objects or in bytes of content, and an object's weight is what it takes of
    that. The reactive part may use whatever pinned and retired objects leave free.
    """

    def __init__(self, capacity: Capacity, memory_bytes: int | None = None) -> None:
        self.capacity = capacity
        self.memory_limit = memory_bytes or default_memory_bytes(capacity)
        self.index = PacketIndex()
        self.packets = self.index.first
        self.disk: DiskPins | None = None
        self.eviction: Eviction = Lru()
        self.pinned_weight = 0  # retired objects included
        self.reactive_weight = 0
        self.answers_discovery = True
        """Whether cached packets may answer an Interest that asks for the latest version."""
        self._reactive_limit = capacity.amount
        self._pinned_memory = self._reactive_memory = 0
        self._pinned: dict[bytes, Entry] = {}
        self._retired: dict[bytes, None] = {}
        self._reactive: dict[bytes, Entry] = {}
        self._metadata: OrderedDict[bytes, Entry] = OrderedDict()

    def __contains__(self, name: bytes) -> bool:
        return name in self._pinned or name in self._reactive

    def packet_count(self) -> int:
        return len(self.index) + sum(entry.count for entry in self.disk or ())

    # Serving

    def lookup(self, interest: Interest, now: float, for_fill: bool = False) -> Data | None:
        """Return the first packet in canonical order that satisfies an Interest, or None.

        A hit is reported to the eviction policy. `for_fill` is for another router's fill, which
        must be answered only with content of the object that it names.
        """
        stored = self.exact(interest, now)
        if stored is None and interest.can_be_prefix and not interest.name.digest:
            stored = self._by_prefix(interest, now, for_fill)
        if stored is None or (for_fill and stored.data.is_nack):
            return None
        if stored.data.name.is_metadata:
            self._metadata.move_to_end(stored.entry.name)
        elif stored.entry.reactive and not interest.name.segment:
            stored.entry.hits += 1
            self.eviction.touch(stored.entry.name)
        return stored.data

    def exact(self, interest: Interest, now: float) -> Stored | None:
        """Return a packet that has exactly an Interest's name and is fresh enough, or None."""
        stored = self.index.exact(interest, now) if interest.name.wire in self.packets else None
        return self.disk.exact(interest, now) if self.disk and not stored else stored

    def holding(self, data: Data) -> Stored | None:
        """Return the record that holds this same `Data` object. An equal copy does not count."""
        on_disk = self.disk and self.disk.last_read
        return on_disk if on_disk and on_disk.data is data else self.index.holding(data)

    def _by_prefix(self, interest: Interest, now: float, for_fill: bool) -> Stored | None:
        may_answer = partial(self._may_answer, interest, for_fill)
        found = self.index.by_prefix(interest, now)
        stored = next((each for each in found if may_answer(each.data.name, each.entry)), None)
        on_disk = self.disk.by_prefix(interest, now, may_answer) if self.disk else None
        if on_disk and (stored is None or on_disk.data.name.wire < stored.data.name.wire):
            return on_disk
        return stored

    def _may_answer(self, interest: Interest, for_fill: bool, name: Name, entry: Entry) -> bool:
        """Return whether a packet under a CanBePrefix Interest's name may be served for it."""
        if for_fill:
            return name.key == interest.name.key
        # A consumer that asks for a file's name without a version may expect metadata, and may
        # fail if it gets content.
        is_discovery = interest.name.wire == name.key != name.base
        return self.answers_discovery or entry.by_prefix or not is_discovery

    # Data that passes

    def offer(
        self, data: Data, now: float, admit: bool = True, asked: Interest | None = None
    ) -> None:
        """Handle a Data packet that passes through the router.

        If the store has a packet of that name, it is renewed. Otherwise the packet is cached if
        `admit` is true or its object is already in the reactive part. `asked` is the Interest that
        the packet answers.
        """
        name = data.name
        if name.is_metadata:
            self._keep_metadata(data, now)
            return
        if not name.segment and name.key != name.base:
            self._note_version(data)
        if self.disk and (on_disk := self.disk.get(name.wire)):
            self._renew_on_disk(self.disk, on_disk, data, now, asked)
        elif name.wire not in self.packets:
            if admit or name.base in self._reactive:
                self._cache(name.base, data, now)
        elif asked and asked.name.digest:
            self._keep_twin(data, now)
        else:
            self._renew(self.packets[name.wire], data, now)
        if asked and asked.name.wire == name.key and (held := self.packets.get(name.wire)):
            held.entry.by_prefix = True

    def _note_version(self, data: Data) -> None:
        """Mark a pin as outdated if it follows the latest version, and this one is newer."""
        if pinned := self._pinned.get(data.name.key):
            held = pinned.base
            passing = data.name.base
            pinned.outdated |= (len(passing), passing) > (len(held), held)

    def _renew(self, held: Stored, data: Data, now: float) -> None:
        """Make a new packet the answer for a name that the store already holds.

        If the content is the same, the packet just replaces the old one. If the content has
        changed, a reactive object keeps the old packet as a twin, and a pinned object is dropped.
        """
        entry = held.entry
        old = held.data
        is_kept_by_digest = entry.name not in (old.name.base, old.name.key)
        if data.wire == old.wire or (
            (data.content(), data.is_nack) == (old.content(), old.is_nack) and not is_kept_by_digest
        ):
            self._drop(held)
            self._put(entry, data, now)
        elif entry.reactive and not is_kept_by_digest:
            self._discard_one(held)
            self._cache(data.name.base, data, now)
            if data.name.segment is None:
                oldest = self.index.oldest_twin(old.name.wire, of_at_least=MAX_TWINS)
                if oldest and oldest.entry.reactive:
                    self._discard_one(oldest)
                self._keep_twin(old, held.received_at)
        elif is_kept_by_digest:
            self._cache(data.name.base, data, now)
        else:
            self._replace_changed_pin(entry, data, now)

    def _renew_on_disk(
        self, disk: DiskPins, held: Stored, data: Data, now: float, asked: Interest | None
    ) -> None:
        if (data.content(), data.is_nack) == (held.data.content(), False):
            disk.renew(held, now)
            held.entry.by_prefix |= asked is not None and asked.name.wire == data.name.key
        elif not (asked and asked.name.digest):
            self._replace_changed_pin(held.entry, data, now)

    def _replace_changed_pin(self, entry: Entry, data: Data, now: float) -> None:
        """Drop a pin whose content has changed, since new segments must not mix with old ones.

        If the new packet is the whole object, it is pinned instead.
        """
        was_pinned = self.is_pinned(entry.name)
        self._remove(entry)
        if not (was_pinned and data.name.segment is None and self.pin([data], now, entry.name)):
            self._cache(data.name.base, data, now)

    def _keep_twin(self, data: Data, now: float) -> None:
        """Cache another packet of a name that is held, to be served only by its digest."""
        if same := next(iter(self.index.with_digest(data.name.wire, data.digest())), None):
            same.fresh_until = now + data.freshness_ms / 1000
            same.entry.fresh_until = max(same.entry.fresh_until, same.fresh_until)
            return
        # A twin is kept only if that does not evict the name's first packet.
        weight = self.capacity.weight(data.content_bytes)
        first = self.packets.get(data.name.wire)
        if first and weight + first.entry.weight * first.entry.reactive <= self._room():
            self._cache(data.full_name(), data, now, in_front=False)

    def _keep_metadata(self, data: Data, now: float) -> None:
        if not (self.answers_discovery and self._room()):
            return
        if data.name.key in self._metadata:
            self._remove_metadata(data.name.key)
        entry = self._metadata[data.name.key] = Entry(data.name.key)
        entry.fresh_until = now + data.freshness_ms / 1000
        stored = entry.packets[data.name.wire] = Stored(data, entry, entry.fresh_until, False)
        self.index.add(stored)
        while len(self._metadata) > len(self._reactive) + SPARE_METADATA:
            self._remove_metadata(next(iter(self._metadata)))

    def _remove_metadata(self, name: bytes) -> None:
        self.index.remove(self._metadata.pop(name).packets.popitem()[1])

    # The reactive part

    def _cache(self, name: bytes, data: Data, now: float, in_front: bool = True) -> None:
        """Add a packet to a reactive object, which is created if the policy wants it."""
        weight = self.capacity.weight(data.content_bytes)
        room = self._room()
        if weight > room:
            return
        if entry := self._reactive.get(name):
            if held := entry.packets.get(data.name.wire):
                self._drop(held)
            self._put(entry, data, now, in_front)
            self._trim(entry, self._room_for(entry, data))
            self._evict(0)
            return
        self.eviction.capacity = room
        self.eviction.incoming = weight
        if self.eviction.wants(name, self.reactive_weight + weight > room):
            self._evict(weight)
            entry = self._reactive[name] = Entry(name, weight=weight)
            self.reactive_weight += weight
            self.eviction.admit(name, weight)
            self._put(entry, data, now, in_front)
            self._evict(0)

    def _room_for(self, entry: Entry, data: Data) -> int:
        """Return the most that a growing reactive object may weigh.

        A file that is known to be too large for the cache may use the free room, or else an eighth
        of the reactive part, so that it cannot flush the cache.
        """
        room = self._room()
        if self.capacity.weight((entry.last_segment or 0) * data.content_bytes) <= room:
            return room
        return max(room - self.reactive_weight + entry.weight, room // 8)

    def _trim(self, entry: Entry, room: int) -> None:
        """Drop the oldest packets of an object that outgrows its room, as a stream does."""
        memory = self.memory_limit - self._pinned_memory
        if entry.last_segment is None and not self.capacity.in_bytes:
            memory = min(memory, MAX_STREAM_BYTES)
        while len(entry.packets) > 1 and (
            self.capacity.weight(entry.content_bytes) > room or entry.memory_bytes > memory
        ):
            # Several at a time, because finding a dict's first key is slow after many deletions.
            for stored in list(islice(entry.packets.values(), 1 + len(entry.packets) // 256)):
                self._drop(stored)
        self._reweigh(entry)

    def _room(self) -> int:
        """Return the most that the reactive part may weigh now."""
        return min(self._reactive_limit, self.capacity.amount - self.pinned_weight)

    def _evict(self, needed: int) -> None:
        """Evict reactive objects until a further weight of `needed` fits."""
        self.eviction.capacity = room = self._room()
        self.eviction.incoming = needed
        while self._reactive and (
            self.reactive_weight + needed > room
            or self.eviction.overflows()
            or self._reactive_memory + self._pinned_memory > self.memory_limit
        ):
            self._remove(self._reactive[cast(bytes, self.eviction.victim())])

    def limit_reactive(self, limit: int) -> None:
        """Set the most that the reactive part may weigh, and evict what exceeds it."""
        self._reactive_limit = limit
        self._evict(0)

    def leave_discovery_to_producers(self) -> None:
        """Stop answering Interests for the latest version, since a pin may be of an older one."""
        self.answers_discovery = False
        for name in list(self._metadata):
            self._remove_metadata(name)

    def set_eviction(self, eviction: Eviction) -> None:
        """Change the eviction policy, and replay the cached objects and their hits to it."""
        self.eviction = eviction
        eviction.capacity = self._room()
        eviction.saving_us = USUAL_SAVING_US
        for name, entry in self._reactive.items():
            eviction.admit(name, entry.weight)
        entries = list(self._reactive.values())
        for earlier_hits in range(HANDED_OVER_HITS):
            entries = [each for each in entries if each.hits > earlier_hits]
            for entry in entries:
                eviction.touch(entry.name)

    def reactive_keys(self) -> list[bytes]:
        """Return the names of the objects in the reactive part, without their versions."""
        firsts = (next(iter(entry.packets.values())) for entry in self._reactive.values())
        return list(dict.fromkeys(stored.data.name.key for stored in firsts))

    # The pinned part

    def pin(self, packets: Sequence[Data], now: float, name: bytes | None = None) -> bool:
        """Pin a whole object, and return False if it does not fit.

        Retired and reactive objects are dropped to make room. The pin is kept under `name`, which
        by default is the object's versioned name.
        """
        name = name or packets[0].name.base
        weight = self.capacity.weight(sum(data.content_bytes for data in packets))
        if any(data.is_nack for data in packets):
            return False
        received = [self.received_at(data, now) for data in packets]
        entry = Entry(name, reactive=False, weight=weight)
        if not self._add_pin(entry, packets[0].name.base, sum(map(memory_of, packets))):
            return False
        for data, received_at in zip(packets, received, strict=True):
            self._put(entry, data, received_at)
        self._evict(0)
        return True

    def pin_on_disk(self, entry: DiskEntry) -> bool:
        """Pin an object that has been written to disk, and return False if it does not fit."""
        assert self.disk
        entry.weight = self.capacity.weight(entry.content_bytes)
        if not self._add_pin(entry, entry.base, memory=0):
            return False
        self.disk.add(entry)
        self._evict(0)
        return True

    def use_disk(self, disk: DiskPins, restored: Iterable[DiskEntry]) -> list[DiskEntry]:
        """Keep pins on disk from now on, starting with the objects that an earlier run left there.

        Those count as retired until they are pinned again. Returns the ones that do not fit.
        """
        self.disk = disk
        self.memory_limit -= disk.memory_bytes
        disk.on_damaged = self._remove
        left_out = []
        for entry in restored:
            room = self.capacity.amount - self.pinned_weight
            if self.capacity.weight(entry.content_bytes) > room or entry.name in self._pinned:
                left_out.append(entry)
            elif self.pin_on_disk(entry):
                self.retire(entry.name)
        return left_out

    def drop_from_disk(self, entries: Iterable[DiskEntry]) -> None:
        for entry in list(entries):
            self._remove(entry)

    def _add_pin(self, entry: Entry, base: bytes, memory: int) -> bool:
        """Add a pin's entry, or return False if it cannot fit.

        Other copies of the object are dropped, and so are as many retired objects as its room
        takes.
        """
        name = entry.name
        weight = entry.weight
        victims = [old] if (old := self._pinned.get(name)) else []
        room = self.capacity.amount - self.pinned_weight + (old.weight if old else 0)
        free = self.memory_limit - self._pinned_memory + (old.memory_bytes if old else 0)
        for retired in self._retired:
            if weight <= room and memory <= free:
                break
            if retired != name:
                victims.append(victim := self._pinned[retired])
                room = room + victim.weight
                free = free + victim.memory_bytes
        if weight > room or memory > free:
            return False
        copy = self._reactive.get(base)
        for victim in [*victims, *([copy] if copy else [])]:
            self._remove(victim)
        self._pinned[name] = entry
        self.pinned_weight += weight
        return True

    def received_at(self, data: Data, now: float) -> float:
        """Return when a packet arrived. Pinning one that was already cached does not refresh it."""
        stored = self.holding(data)
        return stored.received_at if stored else now

    def could_hold(self, content_bytes: int, memory_bytes: int) -> bool:
        """Return whether an object of this size would fit in the empty store."""
        fits = self.capacity.weight(content_bytes) <= self.capacity.amount
        return fits and memory_bytes <= self.memory_limit

    def pin_in_place(self, name: bytes, last_segment: int | None = None) -> bool:
        """Pin an object if all of it is already cached, and return False if it must be fetched.

        `last_segment` is taken as the object's end if none of its packets has a FinalBlockId.
        """
        if name not in self._pinned and self._retired:
            self._rename_retired(scan_name(name).key, name)
        self._retired.pop(name, None)
        if entry := self._pinned.get(name):
            if isinstance(entry, DiskEntry):
                entry.is_restored = False
            reaches_end = entry.last_segment is not None or (last_segment or 0) < entry.packet_count
            return reaches_end and not entry.outdated
        entry = self._reactive.get(name)
        if entry is None or not entry.is_whole(last_segment):
            return False
        self.eviction.remove(name)
        self._pinned[name] = self._reactive.pop(name)
        entry.reactive = False
        self.reactive_weight -= entry.weight
        self.pinned_weight += entry.weight
        self._reactive_memory -= entry.memory_bytes
        self._pinned_memory += entry.memory_bytes
        return True

    def _rename_retired(self, key: bytes, versioned: bytes) -> None:
        """Move a retired pin of an unversioned name to `versioned`, if it holds that version.

        The controller may first pin an object by its name alone, and name its version later. The
        object then need not be copied.
        """
        entry = self._pinned[key] if key in self._retired else None
        if entry and entry.base == versioned and versioned not in self._reactive:
            del self._retired[key]
            del self._pinned[key]
            entry.name = versioned
            self._pinned[versioned] = entry

    def pinned_entry(self, name: bytes) -> Entry | None:
        return self._pinned.get(name)

    def is_pinned(self, name: bytes) -> bool:
        return name in self._pinned and name not in self._retired

    def retire(self, name: bytes) -> None:
        """Unpin an object, but keep serving it until its room is needed."""
        if name in self._pinned:
            self._retired[name] = None

    def release(self) -> None:
        """Drop the retired objects, except those from an earlier run that await their new pins."""
        for name in list(self._retired):
            entry = self._pinned[name]
            if not (isinstance(entry, DiskEntry) and entry.is_restored):
                self._remove(entry)

    # Both parts

    def erase(self, prefix: Name, limit: int | None = None) -> int:
        """Drop up to `limit` packets under a prefix, even if pinned, and return their number.

        An object on disk is always dropped whole.
        """
        found = (s for name in self.index.under(prefix.wire) for s in self.index.named(name))
        if prefix.digest:
            found = (s for s in self.index.with_digest(prefix.wire, prefix.digest))
        erased = list(islice(found, limit))
        self.discard(erased)
        count = len(erased)
        for entry in self.disk.overlapping(prefix) if self.disk else ():
            if limit is None or count < limit:
                count += entry.count
                self._remove(entry)
        return count if limit is None else min(count, limit)

    def discard(self, packets: Sequence[Stored]) -> None:
        """Drop these packets. A pin that loses some of its packets is marked as outdated."""
        for stored in packets:
            if stored.data.name.is_metadata:
                self._remove_metadata(stored.entry.name)
            else:
                stored.entry.outdated = not stored.entry.reactive
                self._discard_one(stored)

    def _put(self, entry: Entry, data: Data, now: float, in_front: bool = True) -> None:
        """Add a packet to an entry and to the index. The caller updates the weight."""
        is_content = not (data.is_nack or data.name.wire.startswith(SCOPES))
        stored = Stored(data, entry, now + data.freshness_ms / 1000, is_content)
        entry.packets[data.name.wire] = stored
        self.index.add(stored, in_front)
        if stored.fresh_until > entry.fresh_until:
            entry.fresh_until = stored.fresh_until
        if data.last_segment is not None:
            entry.last_segment = data.last_segment
        self._count(entry, data.content_bytes, memory_of(data))

    def _drop(self, stored: Stored) -> None:
        """Remove a packet from its entry and the index. The caller updates the weight."""
        del stored.entry.packets[stored.data.name.wire]
        self.index.remove(stored)
        self._count(stored.entry, -stored.data.content_bytes, -memory_of(stored.data))

    def _count(self, entry: Entry, content_bytes: int, memory_bytes: int) -> None:
        entry.content_bytes += content_bytes
        entry.memory_bytes += memory_bytes
        if entry.reactive:
            self._reactive_memory += memory_bytes
        else:
            self._pinned_memory += memory_bytes

    def _reweigh(self, entry: Entry) -> None:
        weight = self.capacity.weight(entry.content_bytes)
        if entry.reactive:
            self.reactive_weight += weight - entry.weight
            self.eviction.grow(entry.name, weight)
        else:
            self.pinned_weight += weight - entry.weight
        entry.weight = weight

    def _discard_one(self, stored: Stored) -> None:
        """Remove one packet, and with it the entry if that was its last."""
        if len(stored.entry.packets) == 1:
            self._remove(stored.entry)
        else:
            self._drop(stored)
            self._reweigh(stored.entry)

    def _remove(self, entry: Entry) -> None:
        if self.disk and isinstance(entry, DiskEntry):
            self.disk.remove(entry)
        for stored in entry.packets.values():
            self.index.remove(stored)
        entry.packets.clear()  # Frees them at once: they point back at the entry.
        self._count(entry, -entry.content_bytes, -entry.memory_bytes)
        if entry.reactive:
            del self._reactive[entry.name]
            self.eviction.remove(entry.name)
            self.reactive_weight -= entry.weight
        else:
            del self._pinned[entry.name]
            self._retired.pop(entry.name, None)
            self.pinned_weight -= entry.weight
