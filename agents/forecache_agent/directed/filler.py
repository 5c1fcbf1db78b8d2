"""The queue of pinned objects that are waiting to be fetched."""

import asyncio
from collections import OrderedDict
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import count

from forecache_agent.directed.fetcher import Fetcher, FetchError, Wanted
from forecache_agent.forwarding.forwarder import Forwarder
from forecache_agent.tables.content_store import memory_of
from forecache_agent.wire.packets import Data

__all__ = ["Filler", "Wanted"]

_OBJECTS_AT_ONCE = 8


class Filler:
    """Fetches objects, a few at a time and in the order given, and pins them in the store."""

    def __init__(self, forwarder: Forwarder, lifetime_ms: int = 2000) -> None:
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
            elif wanted.name not in self._running and wanted.name not in self._queue:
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
        """Pin an object from its source router, or from the origin if that fails."""
        counters = self._forwarder.counters
        for source in dict.fromkeys((wanted.source, b"")):
            try:
                fetched_bytes = await self._fetch_and_pin(replace(wanted, source=source))
            except FetchError:
                continue
            counters.fills += 1
            counters.fill_bytes += fetched_bytes
            return
        counters.fill_failures += 1
        self._failed.add(wanted.name)

    async def _fetch_and_pin(self, wanted: Wanted) -> int:
        """Return the bytes of content that came over the network, or raise FetchError."""
        packets: list[Data] = []
        content_bytes = 0
        memory_bytes = 0

        async def collect(data: Data) -> None:
            nonlocal content_bytes, memory_bytes
            packets.append(data)
            content_bytes += data.content_bytes
            memory_bytes += memory_of(data)
            if not self._store.could_hold(content_bytes, memory_bytes):
                raise FetchError

        known = await self._fetcher.fetch(wanted, collect)
        packets.sort(key=lambda data: data.name.segment or 0)
        is_held = self._store.index.holding
        fetched_bytes = sum(data.content_bytes for data in packets if not is_held(data))
        if not self._store.pin(packets, self._forwarder.clock(), wanted.name):
            raise FetchError
        self._record_by_prefix(replace(known, name=wanted.name))
        return fetched_bytes

    def _record_by_prefix(self, wanted: Wanted) -> None:
        """Let the pinned object answer Interests for its bare name, if its producer does so."""
        if wanted.by_prefix and (entry := self._store.pinned_entry(wanted.name)):
            entry.by_prefix = True
