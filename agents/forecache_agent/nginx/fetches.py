"""The fetches that nginx has under way, and what becomes of the files that they bring.

The agent learns of a fetch when it answers nginx's question, and of its end from the fetch log.
"""

import asyncio
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

from forecache_agent.nginx.cache import Cache
from forecache_agent.nginx.files import LONG_AGO, File
from forecache_agent.nginx.log_lines import Outcome
from forecache_agent.nginx.questions import Question
from forecache_agent.nginx.recent import Recent
from forecache_agent.nginx.site import LONGEST_WAIT_S
from forecache_agent.nginx.steering import Keep, Way, may_wait_for
from forecache_agent.nginx.store import Piece

_STORING_S = 3
"""How long after a reply has ended its file may take to appear."""
_REVALIDATING_S = 0.05
"""The same for the new date that a 304 gives a file, which may equal the old one."""
_LOOK_GAP_S = 0.02
_HEURISTIC_SHARE = 0.1  # These two are as in lua/freshness.lua.
_LONGEST_HEURISTIC_S = 86400
_MEMORY_S = 120
_CLIENT_LEFT = 499


@dataclass(slots=True, eq=False)
class Fetch:
    question: Question
    name: str  # of the file that nginx looked for
    stale: File | None  # the copy that the reply will replace
    way: Way
    began: float = field(default_factory=time.monotonic)
    ended: asyncio.Event = field(default_factory=asyncio.Event)
    has_failed: bool = False


@dataclass(slots=True)
class _Landing:
    """A fetch whose reply has ended, and whose file nginx may still be writing."""

    fetch: Fetch
    outcome: Outcome
    deadline: float
    next_look_at: float = 0.0


class Fetches:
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
        self.abandon(fetch.question.ticket)  # Tickets start anew when nginx does.
        self._by_ticket[fetch.question.ticket] = fetch
        self._by_name.setdefault(fetch.name, []).append(fetch)

    def ahead_of(self, name: str, stage: str) -> list[Fetch]:
        """The recent fetches of a file that a request in this stage could share."""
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
        """Give up the fetches that began so long ago, because nginx will not log their ends."""
        for fetch in list(self.older_than(age_s)):
            self.abandon(fetch.question.ticket)

    def release_all(self) -> None:
        """Let go of all requests that wait. A fetch that does end is still accounted for."""
        for fetch in self._by_ticket.values():
            self._close(fetch)

    def on_unstored(self, ticket: bytes) -> None:
        """Let go of those that wait for a reply which, by its headers, will not be stored."""
        if fetch := self._by_ticket.get(ticket):
            self._cache.unstored.note(fetch.question.kind)
            self._close(fetch)

    def on_end(self, outcome: Outcome) -> Fetch | None:
        fetch = self._by_ticket.pop(outcome.ticket, None)
        if fetch is None:
            return None
        url = fetch.question.url
        if outcome.status == 504:
            self.slow.note(url)
        else:
            self.slow.forget(url)
        if outcome.version and fetch.question.slice:
            self._cache.store.drop_other_slices(url, outcome.version)
        if outcome.is_large:
            self.large.note(url)
            self._drop_outdated(fetch)
        elif outcome.is_kept and outcome.is_complete:
            self._landings.append(_Landing(fetch, outcome, time.monotonic() + _STORING_S))
            return fetch
        elif outcome.status == 304 and fetch.stale and outcome.stamp:
            self._landings.append(_Landing(fetch, outcome, time.monotonic() + _REVALIDATING_S))
            return fetch
        elif outcome.status >= 500:
            fetch.has_failed = True
        elif outcome.status != _CLIENT_LEFT and not outcome.is_kept:
            self._on_not_kept(fetch, outcome)
        self._close(fetch)
        return fetch

    def land(self, urgent: bytes | None = None) -> None:
        """Look for the files of the fetches that have ended.

        If a URL is given as urgent, the files of other URLs are left out if they were just sought.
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
        """Account for a fetch's file. Returns False if it is worth looking again."""
        fetch = landing.fetch
        _, file = self._cache.folder.locate(fetch.question.key, fetch.question.headers)
        if file and (_differs(file, fetch.stale) or is_late):
            self._on_file(fetch, landing.outcome, file)
            return True
        if not is_late and not self._cache.purged.noted_since(fetch.question.url, fetch.began):
            return False
        self._cache.scan_soon()  # It may lie under a name that the agent did not foresee.
        fetch.has_failed = is_late
        return True

    def _close(self, fetch: Fetch) -> None:
        if fetch.ended.is_set():
            return
        fetch.ended.set()
        self._by_name[fetch.name].remove(fetch)
        if not self._by_name[fetch.name]:
            del self._by_name[fetch.name]

    def _on_not_kept(self, fetch: Fetch, outcome: Outcome) -> None:
        question = fetch.question
        has_passed_part = outcome.status in (206, 304) and not (question.slice or fetch.stale)
        if has_passed_part or outcome.status in (412, 416):
            return  # Such a reply says nothing of the whole object.
        if not outcome.is_storable or fetch.way.keep == Keep.YES:
            self._cache.unstored.note(question.kind)
            self.large.forget(question.url)
        # A refusal, or a reply to one user, does not show that the shared copy is out of date.
        is_personal = (
            b"cookie" in question.headers or question.is_authorized
        ) and not outcome.stamp
        is_withdrawn = outcome.status < 400 or outcome.status in (404, 410)
        if is_withdrawn and not (is_personal or question.forbids_storing):
            self._drop_outdated(fetch)

    def _drop_outdated(self, fetch: Fetch) -> None:
        if fetch.question.slice:
            self._cache.store.drop(fetch.question.url)
        elif fetch.stale:
            self._cache.remove(fetch.stale)

    def _on_file(self, fetch: Fetch, outcome: Outcome, file: File) -> None:
        cache = self._cache
        url = file.url
        if cache.purged.noted_since(url, fetch.began):
            cache.remove(file)
            return
        if file.mixes_variants:
            self.unsafe.note(url)
            cache.remove(file)
            return
        if file.headers.get(b"forecache-fresh") == b"guessed" and file.fresh_until == LONG_AGO:
            cache.folder.set_freshness(file, _guessed_end(file))
        if outcome.status == 304:
            return
        cache.unstored.forget(fetch.question.kind)
        if fetch.question.is_shared:
            cache.folder.evict(file.name)
        else:
            is_local = not fetch.way.is_home
            cache.store.offer(url, file.name, Piece.of(file), outcome.round_trip_us, is_local)


def _differs(file: File, before: File | None) -> bool:
    return before is None or (file.identity, file.validated_at, file.fresh_until) != (
        before.identity,
        before.validated_at,
        before.fresh_until,
    )


def _guessed_end(file: File) -> int:
    """The last fresh second of a reply that has only Last-Modified, for nginx without Lua."""
    unchanged_s = max(file.validated_at - file.modified_at, 0) if file.modified_at > 0 else 0
    return file.validated_at + min(int(_HEURISTIC_SHARE * unchanged_s), _LONGEST_HEURISTIC_S) - 1
