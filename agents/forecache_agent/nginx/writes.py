"""Requests that may change an object at its origin (RFC 9111, section 4.4).

While a write is under way, the object's files here are marked stale. So a client that reads what it
has just written cannot get the old body in the moment before the agent learns of the outcome.
"""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from forecache_agent.nginx.cache import Cache
from forecache_agent.nginx.files import LONG_AGO, File
from forecache_agent.nginx.log_lines import Outcome
from forecache_agent.nginx.questions import Question

_SAFE_METHODS = (b"GET", b"HEAD", b"OPTIONS", b"TRACE", b"PROPFIND", b"REPORT", b"SEARCH", b"QUERY")
_CLIENT_LEFT = 499  # The origin may well have carried the write out.


@dataclass
class _Changing:
    suspended: list[File]  # as they were before
    tickets: set[bytes] = field(default_factory=set)
    began: float = field(default_factory=time.monotonic)
    ended: asyncio.Event = field(default_factory=asyncio.Event)


class Writes:
    def __init__(self, cache: Cache, invalidate: Callable[[bytes], None]) -> None:
        self._cache = cache
        self._invalidate = invalidate
        self._changing: dict[bytes, _Changing] = {}  # by URL

    def __bool__(self) -> bool:
        return bool(self._changing)

    def end_of(self, url: bytes) -> asyncio.Event | None:
        """What is set when the writes to a URL have ended, or None if there are none."""
        return self._changing[url].ended if url in self._changing else None

    def begin(self, question: Question) -> None:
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

    def on_end(self, outcome: Outcome) -> None:
        """It also takes the writes that nginx made while the agent did not answer."""
        method, _, key = outcome.write.partition(b" ")
        url = key.partition(b" ")[0]
        has_succeeded = 200 <= outcome.status < 400 or outcome.status == _CLIENT_LEFT
        if has_succeeded and method not in _SAFE_METHODS:
            self._invalidate(url)
        if changing := self._changing.get(url):
            changing.tickets.discard(outcome.ticket)
            if has_succeeded:
                changing.suspended.clear()
            if not changing.tickets:
                for file in changing.suspended:
                    self._cache.folder.set_freshness(file, file.fresh_until)
                self._changing.pop(url).ended.set()

    def abandon_lost(self, age_s: float) -> None:
        """Take the writes that began so long ago to have succeeded, since nginx will not say."""
        latest = time.monotonic() - age_s
        for url in [url for url, changing in self._changing.items() if changing.began < latest]:
            self._invalidate(url)
            self._changing.pop(url).ended.set()
