"""Keeping the agent's index of the cache consistent with the files on disk."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable, Collection, Iterable
from typing import TypeVar

from forecache_agent.nginx.abilities import PURGE_MEMORY_S
from forecache_agent.nginx.files import AUTHORIZED, SHARED, File, Folder, Space, file_name
from forecache_agent.nginx.recent import Recent
from forecache_agent.nginx.site import Site
from forecache_agent.nginx.store import Piece, Store

_SCAN_GAP_S = 600
_SHORTEST_SCAN_GAP_S = 5
_ABANDONED_S = 150
"""A partial file that has not grown for this long is removed. nginx's timeouts are shorter."""
_LONGEST_TURN_S = 0.005  # how long a scan or a purge works before it lets the event loop run
_UNSTORED_MEMORY_S = 120

T = TypeVar("T")

_Found = tuple[int, str, bytes, Piece]
"""A file that a scan found: when it was last validated, its name, its URL and its description."""


class Cache:
    """nginx's cache, as the files in `folder` and the agent's index of them in `store`.

    The index is normally updated as each fetch ends. The folder is also scanned at the start and
    from time to time, to find files that came or went without the agent's knowledge.
    """

    def __init__(self, site: Site) -> None:
        self.folder = Folder(site.objects)
        self.store = Store(site.cache, self.folder.evict)
        self.space = Space(site.folder)
        self.invalidated = Recent(PURGE_MEMORY_S)  # the URLs that writes have recently changed
        self.unstored = Recent(_UNSTORED_MEMORY_S)
        """The `Question.kind` of each recent request whose reply could not be stored."""
        self.is_known = asyncio.Event()  # set once the first scan has ended
        self._scan_is_due = asyncio.Event()
        self._scanning = asyncio.Lock()
        self._started_at = time.time()
        self._crashed_at = 0.0

    def names_of(self, url: bytes) -> set[str]:
        """Return the names of an object's indexed files, and of those that nginx may be adding."""
        keys = url, url + AUTHORIZED, url + SHARED, url + AUTHORIZED + SHARED
        return {*self.store.names_of(url), *map(file_name, keys)}

    def invalidate(self, url: bytes) -> None:
        """Remove every variant and slice of an object, including any that is being fetched."""
        for name in self.names_of(url):
            self.folder.remove(name)
        self.store.drop(url)
        self.invalidated.note(url)
        for key in url, url + AUTHORIZED:
            self.unstored.forget((key, False))
            self.unstored.forget((key, True))

    async def remove_covered(
        self, urls: Collection[bytes], is_covered: Callable[[bytes], bool] | None
    ) -> None:
        """Remove for good all the files of these URLs, and of any others that `is_covered`.

        This first completes the index, if it may be missing files. Raises OSError.
        """
        await self.is_known.wait()
        async with self._scanning:
            if self._scan_is_due.is_set():
                await self._scan()
            if is_covered:
                urls = [url async for url in _in_turns(self.store.urls()) if is_covered(url)]
            files = ((url, name) for url in urls for name in list(self.store.names_of(url)))
            removed = []
            async for url, name in _in_turns(files):
                self.folder.remove(name)
                self.store.forget(url, name)
                removed.append(name)
        self.unstored.clear()
        await asyncio.to_thread(self.folder.sync, removed)

    def remove(self, file: File) -> None:
        self.folder.remove(file.name)
        self.store.forget(file.url, file.name)

    def scan_soon(self, after_crash: bool = False) -> None:
        """Request an early scan, because the folder and the index may differ."""
        if after_crash:
            self._crashed_at = time.time()
        self._scan_is_due.set()

    async def keep_scanning(self) -> None:
        """Scan the folder now, and then periodically or on request, until cancelled."""
        self._crashed_at = time.time() - _SHORTEST_SCAN_GAP_S
        while True:
            began = time.monotonic()
            async with self._scanning:
                await self._scan()
            self.is_known.set()
            await asyncio.sleep(max(_SHORTEST_SCAN_GAP_S, 10 * (time.monotonic() - began)))
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._scan_is_due.wait(), _SCAN_GAP_S)

    async def _scan(self) -> None:
        self._scan_is_due.clear()
        began = time.monotonic()
        known = dict(self.store.files())
        gone, found = await asyncio.to_thread(self._differences, known)
        for name in gone:
            if not self.folder.read(name):
                self.store.forget(known[name], name)
        async for _, name, url, piece in _in_turns(found):
            if name in self.store.names_of(url):
                continue
            # Before the first scan, an invalidation could not know of every file.
            if self.invalidated.noted_since(url, began if self.is_known.is_set() else 0):
                self.folder.remove(name)
            else:
                self.store.add(url, name, piece)

    def _differences(self, known: Collection[str]) -> tuple[set[str], list[_Found]]:
        """Return the indexed files that are gone, and the files that are not indexed.

        The second list is sorted oldest first. This also removes leftover files that must not be
        served. It blocks, and so runs in a thread.
        """
        names = set(self.folder.names(max(time.time() - _ABANDONED_S, self._crashed_at)))
        found = []
        for name in names.difference(known):
            file = self.folder.read(name)
            if file and file.key.endswith(SHARED):
                if file.validated_at < max(time.time() - _SHORTEST_SCAN_GAP_S, self._started_at):
                    self.folder.remove(name)
            elif file and file.mixes_variants:
                self.folder.remove(name)
            elif file:
                found.append((file.validated_at, name, file.url, Piece.of(file)))
        return set(known) - names, sorted(found)


async def _in_turns(items: Iterable[T]) -> AsyncIterator[T]:
    """Yield the items, and let the event loop run whenever a few milliseconds have passed."""
    turn_ends_at = time.monotonic() + _LONGEST_TURN_S
    for item in items:
        yield item
        if time.monotonic() > turn_ends_at:
            await asyncio.sleep(0)
            turn_ends_at = time.monotonic() + _LONGEST_TURN_S
