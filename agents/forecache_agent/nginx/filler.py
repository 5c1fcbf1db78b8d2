"""Making nginx fetch the objects that the controller has pinned."""

import asyncio
import contextlib
from collections import deque
from collections.abc import Callable, Iterable

from forecache_agent.counting.counters import Counters
from forecache_agent.nginx.cache import Cache
from forecache_agent.nginx.process import Nginx, Reply
from forecache_agent.nginx.site import SLICE_BYTES, node_id
from forecache_agent.nginx.state import NodePlan
from forecache_agent.nginx.steering import DIRECT, ORIGIN

_OBJECTS_AT_ONCE = 4
_MOST_DIGITS = 15  # in an object's size


class Filler:
    """Fetches missing pins, a few at a time, by sending requests to this node's own nginx.

    A fill is a HEAD request, for which nginx fetches and stores the whole object but sends the
    agent no body. If the object turns out to be stored in slices, each slice needs one more
    request.
    """

    def __init__(
        self,
        nginx: Nginx,
        cache: Cache,
        counters: Counters,
        state: Callable[[], NodePlan],
        catch_up: Callable[[], None],
    ) -> None:
        self._nginx = nginx
        self._cache = cache
        self._counters = counters
        self._state = state
        self._catch_up = catch_up  # indexes the files that nginx has just stored
        self._queue = deque[bytes]()
        self._due = set[bytes]()  # the URLs that are queued or being fetched
        self._failed = set[bytes]()  # the pins whose last fill failed
        self._workers: set[asyncio.Task[None]] = set()
        self._free_at = 0.0  # when the limit on fills lets the next one start

    def fill(self, urls: Iterable[bytes]) -> None:
        """Fetch those of these pins that the cache lacks, in this order."""
        for url in self._cache.store.lacking(urls):
            if url not in self._due:
                self._failed.discard(url)
                self._due.add(url)
                self._queue.append(url)
        self._failed = {url for url in self._failed if url in self._state().pins}
        self._workers = {worker for worker in self._workers if not worker.done()}
        for _ in range(min(len(self._queue), _OBJECTS_AT_ONCE - len(self._workers))):
            self._workers.add(asyncio.create_task(self._work()))

    def cancel(self, is_covered: Callable[[bytes], bool]) -> None:
        """Take the covered URLs out of the queue."""
        cancelled = set(filter(is_covered, self._queue))
        self._due -= cancelled
        self._queue = deque(url for url in self._queue if url not in cancelled)

    def has_failed(self, url: bytes) -> bool:
        """Return whether a pin is missing, its last fill failed, and no other has been queued."""
        return url in self._failed and self._is_lacking(url)

    async def measure(self, url: bytes) -> int:
        """Ask the origin for an object's size, storing nothing. Returns 0 if it is not found."""
        reply = await self._ask(url, ORIGIN, "Cache-Control: no-store\r\nRange: bytes=0-0\r\n")
        header = b"content-range" if reply.status == 206 else b"content-length"
        size = reply.headers.get(header, b"").rpartition(b"/")[2]
        is_found = reply.status in (200, 206) and size.isdigit() and len(size) <= _MOST_DIGITS
        return max(int(size), 1) if is_found else 0

    async def settled(self) -> None:
        """Return when the queued fills have ended."""
        if self._workers:
            await asyncio.wait(self._workers)

    def close(self) -> None:
        for worker in self._workers:
            worker.cancel()

    async def _work(self) -> None:
        await self._cache.is_known.wait()
        while self._queue:
            url = self._queue.popleft()
            # Skip an object whose last reply was not storable. A client's miss may still store it.
            if self._is_lacking(url) and (url, False) not in self._cache.unstored:
                await self._fetch(url)
            if self._is_lacking(url):
                self._failed.add(url)
            self._due.discard(url)
            await asyncio.sleep(0)

    def _is_lacking(self, url: bytes) -> bool:
        return url in self._state().pins and not self._cache.store.is_whole(url)

    async def _fetch(self, url: bytes) -> None:
        """Fetch one pin from its source router, or through the caches on the way to its origin.

        If a neighbour refuses the request, the origin is asked directly.
        """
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
            if reply.status != 421:  # A neighbour with an older agent refuses with 421.
                break
        self._counters.fill_failures += url in self._state().pins

    async def _fetch_by(self, url: bytes, lane: str) -> Reply:
        """Request an object in one lane, and then any slices of it that are still missing."""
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
        """Wait until the limit on the rate of fills allows another object.

        nginx fetches each object at full speed, so the limit is kept by spacing the objects out.
        """
        clock = asyncio.get_running_loop().time
        while self._state().reaction.fill_mbps and (wait_s := self._free_at - clock()) > 0:
            await asyncio.sleep(min(wait_s, 0.5))
        self._free_at = clock()
        self._charge(size_bytes)

    def _charge(self, size_bytes: int) -> None:
        if mbps := self._state().reaction.fill_mbps:
            self._free_at += size_bytes * 8e-6 / mbps
