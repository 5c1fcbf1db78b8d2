"""Tracking the requests that may change an object at its origin (RFC 9111, section 4.4).

A successful write invalidates its URL on every node. While the write is under way, the object's
files here are marked stale. A client that reads what it has just written therefore cannot get the
old body in the moment before the agent learns that the write succeeded.
"""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from forecache_agent.nginx.cache import Cache
from forecache_agent.nginx.files import LONG_AGO, File
from forecache_agent.nginx.log_lines import FetchResult
from forecache_agent.nginx.questions import Question

_SAFE_METHODS = (b"GET", b"HEAD", b"OPTIONS", b"TRACE", b"PROPFIND", b"REPORT", b"SEARCH", b"QUERY")
_CLIENT_LEFT = 499  # The client gave up, but the origin may still have made the change.


@dataclass
class _Changing:
    """The writes that are under way for one URL."""

    suspended: list[File]  # the files that were marked stale, with their earlier expiry times
    tickets: set[bytes] = field(default_factory=set)
    began: float = field(default_factory=time.monotonic)
    ended: asyncio.Event = field(default_factory=asyncio.Event)


class Writes:
    """The writes that are under way, by URL."""

    def __init__(self, cache: Cache, invalidate: Callable[[bytes], None]) -> None:
        self._cache = cache
        self._invalidate = invalidate
        self._changing: dict[bytes, _Changing] = {}  # by URL

    def __bool__(self) -> bool:
        return bool(self._changing)

    def end_of(self, url: bytes) -> asyncio.Event | None:
        """Return an event that is set when a URL's writes end, or None if it has none."""
        return self._changing[url].ended if url in self._changing else None

    def begin(self, question: Question) -> None:
        """Record that a write has begun, and mark its object's files stale."""
        if question.method in _SAFE_METHODS:
            return
        folder = self._cache.folder
        if question.url not in self._changing:
            files = map(folder.read, self._cache.names_of(question.url))
            suspended = [file for file in files if file and file.is_fresh]
            for file in suspended:
                folder.set_freshness(file, LONG_AGO)
            self._changing[question.url] = _Changing(suspended)
        changing = self._changing[question.url]
        changing.tickets.add(question.ticket)
        changing.began = time.monotonic()

    def on_end(self, result: FetchResult) -> None:
        """Invalidate a successful write's URL, or restore its files after a failed one.

        This also handles the writes that nginx made while the agent was not answering.
        """
        method, _, key = result.write.partition(b" ")
        url = key.partition(b" ")[0]
        has_succeeded = 200 <= result.status < 400 or result.status == _CLIENT_LEFT
        if has_succeeded and method not in _SAFE_METHODS:
            self._invalidate(url)
        if changing := self._changing.get(url):
            changing.tickets.discard(result.ticket)
            if has_succeeded:
                changing.suspended.clear()
            if not changing.tickets:
                for file in changing.suspended:
                    self._cache.folder.set_freshness(file, file.fresh_until)
                self._changing.pop(url).ended.set()

    def abandon_lost(self, age_s: float) -> None:
        """Assume that the writes older than this succeeded, since nginx will never log them."""
        latest = time.monotonic() - age_s
        for url in [url for url, changing in self._changing.items() if changing.began < latest]:
            self._invalidate(url)
            self._changing.pop(url).ended.set()
