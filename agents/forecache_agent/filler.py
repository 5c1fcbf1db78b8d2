"""Fetching the objects that the controller has pinned."""

import asyncio
from collections.abc import Iterable

from forecache_agent import link
from forecache_agent.face import Face, Kind
from forecache_agent.forwarder import Forwarder
from forecache_agent.packets import Data, make_interest, scan_data, scan_interest
from forecache_proto import names

_OBJECTS_AT_ONCE = 8
_SEGMENTS_AT_ONCE = 4
_TRIES = 3


class Filler:
    """A consumer inside the agent. Its Interests travel in the fill lane."""

    def __init__(self, forwarder: Forwarder, lifetime_ms: int = 2000) -> None:
        self._forwarder, self._store, self._lifetime_ms = forwarder, forwarder.store, lifetime_ms
        self._face = forwarder.add_face(Face(Kind.FILLER, self._receive))
        self._waiting: dict[tuple[bytes, bool], asyncio.Future[Data | None]] = {}
        self._tasks: dict[bytes, asyncio.Task[None]] = {}
        self._turns = asyncio.Semaphore(_OBJECTS_AT_ONCE)

    def fill(self, keys: Iterable[bytes]) -> None:
        """Fetch those of these objects that are missing or outdated."""
        for key in keys:
            if not self._store.pin_in_place(key) and key not in self._tasks:
                held = self._store.is_pinned(key)
                self._tasks[key] = asyncio.create_task(self._fill(key, fresh=held))

    def cancel(self, keys: Iterable[bytes]) -> None:
        for key in keys:
            if task := self._tasks.pop(key, None):
                task.cancel()

    def close(self) -> None:
        self.cancel(list(self._tasks))

    async def settled(self) -> None:
        """Returns when the fills that are under way now have ended."""
        if self._tasks:
            await asyncio.wait(list(self._tasks.values()))

    async def _fill(self, key: bytes, fresh: bool) -> None:
        async with self._turns:
            packets = await self._fetch(key, fresh)
        del self._tasks[key]
        counters = self._forwarder.counters
        if packets and self._store.pin(packets, self._forwarder.clock(), key):
            counters.fills += 1
            counters.fill_bytes += sum(data.content_bytes for data in packets)
        else:
            counters.fill_failures += 1

    async def _fetch(self, key: bytes, fresh: bool) -> list[Data] | None:
        """Every packet of an object, whether it is one packet, segmented, or versioned too."""
        for name, by_prefix in ((key, True), (key, False), (names.segment(key, 0), False)):
            first = await self._express(name, by_prefix, fresh)
            if first is not None and first.name.key == key:
                return [first] if first.name.segment is None else await self._segments(first, fresh)
        return None

    async def _segments(self, first: Data, fresh: bool) -> list[Data] | None:
        found = {first.name.segment or 0: first}
        last, size, index = first.last_segment, len(first.wire), 0
        while last is None or index <= last:
            # Until a segment says which is the last, asking ahead could ask past the end.
            stop = index + 1 if last is None else min(index + _SEGMENTS_AT_ONCE, last + 1)
            wanted = [number for number in range(index, stop) if number not in found]
            asks = (self._segment(names.segment(first.name.base, n), fresh) for n in wanted)
            for number, data in zip(wanted, await asyncio.gather(*asks), strict=True):
                if data is None or (size := size + len(data.wire)) > self._store.memory_limit:
                    return None
                found[number] = data
                last = data.last_segment if last is None else last
            index = stop
        return [found[number] for number in sorted(found)]

    async def _segment(self, name: bytes, fresh: bool) -> Data | None:
        for _ in range(_TRIES):
            if data := await self._express(name, False, fresh):
                return data
        return None

    async def _express(self, name: bytes, by_prefix: bool, fresh: bool) -> Data | None:
        answer = self._waiting[name, by_prefix] = asyncio.Future[Data | None]()
        self._forwarder.receive(
            self._face, make_interest(name, self._lifetime_ms, by_prefix, fresh)
        )
        try:
            async with asyncio.timeout(self._lifetime_ms / 1000):
                return await answer
        except TimeoutError:
            return None
        finally:
            if self._waiting.get((name, by_prefix)) is answer:
                del self._waiting[name, by_prefix]

    def _receive(self, wire: bytes) -> None:
        frame = link.scan_frame(wire)
        if frame.nack is not None:
            interest = scan_interest(frame.packet)
            data, keys = None, [(interest.name.wire, interest.can_be_prefix)]
        else:
            data = scan_data(frame.packet)
            keys = [(data.name.wire, False), (data.name.key, True)]
            # Another object may answer a prefix. Each waiter sees that, and asks more exactly.
            keys += [(prefix, True) for prefix in names.prefixes(data.name.key)[1:]]
        for key in keys:
            if (answer := self._waiting.get(key)) and not answer.done():
                answer.set_result(None if frame.no_cache else data)
