"""The queue of pinned objects that are waiting to be fetched."""

import asyncio
import contextlib
from collections import OrderedDict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import count
from typing import TYPE_CHECKING

from forecache_agent.directed.drafts import DiskDraft, Draft
from forecache_agent.directed.fetcher import Fetcher, FetchError, Wanted
from forecache_agent.forwarding.forwarder import Forwarder
from forecache_agent.tables.disk_pins import DiskEntry

if TYPE_CHECKING:
    from forecache_agent.disk.database import Database

__all__ = ["Filler", "Wanted"]

_OBJECTS_AT_ONCE = 8


class Filler:
    """Fetches objects, a few at a time and in the order given, and pins them in the store."""

    def __init__(
        self, forwarder: Forwarder, lifetime_ms: int = 2000, database: "Database | None" = None
    ) -> None:
        self._database = database
        self._drafts: dict[bytes, Draft] = {}  # those of the running fills
        self._forwarder = forwarder
        self._store = forwarder.store
        self._fetcher = Fetcher(forwarder, lifetime_ms)
        # Only a few objects have a task at a time. With a task for each, thousands of fills that
        # fail at once would all run in one turn of the event loop.
        self._queue: OrderedDict[bytes, tuple[int, Wanted]] = OrderedDict()
        self._running: dict[bytes, tuple[int, asyncio.Task[None]]] = {}
        self._fill_numbers = count()  # Each fill is numbered as it joins the queue.
        self._progress = asyncio.Event()
        self._failed: set[bytes] = set()  # the objects whose last fill failed

    def fill(self, objects: Iterable[Wanted]) -> None:
        """Pin these objects. Those that the store lacks are queued to be fetched."""
        for wanted in objects:
            if self._store.pin_in_place(wanted.name, wanted.last_segment):
                self._record_by_prefix(wanted)
                if not self._belongs_on_disk(wanted.name):
                    continue
            if wanted.name not in self._running and wanted.name not in self._queue:
                self._failed.discard(wanted.name)
                self._queue[wanted.name] = next(self._fill_numbers), wanted
        self._start_more()

    def cancel(self, objects: Iterable[bytes]) -> None:
        """Stop the queued or running fills of these objects."""
        for name in objects:
            self._queue.pop(name, None)
            self._failed.discard(name)
            if name in self._running:
                self._running.pop(name)[1].cancel()
            if name in self._drafts:  # A purge must not wait for the task to end.
                self._drafts.pop(name).discard()
        self._start_more()

    def unfinished(self) -> list[bytes]:
        """Return the objects whose fills are waiting or under way."""
        return [*self._queue, *self._running]

    def has_failed(self, name: bytes) -> bool:
        """Return whether an object's last fill failed, and no other has been queued since."""
        return name in self._failed

    async def measure(self, name: bytes) -> int:
        """Ask the network for an object's size, storing nothing. Returns 0 if it is not found."""
        return await self._fetcher.measure(name)

    def limit(self, mbps: float) -> None:
        """Limit the rate of all fills together, in Mbit/s. 0 removes the limit."""
        self._fetcher.pace.mbps = mbps

    def close(self) -> None:
        self.cancel(self.unfinished())

    async def settled(self) -> None:
        """Return when the fills that are under way or waiting now have ended."""
        later = next(self._fill_numbers)
        # Fills start in the order of their numbers, so the oldest is always among those running.
        while any(number < later for number, _ in self._running.values()):
            self._progress.clear()
            await self._progress.wait()

    def _start_more(self) -> None:
        while self._queue and len(self._running) < _OBJECTS_AT_ONCE:
            name, (number, wanted) = self._queue.popitem(last=False)
            task = asyncio.create_task(self._fill(wanted))
            task.add_done_callback(partial(self._on_ended, name))
            self._running[name] = number, task
        self._progress.set()

    def _on_ended(self, name: bytes, task: asyncio.Task[None]) -> None:
        if name in self._running and self._running[name][1] is task:
            del self._running[name]
            self._start_more()

    async def _fill(self, wanted: Wanted) -> None:
        if self._store.pin_in_place(wanted.name, wanted.last_segment):
            self._record_by_prefix(wanted)
            await self._move_to_disk(wanted.name)
            return
        counters = self._forwarder.counters
        if draft := await self._fetch_and_pin(wanted):
            counters.fills += 1
            counters.fill_bytes += draft.fetched_bytes
        else:
            counters.fill_failures += 1
            self._failed.add(wanted.name)

    async def _fetch_and_pin(self, wanted: Wanted, may_use_disk: bool = True) -> Draft | None:
        """Pin an object, and return its finished draft, or None on failure.

        If its source router fails, the origin is tried. If the disk fails, memory is tried.
        """
        name = wanted.name
        draft = Draft(self._forwarder, name)
        if may_use_disk and self._database and self._database.is_writable:
            draft = DiskDraft(self._forwarder, name, self._database)
        try:
            with self._drafting(name, draft):
                known = await self._fetcher.fetch(wanted, draft.add)
                return draft if await draft.pin(known.by_prefix) else None
        except FetchError:
            if isinstance(draft, DiskDraft) and draft.needs_memory:
                return await self._fetch_and_pin(wanted, may_use_disk=False)
            if wanted.source:
                return await self._fetch_and_pin(replace(wanted, source=b""), may_use_disk)
            return None

    def _belongs_on_disk(self, name: bytes) -> bool:
        """Return whether a pin is in memory, although the disk could take it now."""
        if self._database is None or isinstance(self._store.pinned_entry(name), DiskEntry):
            return False
        return self._database.is_writable

    async def _move_to_disk(self, name: bytes) -> None:
        """Write out a pin that is in memory, because it was cached before or the disk was full."""
        entry = self._store.pinned_entry(name)
        if not (entry and self._database and self._belongs_on_disk(name)):
            return
        draft = DiskDraft(self._forwarder, name, self._database, copy_of=entry)
        with contextlib.suppress(FetchError), self._drafting(name, draft):
            for stored in list(entry.packets.values()):
                await draft.add(stored.data)
            await draft.pin(entry.by_prefix)

    @contextlib.contextmanager
    def _drafting(self, name: bytes, draft: Draft) -> Iterator[None]:
        self._drafts[name] = draft
        try:
            yield
        finally:
            draft.discard()
            if self._drafts.get(name) is draft:
                del self._drafts[name]

    def _record_by_prefix(self, wanted: Wanted) -> None:
        """Let the pinned object answer Interests for its bare name, if its producer does so."""
        if wanted.by_prefix and (entry := self._store.pinned_entry(wanted.name)):
            entry.by_prefix = True
