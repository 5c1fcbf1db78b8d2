"""Keeping the agent's index of the cache consistent with the files on disk."""

import asyncio
import contextlib
import time
from collections.abc import Collection

from forecache_agent.nginx.files import AUTHORIZED, SHARED, File, Folder, Space, file_name
from forecache_agent.nginx.recent import Recent
from forecache_agent.nginx.site import Site
from forecache_agent.nginx.store import Piece, Store

_SCAN_GAP_S = 600
_SHORTEST_SCAN_GAP_S = 5
_ABANDONED_S = 150
"""A partial file that has not grown for this long is removed. nginx's timeouts are shorter."""
_FILES_AT_ONCE = 500  # the files that a scan indexes before it lets the event loop run
_PURGE_MEMORY_S = 60
_UNSTORED_MEMORY_S = 120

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
        self.purged = Recent(_PURGE_MEMORY_S)  # the URLs that were recently purged
        self.unstored = Recent(_UNSTORED_MEMORY_S)
        """The `Question.kind` of each recent request whose reply could not be stored."""
        self.is_known = asyncio.Event()  # set once the first scan has ended
        self._scan_is_due = asyncio.Event()
        self._crashed_at = 0.0

    def names_of(self, url: bytes) -> set[str]:
        """Return the names of an object's indexed files, and of those that nginx may be adding."""
        keys = url, url + AUTHORIZED, url + SHARED, url + AUTHORIZED + SHARED
        return {*self.store.names_of(url), *map(file_name, keys)}

    def purge(self, url: bytes) -> None:
        """Remove every variant and slice of an object, including any that is being fetched."""
        for name in self.names_of(url):
            self.folder.remove(name)
        self.store.drop(url)
        self.purged.note(url)
        for key in url, url + AUTHORIZED:
            self.unstored.forget((key, False))
            self.unstored.forget((key, True))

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
            await self._scan()
            self.is_known.set()
            await asyncio.sleep(max(_SHORTEST_SCAN_GAP_S, 10 * (time.monotonic() - began)))
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._scan_is_due.wait(), _SCAN_GAP_S)
            self._scan_is_due.clear()

    async def _scan(self) -> None:
        began = time.monotonic()
        known = dict(self.store.files())
        gone, found = await asyncio.to_thread(self._differences, known)
        for name in gone:
            if not self.folder.read(name):
                self.store.forget(known[name], name)
        for count, (_, name, url, piece) in enumerate(found):
            if not count % _FILES_AT_ONCE:
                await asyncio.sleep(0)
            if name in self.store.names_of(url):
                continue
            # Before the first scan, a purge could not know of every file.
            if self.purged.noted_since(url, began if self.is_known.is_set() else 0):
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
                if file.validated_at < time.time() - _SHORTEST_SCAN_GAP_S:
                    self.folder.remove(name)
            elif file and file.mixes_variants:
                self.folder.remove(name)
            elif file:
                found.append((file.validated_at, name, file.url, Piece.of(file)))
        return set(known) - names, sorted(found)
