"""Collecting an object's packets as they are fetched, and pinning it once it is complete.

A router with a store on disk writes the packets there as they arrive, so that an object may be
larger than its memory. Any other router collects them in memory.
"""

import math
import time
from typing import TYPE_CHECKING

from forecache_agent.directed.fetcher import FetchError
from forecache_agent.forwarding.forwarder import Forwarder
from forecache_agent.tables import disk_pins
from forecache_agent.tables.content_store import memory_of
from forecache_agent.tables.packet_index import Entry
from forecache_agent.wire.packets import Data

if TYPE_CHECKING:
    from forecache_agent.disk.database import Database

_WRITE_BYTES = 256 << 10  # Packets are written to disk in batches of this size.


class Draft:
    """An object that is being collected in memory, to be pinned under `name`."""

    def __init__(self, forwarder: Forwarder, name: bytes) -> None:
        self._store = forwarder.store
        self._clock = forwarder.clock
        self._name = name
        self._packets: list[Data] = []
        self._content_bytes = 0
        self._memory_bytes = 0
        self.fetched_bytes = 0
        """The content that came over the network, and not from this router's own store."""

    async def add(self, data: Data) -> None:
        """Take one packet. Raises FetchError if the object has become too large."""
        self._packets.append(data)
        self._memory_bytes += memory_of(data)
        self._count(data)

    async def pin(self, by_prefix: bool) -> bool:
        """Pin the complete object, and return False if there is no room for it."""
        self._packets.sort(key=lambda data: data.name.segment or 0)
        if not self._store.pin(self._packets, self._clock(), self._name):
            return False
        if entry := self._store.pinned_entry(self._name):
            entry.by_prefix = by_prefix
        return True

    def discard(self) -> None:
        """Free whatever the draft still holds. An object that it has pinned is not affected."""

    def _count(self, data: Data) -> None:
        self._content_bytes += data.content_bytes
        if not self._store.holding(data):
            self.fetched_bytes += data.content_bytes
        if not self._store.could_hold(self._content_bytes, self._memory_bytes):
            raise FetchError


class DiskDraft(Draft):
    """An object that is being written to disk. Its methods raise FetchError if that fails."""

    def __init__(
        self, forwarder: Forwarder, name: bytes, database: "Database", copy_of: Entry | None = None
    ) -> None:
        """Start a draft. `copy_of` is the pin in memory that it copies, if it is not a fetch."""
        super().__init__(forwarder, name)
        self._copy_of = copy_of
        self._database = database
        self._id = database.new_id()
        self._owns_rows = False
        self._unwritten: dict[int, bytes] = {}
        self._unwritten_bytes = 0
        self._first: Data | None = None
        self._count_of_packets = 0
        self._highest_segment = 0
        self._last_segment: int | None = None
        self._received_at = math.inf
        self._freshness_ms = 0
        self.needs_memory = False
        """Whether the object could not be put on disk, but might be pinned in memory."""

    async def add(self, data: Data) -> None:
        if not disk_pins.can_store(data):
            self.needs_memory = True
            raise FetchError
        self._count(data)
        self._note(data)
        row, value = disk_pins.as_row(self._id, data)
        self._unwritten[row] = value
        self._unwritten_bytes += len(value)
        if self._unwritten_bytes >= _WRITE_BYTES:
            await self._write()

    async def pin(self, by_prefix: bool) -> bool:
        """Write the rest of the object and its description, and then add it to the store."""
        if self._first is None or self._count_of_packets != self._highest_segment + 1:
            self.needs_memory = True  # Its segments have gaps, which the disk cannot represent.
            raise FetchError
        entry = disk_pins.DiskEntry(
            self._name,
            id=self._id,
            first=self._first.name,
            count=self._count_of_packets,
            content_bytes=self._content_bytes,
            last_segment=self._last_segment,
            received_at=self._received_at,
            freshness_ms=self._freshness_ms,
            by_prefix=by_prefix,
        )
        await self._write(entry.describe(time.time() - self._clock()))
        copied = self._copy_of
        if copied and (copied.outdated or self._store.pinned_entry(self._name) is not copied):
            return False  # Its content changed while it was being written.
        if not self._store.pin_on_disk(entry):
            return False
        self._owns_rows = False
        return True

    def discard(self) -> None:
        if self._owns_rows:
            self._owns_rows = False
            self._database.abandon(self._id)

    def _note(self, data: Data) -> None:
        self._count_of_packets += 1
        self._highest_segment = max(self._highest_segment, data.name.segment or 0)
        if not data.name.segment:
            self._first = data
        if data.last_segment is not None:
            self._last_segment = data.last_segment
        self._received_at = min(self._received_at, self._store.received_at(data, self._clock()))
        self._freshness_ms = max(self._freshness_ms, data.freshness_ms)

    async def _write(self, description: bytes = b"") -> None:
        packets = self._unwritten
        self._unwritten = {}
        self._unwritten_bytes = 0
        self._owns_rows = True
        if not await self._database.write(self._id, packets, description):
            self.needs_memory = True
            raise FetchError
