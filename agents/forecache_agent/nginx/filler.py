"""Having nginx fetch the objects that the controller has pinned."""

import asyncio
import contextlib
from collections import deque
from collections.abc import Callable, Iterable

from forecache_agent.counting.counters import Counters
from forecache_agent.nginx.cache import Cache
from forecache_agent.nginx.process import Nginx, Reply
from forecache_agent.nginx.site import SLICE_BYTES, node_id
from forecache_agent.nginx.state import State
from forecache_agent.nginx.steering import DIRECT, ORIGIN

_OBJECTS_AT_ONCE = 4


class Filler:
    """A fill is a HEAD request. nginx fetches and stores the whole object, and then hangs up.

    If the object turns out to be kept in slices, there is one more request for each.
    """

    def __init__(
        self,
        nginx: Nginx,
        cache: Cache,
        counters: Counters,
        state: Callable[[], State],
        catch_up: Callable[[], None],
    ) -> None:
        """`catch_up` brings the cache's account up to date with what nginx has stored."""
        self._nginx = nginx
        self._cache = cache
        self._counters = counters
        self._state = state
        self._catch_up = catch_up
        self._queue = deque[bytes]()
        self._due = set[bytes]()
        self._workers: set[asyncio.Task[None]] = set()
        self._free_at = 0.0  # when the limit on fills lets the next one start

    def fill(self, urls: Iterable[bytes]) -> None:
        """Fetch those of these pins that the cache lacks, in this order."""
        for url in self._cache.store.lacking(urls):
            if url not in self._due:
                self._due.add(url)
                self._queue.append(url)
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
        await self._cache.is_known.wait()
        while self._queue:
            url = self._queue.popleft()
            # An object that could not be stored a moment ago is left until a client brings it.
            if self._is_lacking(url) and (url, False) not in self._cache.unstored:
                await self._fetch(url)
            self._due.discard(url)
            await asyncio.sleep(0)

    def _is_lacking(self, url: bytes) -> bool:
        return url in self._state().pins and not self._cache.store.is_whole(url)

    async def _fetch(self, url: bytes) -> None:
        """By way of its source or the caches toward the origin, and failing that, straight."""
        pin = self._state().pins[url]
        space = self._cache.space
        await self._wait_for_turn(pin.size_bytes)
        if not self._is_lacking(url):
            return
        for lane in node_id(pin.source) if pin.source else DIRECT, ORIGIN:
            if space.is_full or pin.size_bytes >= space.spare_bytes():
                break
            reply = await self._fetch_by(url, lane)
            if self._cache.store.is_whole(url):
                length = reply.headers.get(b"content-length", b"")
                size_bytes = int(length) if length.isdigit() else pin.size_bytes
                self._counters.fills += 1
                self._counters.fill_bytes += size_bytes
                self._charge(size_bytes - pin.size_bytes)
                return
            if reply.status != 421:  # That is how a neighbour with an older agent refuses.
                break
        self._counters.fill_failures += url in self._state().pins

    async def _fetch_by(self, url: bytes, lane: str) -> Reply:
        reply = await self._ask(url, lane)
        for offset in self._cache.store.missing_slices(url):
            part = f"Range: bytes={offset}-{offset + SLICE_BYTES - 1}\r\n"
            if url not in self._state().pins or (await self._ask(url, lane, part)).status != 206:
                break
        return reply

    async def _ask(self, url: bytes, lane: str, headers: str = "") -> Reply:
        reply = Reply(0, {}, b"")
        with contextlib.suppress(OSError):
            reply = await self._nginx.fill(url, lane, headers)
        self._catch_up()
        return reply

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
