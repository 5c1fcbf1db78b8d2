"""Fetching one object, as a consumer inside the agent.

Producers differ in which Interests they answer. The controller therefore describes how consumers
fetched each object: its version, its last segment and its forwarding hints. The fetcher sends the
same Interests. If it is given only a name, it discovers the rest as a consumer would.
"""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace
from itertools import count

from forecache_agent.directed.fill_window import LARGEST_SIZE, Pace, Window
from forecache_agent.faces.face import Face, Kind
from forecache_agent.forwarding.forwarder import Forwarder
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

_TRIES = 3
_MAX_SIZE_BYTES = 1 << 50

Sink = Callable[[Data], Awaitable[None]]
"""A function that takes an object's packets, in any order. It may raise FetchError to stop."""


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


class FetchError(Exception):
    """A packet of the object could not be fetched, or the object does not fit in the store."""


class Fetcher:
    """Sends the Interests for objects, within one congestion window and one limit on their rate.

    The Interests are labelled as fills, so other routers neither count them as demand nor cache the
    answers.
    """

    def __init__(self, forwarder: Forwarder, lifetime_ms: int) -> None:
        self._forwarder = forwarder
        self._store = forwarder.store
        self._lifetime_ms = lifetime_ms
        self._face = forwarder.add_face(Face(Kind.FILLER, self._receive))
        # Who waits for each Interest, by its name and CanBePrefix. Fills may ask the same thing.
        self._waiting: dict[tuple[bytes, bool], list[asyncio.Future[link_protocol.Frame]]] = {}
        self._window = Window()
        self.pace = Pace()

    async def fetch(self, wanted: Wanted, sink: Sink) -> Wanted:
        """Pass every packet of an object to `sink`, or raise FetchError.

        Returns the object's description, completed by any discovery.
        """
        known, first = await self._first_packet(wanted)
        await sink(first)
        if first.name.segment is not None:
            await self._fetch_other_segments(known, first, sink)
        return known

    async def measure(self, name: bytes) -> int:
        """Return an object's size from its first and last segments, or 0 if it cannot be found."""
        try:
            known, first = await self._discover(Wanted(name))
        except FetchError:
            return 0
        if first.name.segment is None:
            return max(first.content_bytes, 1)
        if (last := first.last_segment) is None:
            return 0
        sizes = {first.name.segment: first.content_bytes}
        for number in {0, last} - sizes.keys():
            if (data := await self._get_packet(names.segment(known.name, number), known)) is None:
                return 0
            sizes[number] = data.content_bytes
        return min(max(sizes[0] * last + sizes[last], 1), _MAX_SIZE_BYTES)

    async def _first_packet(self, wanted: Wanted) -> tuple[Wanted, Data]:
        """Fetch one packet of an object. Returns its completed description, and the packet."""
        if not wanted.described:
            return await self._discover(wanted)
        name = wanted.name if wanted.last_segment is None else names.segment(wanted.name, 0)
        first = await self._get_packet(name, wanted)
        if first is None and wanted.by_prefix:  # Some producers answer only by prefix.
            first = await self._ask_once(scan_name(name).key, wanted, by_prefix=True)
        if first is None or first.name.base != scan_name(name).base:
            raise FetchError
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
        raise FetchError

    async def _fetch_other_segments(self, wanted: Wanted, first: Data, sink: Sink) -> None:
        """Fetch all the segments of an object but the one in `first`.

        The last segment is the one that a FinalBlockId names, or else the last that consumers were
        seen to fetch.
        """
        numbers = (number for number in count() if number != first.name.segment)
        last = wanted.last_segment if first.last_segment is None else first.last_segment

        async def fetch_segments() -> None:
            nonlocal last
            for number in numbers:
                if last is not None and number > last:
                    return
                data = await self._get_packet(names.segment(wanted.name, number), wanted)
                if data is None:
                    raise FetchError
                last = last if data.last_segment is None else data.last_segment
                await sink(data)

        try:
            async with asyncio.TaskGroup() as tasks:
                # If the last segment is unknown, one task runs, so as not to ask past the end.
                for _ in range(min((last or 0) + 1, LARGEST_SIZE)):
                    tasks.create_task(fetch_segments())
        except* FetchError:
            raise FetchError from None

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
        stored = self._store.exact(interest, self._forwarder.clock())
        return stored.data if stored and not stored.data.is_nack else None

    def _interest(self, name: bytes, wanted: Wanted, by_prefix: bool = False) -> Interest:
        return scan_interest(
            make_interest(name, self._lifetime_ms, by_prefix, wanted.must_be_fresh, wanted.hints)
        )

    async def _ask_once(self, name: bytes, wanted: Wanted, by_prefix: bool = False) -> Data | None:
        """Send one Interest, and return the answer, or None if no cacheable Data came."""
        interest = self._interest(name, wanted, by_prefix)
        async with self.pace.turn() as charge:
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
