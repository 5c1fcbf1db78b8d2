"""Fetching the objects that the controller has pinned.

Producers differ in which Interests they answer. The controller therefore describes how consumers
fetched each object: its version, its last segment and its forwarding hints. The filler sends the
same Interests. If it is given only a name, it discovers the rest as a consumer would.
"""

import asyncio
from collections import OrderedDict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import count

from forecache_agent.directed.fill_window import LARGEST_SIZE, Pace, Window
from forecache_agent.faces.face import Face, Kind
from forecache_agent.forwarding.forwarder import Forwarder
from forecache_agent.tables.content_store import memory_of
from forecache_agent.wire import link_protocol
from forecache_agent.wire.packets import (
    Data,
    Interest,
    announced_version,
    make_interest,
    scan_data,
    scan_interest,
    scan_name,
)
from forecache_proto import names

_OBJECTS_AT_ONCE = 8
_TRIES = 3


@dataclass(frozen=True)
class Wanted:
    """An object to pin, and how to fetch it. The fields follow `Fetch` in control.proto."""

    name: bytes  # including the version, if one is known
    described: bool = False  # False if only the name is known, so the rest must be discovered
    last_segment: int | None = None
    hints: tuple[bytes, ...] = ()
    must_be_fresh: bool = False
    by_prefix: bool = False
    source: bytes = b""  # the router to try before the origin


class _FillError(Exception):
    """A packet of the object could not be fetched, or the object does not fit in the store."""


class Filler:
    """A consumer inside the agent, which fetches objects and pins them in the content store.

    Its Interests are labelled as fills, so other routers neither count them as demand nor cache the
    answers.
    """

    def __init__(self, forwarder: Forwarder, lifetime_ms: int = 2000) -> None:
        self._forwarder = forwarder
        self._store = forwarder.store
        self._lifetime_ms = lifetime_ms
        self._face = forwarder.add_face(Face(Kind.FILLER, self._receive))
        # Who waits for each Interest, by its name and CanBePrefix. Fills may ask the same thing.
        self._waiting: dict[tuple[bytes, bool], list[asyncio.Future[link_protocol.Frame]]] = {}
        # Only a few objects have a task at a time. With a task for each, thousands of fills that
        # fail at once would all run in one turn of the event loop.
        self._queue: OrderedDict[bytes, tuple[int, Wanted]] = OrderedDict()
        self._running: dict[bytes, tuple[int, asyncio.Task[None]]] = {}
        self._fill_numbers = count()  # Each fill is numbered as it joins the queue.
        self._progress = asyncio.Event()
        self._window = Window()
        self._pace = Pace()

    def fill(self, objects: Iterable[Wanted]) -> None:
        """Pin these objects. Those that the store lacks are queued to be fetched."""
        for wanted in objects:
            if self._store.pin_in_place(wanted.name, wanted.last_segment):
                self._record_by_prefix(wanted)
            elif wanted.name not in self._running and wanted.name not in self._queue:
                self._queue[wanted.name] = next(self._fill_numbers), wanted
        self._start_more()

    def cancel(self, objects: Iterable[bytes]) -> None:
        """Stop the queued or running fills of these objects."""
        for name in objects:
            self._queue.pop(name, None)
            if name in self._running:
                self._running.pop(name)[1].cancel()
        self._start_more()

    def limit(self, mbps: float) -> None:
        """Limit the rate of all fills together, in Mbit/s. 0 removes the limit."""
        self._pace.mbps = mbps

    def close(self) -> None:
        self.cancel([*self._queue, *self._running])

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
        counters = self._forwarder.counters
        name = wanted.name
        try:
            wanted, packets = await self._fetch(wanted)
            is_held = self._store.index.holding
            fetched_bytes = sum(data.content_bytes for data in packets if not is_held(data))
            if not self._store.pin(packets, self._forwarder.clock(), name):
                raise _FillError
        except _FillError:
            counters.fill_failures += 1
        else:
            self._record_by_prefix(replace(wanted, name=name))
            counters.fills += 1
            counters.fill_bytes += fetched_bytes

    async def _fetch(self, wanted: Wanted) -> tuple[Wanted, list[Data]]:
        """Fetch a whole object from its source router, or from the origin if that fails.

        Returns the object's description, completed by any discovery, and its packets in order.
        """
        try:
            known, first = await self._first_packet(wanted)
            return known, [first] if first.name.segment is None else await self._all_segments(
                known, first
            )
        except _FillError:
            if not wanted.source:
                raise
        return await self._fetch(replace(wanted, source=b""))

    def _record_by_prefix(self, wanted: Wanted) -> None:
        """Let the pinned object answer Interests for its bare name, if its producer does so."""
        if wanted.by_prefix and (entry := self._store.pinned_entry(wanted.name)):
            entry.by_prefix = True

    async def _first_packet(self, wanted: Wanted) -> tuple[Wanted, Data]:
        """Fetch one packet of an object, and return it after the object's completed description."""
        if not wanted.described:
            return await self._discover(wanted)
        name = wanted.name if wanted.last_segment is None else names.segment(wanted.name, 0)
        first = await self._get_packet(name, wanted)
        if first is None and wanted.by_prefix:  # Some producers answer only by prefix.
            first = await self._ask_once(scan_name(name).key, wanted, by_prefix=True)
        if first is None or first.name.base != scan_name(name).base:
            raise _FillError
        return wanted, first

    async def _discover(self, wanted: Wanted) -> tuple[Wanted, Data]:
        """Find an object of which only the name is known, and return its description and a packet.

        This asks for the name as a prefix, then for exactly that name, and then for its segment 0.
        If the answer is metadata that names the latest version, that version is fetched.
        """
        key = wanted.name
        wanted = replace(wanted, must_be_fresh=self._store.is_pinned(key))
        for name, by_prefix in ((key, True), (key, False), (names.segment(key, 0), False)):
            first = await self._ask_once(name, wanted, by_prefix)
            if first and first.name.is_metadata and (latest := announced_version(first)):
                by_prefix = False
                first = await self._ask_once(names.segment(latest, 0), wanted)
            if first and first.name.key == key:
                return replace(wanted, name=first.name.base, by_prefix=by_prefix), first
        raise _FillError

    async def _all_segments(self, wanted: Wanted, first: Data) -> list[Data]:
        """Fetch the other segments of an object, and return all of them in order.

        The last segment is the one that a FinalBlockId names, or else the last that consumers were
        seen to fetch.
        """
        found = {first.name.segment or 0: first}
        numbers = count()
        last = wanted.last_segment if first.last_segment is None else first.last_segment
        content_bytes = first.content_bytes
        memory_bytes = memory_of(first)

        async def fetch_segments() -> None:
            nonlocal last, content_bytes, memory_bytes
            for number in numbers:
                if last is not None and number > last:
                    return
                if number in found:
                    continue
                if not (data := await self._get_packet(names.segment(wanted.name, number), wanted)):
                    raise _FillError
                found[number] = data
                last = last if data.last_segment is None else data.last_segment
                content_bytes += data.content_bytes
                memory_bytes += memory_of(data)
                if not self._store.could_hold(content_bytes, memory_bytes):
                    raise _FillError

        try:
            async with asyncio.TaskGroup() as tasks:
                # If the last segment is unknown, one task runs, so as not to ask past the end.
                for _ in range(min((last or 0) + 1, LARGEST_SIZE)):
                    tasks.create_task(fetch_segments())
        except* _FillError:
            raise _FillError from None
        return [found[number] for number in sorted(found)]

    async def _get_packet(self, name: bytes, wanted: Wanted) -> Data | None:
        """Return a packet from this router's store or else from the network, or None on failure."""
        if held := self._stored_copy(self._interest(name, wanted)):
            return held
        for _ in range(1 if wanted.source else _TRIES):
            if data := await self._ask_once(name, wanted):
                return data
        return None

    def _stored_copy(self, interest: Interest) -> Data | None:
        if interest.name.base != interest.name.key:  # A version's content never changes.
            interest.must_be_fresh = False
        stored = self._store.index.exact(interest, self._forwarder.clock())
        return stored.data if stored and not stored.data.is_nack else None

    def _interest(self, name: bytes, wanted: Wanted, by_prefix: bool = False) -> Interest:
        return scan_interest(
            make_interest(name, self._lifetime_ms, by_prefix, wanted.must_be_fresh, wanted.hints)
        )

    async def _ask_once(self, name: bytes, wanted: Wanted, by_prefix: bool = False) -> Data | None:
        """Send one Interest, and return the answer, or None if no cacheable Data came."""
        interest = self._interest(name, wanted, by_prefix)
        async with self._pace.turn() as charge:
            frame = await self._exchange(interest, wanted.source)
            charge(len(frame.packet) if frame and frame.nack is None else 0)
        if frame is None or frame.nack is not None or frame.no_cache:
            return None
        return None if (data := scan_data(frame.packet)).is_nack else data

    async def _exchange(self, interest: Interest, source: bytes) -> link_protocol.Frame | None:
        """Send an Interest within the window, and return the Data or Nack, or None on a timeout."""
        by_prefix = interest.can_be_prefix
        lane = link_protocol.FILL + source
        key = (interest.name.wire, by_prefix)
        number = await self._window.enter()
        congested = True  # A timeout counts as congestion.
        answer = asyncio.Future[link_protocol.Frame]()
        self._waiting.setdefault(key, []).append(answer)
        try:
            self._forwarder.receive(self._face, link_protocol.frame_interest(interest.wire, lane))
            async with asyncio.timeout(self._lifetime_ms / 1000):
                frame = await answer
            congested = bool(frame.congestion_mark) or frame.nack == link_protocol.Reason.CONGESTION
        except TimeoutError:
            return None
        finally:
            self._window.leave(number, congested)
            self._waiting[key].remove(answer)
            if not self._waiting[key]:
                del self._waiting[key]
        return frame

    def _receive(self, wire: bytes) -> None:
        """Hand a frame from the forwarder to the fills that are waiting for it."""
        frame = link_protocol.scan_frame(wire)
        if frame.nack is not None:
            interest = scan_interest(frame.packet)
            keys = [(interest.name.wire, interest.can_be_prefix)]
        else:
            name = scan_data(frame.packet).name.wire
            # An Interest by prefix may be answered by another object than the one wanted. The fill
            # then notices the wrong name, and asks again more exactly.
            keys = [(name, False), *((prefix, True) for prefix in names.prefixes(name))]
        for key in keys:
            for answer in self._waiting.get(key, ()):
                if not answer.done():
                    answer.set_result(frame)
