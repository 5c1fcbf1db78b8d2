"""Tracking the fetches that nginx has under way, and indexing the files that they produce.

The agent learns that a fetch begins when it answers nginx's question about a miss. It learns of the
end from the fetch log. nginx may write that log line before it has put the file in place, so the
agent then keeps looking for the file for a short while. That phase is called landing.
"""

import asyncio
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from forecache_agent.nginx.cache import Cache
from forecache_agent.nginx.files import LONG_AGO, File
from forecache_agent.nginx.log_lines import FetchResult
from forecache_agent.nginx.questions import Question
from forecache_agent.nginx.recent import Recent
from forecache_agent.nginx.site import LONGEST_WAIT_S
from forecache_agent.nginx.steering import Keep, Way, may_wait_for
from forecache_agent.nginx.store import Piece

_STORING_S = 3
"""How long after a reply has ended its file may take to appear."""
_REVALIDATING_S = 0.05
"""How long to wait for a 304 to change a file's date. The new date may equal the old one."""
_LOOK_GAP_S = 0.02
# The heuristic lifetime of a reply that states none. lua/freshness.lua has the same two values.
_HEURISTIC_SHARE = 0.1
_LONGEST_HEURISTIC_S = 86400
_MEMORY_S = 120
_CLIENT_LEFT = 499  # the status that nginx logs when the client gave up


@dataclass(slots=True, eq=False)
class Fetch:
    """One request that nginx has sent to a neighbour or an origin after a miss."""

    question: Question
    name: str  # the name of the file that nginx looked for
    stale: File | None  # the copy that the reply will replace
    way: Way
    newest_purge: int = 0  # the number of the newest purge that was known when it began
    began: float = field(default_factory=time.monotonic)
    ended: asyncio.Event = field(default_factory=asyncio.Event)
    has_failed: bool = False
    is_void: bool = False  # whether a later purge covers it, so that its reply must not be stored
    may_store: bool = True  # False once nginx is known not to be storing its reply


@dataclass(slots=True)
class _Landing:
    """A fetch whose reply has ended, and whose file nginx may still be writing."""

    fetch: Fetch
    result: FetchResult
    deadline: float
    next_look_at: float = 0.0


class Fetches:
    """The fetches that are under way or landing, and what recent ones showed about their URLs."""

    def __init__(self, cache: Cache) -> None:
        self._cache = cache
        self._by_ticket: dict[bytes, Fetch] = {}  # the oldest first
        self._by_name: dict[str, list[Fetch]] = {}
        self._landings: list[_Landing] = []
        self.large = Recent(_MEMORY_S)  # URLs that are to be fetched in slices
        self.slow = Recent(_MEMORY_S)  # URLs for which the origin last timed out
        self.unsafe = Recent(_MEMORY_S)  # URLs whose variants nginx cannot tell apart

    def __bool__(self) -> bool:
        return bool(self._by_ticket or self._landings)

    def begin(self, fetch: Fetch) -> None:
        self.abandon(fetch.question.ticket)  # nginx reuses tickets after a restart.
        self._by_ticket[fetch.question.ticket] = fetch
        self._by_name.setdefault(fetch.name, []).append(fetch)

    def ahead_of(self, name: str, stage: str) -> list[Fetch]:
        """Return the recent fetches of a file that a request in this stage may wait for."""
        oldest = time.monotonic() - LONGEST_WAIT_S
        return [
            fetch
            for fetch in self._by_name.get(name, ())
            if fetch.began > oldest and may_wait_for(stage, fetch.way.stage)
        ]

    def older_than(self, age_s: float) -> Iterator[Fetch]:
        latest = time.monotonic() - age_s
        for fetch in self._by_ticket.values():
            if fetch.began > latest:
                return
            yield fetch

    def abandon(self, ticket: bytes) -> None:
        if fetch := self._by_ticket.pop(ticket, None):
            self._close(fetch)

    def abandon_lost(self, age_s: float) -> None:
        """Forget the fetches that are older than this, since nginx will never log their ends."""
        for fetch in list(self.older_than(age_s)):
            self.abandon(fetch.question.ticket)

    def release_all(self) -> None:
        """Wake all the requests that wait for a fetch. A fetch that ends later is still indexed."""
        for fetch in self._by_ticket.values():
            fetch.may_store = False
            self._close(fetch)

    def void(self, latest_purge_of: Callable[[bytes], int]) -> list[Fetch]:
        """Make void the fetches that began before a purge of their URL, and return them."""
        void = [
            fetch
            for fetch in self._unfinished()
            if fetch.newest_purge < latest_purge_of(fetch.question.url)
        ]
        for fetch in void:
            fetch.is_void = True
            self._close(fetch)
        return void

    def may_store_old_copy(self) -> bool:
        """Return whether nginx could still store the reply to a void fetch."""
        return any(
            fetch.is_void and fetch.may_store and fetch.way.keep != Keep.NO
            for fetch in self._unfinished()
        )

    def _unfinished(self) -> list[Fetch]:
        return [*self._by_ticket.values(), *(landing.fetch for landing in self._landings)]

    def on_unstored(self, ticket: bytes) -> None:
        """Wake the requests that wait for a fetch whose reply turns out not to be storable."""
        if (fetch := self._by_ticket.get(ticket)) and not fetch.is_void:
            self._cache.unstored.note(fetch.question.kind)
            self._close(fetch)

    def on_end(self, result: FetchResult) -> Fetch | None:
        """Handle a line of the fetch log, and return its fetch, or None if that is unknown."""
        fetch = self._by_ticket.pop(result.ticket, None)
        if fetch is None:
            if result.is_kept:  # An earlier agent allowed it, so its file is not in the index.
                self._cache.scan_soon()
            return None
        if fetch.is_void:
            if result.is_kept and result.is_complete:
                self._landings.append(_Landing(fetch, result, time.monotonic() + _STORING_S))
            return fetch
        url = fetch.question.url
        if result.status == 504:
            self.slow.note(url)
        else:
            self.slow.forget(url)
        if result.version and fetch.question.slice:
            self._cache.store.drop_other_slices(url, result.version)
        if result.is_large:
            self.large.note(url)
            self._drop_outdated(fetch)
        elif result.is_kept and result.is_complete:
            self._landings.append(_Landing(fetch, result, time.monotonic() + _STORING_S))
            return fetch
        elif result.status == 304 and fetch.stale and result.stamp:
            self._landings.append(_Landing(fetch, result, time.monotonic() + _REVALIDATING_S))
            return fetch
        elif result.status >= 500:
            fetch.has_failed = True
        elif result.status != _CLIENT_LEFT and not result.is_kept:
            self._on_not_kept(fetch, result)
        self._close(fetch)
        return fetch

    def land(self, urgent: bytes | None = None) -> None:
        """Look for the files of the fetches that have ended, and index those that are there.

        With `urgent`, that URL's files are always looked for. Other URLs are skipped if they were
        looked for a moment ago.
        """
        now = time.monotonic()
        landings = self._landings
        self._landings = []
        for landing in landings:
            is_due = urgent in (None, landing.fetch.question.url) or now > landing.next_look_at
            if is_due:
                landing.next_look_at = now + _LOOK_GAP_S
            if is_due and self._has_landed(landing, is_late=now > landing.deadline):
                self._close(landing.fetch)
            else:
                self._landings.append(landing)

    def _has_landed(self, landing: _Landing, is_late: bool) -> bool:
        """Index a fetch's file if it is there. Return False if it should be looked for again."""
        fetch = landing.fetch
        _, file = self._cache.folder.locate(fetch.question.key, fetch.question.headers)
        if fetch.is_void:
            # A later fetch may have stored the new content. With Lua, its stamp shows that.
            if file and (
                not file.stamp or file.headers[b"forecache-fresh"] == landing.result.stamp
            ):
                self._cache.remove(file)
                return True
            return is_late
        if file and (_differs(file, fetch.stale) or is_late):
            self._on_file(fetch, landing.result, file)
            return True
        if not is_late and not self._cache.invalidated.noted_since(fetch.question.url, fetch.began):
            return False
        self._cache.scan_soon()  # The file may have a name that the agent did not expect.
        fetch.has_failed = is_late
        return True

    def _close(self, fetch: Fetch) -> None:
        """Wake the requests that wait for a fetch, and let no more wait for it."""
        if fetch.ended.is_set():
            return
        fetch.ended.set()
        self._by_name[fetch.name].remove(fetch)
        if not self._by_name[fetch.name]:
            del self._by_name[fetch.name]

    def _on_not_kept(self, fetch: Fetch, result: FetchResult) -> None:
        """Handle a reply that was not stored, which may show that the cached copy is outdated."""
        question = fetch.question
        is_for_clients_range_or_condition = result.status in (206, 304) and not (
            question.slice or fetch.stale
        )
        if is_for_clients_range_or_condition or result.status in (412, 416):
            return  # Such a reply says nothing about the whole object.
        if not result.is_storable or fetch.way.keep == Keep.YES:
            self._cache.unstored.note(question.kind)
            self.large.forget(question.url)
        # A refusal, or a reply to one user, does not show that the shared copy is out of date.
        is_personal = (b"cookie" in question.headers or question.is_authorized) and not result.stamp
        supersedes_copy = result.status < 400 or result.status in (404, 410)
        if supersedes_copy and not (is_personal or question.forbids_storing):
            self._drop_outdated(fetch)

    def _drop_outdated(self, fetch: Fetch) -> None:
        if fetch.question.slice:
            self._cache.store.drop(fetch.question.url)
        elif fetch.stale:
            self._cache.remove(fetch.stale)

    def _on_file(self, fetch: Fetch, result: FetchResult, file: File) -> None:
        """Index the file that a fetch has stored, or remove it if it must not be served."""
        cache = self._cache
        url = file.url
        if cache.invalidated.noted_since(url, fetch.began):
            cache.remove(file)
            return
        if file.mixes_variants:
            self.unsafe.note(url)
            cache.remove(file)
            return
        if file.headers.get(b"forecache-fresh") == b"guessed" and file.fresh_until == LONG_AGO:
            cache.folder.set_freshness(file, _guessed_end(file))
        if result.status == 304:
            return
        cache.unstored.forget(fetch.question.kind)
        if fetch.question.is_shared:
            cache.folder.evict(file.name)
        else:
            is_local = not fetch.way.is_home
            cache.store.offer(url, file.name, Piece.of(file), result.round_trip_us, is_local)


def _differs(file: File, before: File | None) -> bool:
    return before is None or (file.identity, file.validated_at, file.fresh_until) != (
        before.identity,
        before.validated_at,
        before.fresh_until,
    )


def _guessed_end(file: File) -> int:
    """Return the last fresh second of a reply that has only a Last-Modified date.

    This is needed only if nginx lacks the Lua module, whose script otherwise does the same.
    """
    unchanged_s = max(file.validated_at - file.modified_at, 0) if file.modified_at > 0 else 0
    return file.validated_at + min(int(_HEURISTIC_SHARE * unchanged_s), _LONGEST_HEURISTIC_S) - 1
