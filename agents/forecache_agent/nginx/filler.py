"""Having nginx fetch the objects that the controller has pinned."""

import asyncio
import contextlib
from collections import deque
from collections.abc import Callable, Iterable

from forecache_agent.counting.counters import Counters
from forecache_agent.nginx.disk import PinnedPart, ReactivePart, Space
from forecache_agent.nginx.process import Nginx
from forecache_agent.nginx.site import node_id
from forecache_agent.nginx.state import State

_OBJECTS_AT_ONCE = 4
_TIMEOUT_S = 3600  # nginx gives up far sooner on an origin that has stalled.


class Filler:
    """A fill is a HEAD request. nginx fetches and stores the whole object, and then hangs up."""

    def __init__(
        self,
        nginx: Nginx,
        parts: tuple[PinnedPart, ReactivePart],
        space: Space,
        counters: Counters,
        state: Callable[[], State],
    ) -> None:
        self._nginx, (self._pinned, self._reactive) = nginx, parts
        self._space, self._counters, self._state = space, counters, state
        self._queue, self._due = deque[bytes](), set[bytes]()
        self._workers: set[asyncio.Task[None]] = set()
        self._free_at = 0.0  # when the limit on fills lets the next one start

    def fill(self, urls: Iterable[bytes]) -> None:
        """In this order, but those that the reactive part holds cost nothing, and go first."""
        for url in urls:
            if url not in self._due:
                self._due.add(url)
                (self._queue.appendleft if self._reactive.forget(url) else self._queue.append)(url)
        self._workers = {worker for worker in self._workers if not worker.done()}
        for _ in range(min(len(self._queue), _OBJECTS_AT_ONCE - len(self._workers))):
            self._workers.add(asyncio.create_task(self._work()))

    async def settled(self) -> None:
        if self._workers:
            await asyncio.wait(self._workers)

    def close(self) -> None:
        for worker in self._workers:
            worker.cancel()

    async def _work(self) -> None:
        while self._queue:
            url = self._queue.popleft()
            if self._is_lacking(url) and self._reactive.holds(url):
                await self._ask(url, "own")
            if self._is_lacking(url):
                await self._fetch(url)
            self._reactive.remove(url)
            self._due.discard(url)
            await asyncio.sleep(0)

    def _is_lacking(self, url: bytes) -> bool:
        return url in self._state().pins and not self._pinned.holds(url)

    async def _fetch(self, url: bytes) -> None:
        """By way of its source or the caches toward the origin, and failing that, straight."""
        pin = self._state().pins[url]
        await self._wait_for_turn(pin.size_bytes)
        if not self._is_lacking(url):
            return
        for lane in node_id(pin.source) if pin.source else "direct", "origin":
            has_room = not self._space.is_full and pin.size_bytes < self._space.spare_bytes()
            status, size_bytes = await self._ask(url, lane) if has_room else (0, 0)
            if status == 200 and self._pinned.holds(url):
                self._counters.fills += 1
                self._counters.fill_bytes += size_bytes or pin.size_bytes
                self._charge(size_bytes - pin.size_bytes)
                return
            if status not in (421, 502, 504):
                break
        self._counters.fill_failures += 1

    async def _ask(self, url: bytes, lane: str) -> tuple[int, int]:
        """The status and the length of the reply, each 0 if it has none."""
        with contextlib.suppress(OSError, ValueError, IndexError):
            first, *headers = (
                await self._nginx.request("HEAD", url, lane, _TIMEOUT_S)
            ).splitlines()
            lengths = (h[15:] for h in headers if h.lower().startswith(b"content-length:"))
            return int(first.split()[1]), int(next(lengths, b"0"))
        return 0, 0

    async def _wait_for_turn(self, size_bytes: int) -> None:
        """nginx fetches each object at full speed, so the limit holds from one to the next."""
        clock = asyncio.get_running_loop().time
        while self._state().reaction.fill_mbps and (wait_s := self._free_at - clock()) > 0:
            await asyncio.sleep(min(wait_s, 0.5))
        self._free_at = clock()
        self._charge(size_bytes)

    def _charge(self, size_bytes: int) -> None:
        if mbps := self._state().reaction.fill_mbps:
            self._free_at += size_bytes * 8e-6 / mbps
