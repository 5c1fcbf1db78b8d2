"""Answering nginx's question about each miss: where to send it, what to keep, or whether to wait.

Concurrent misses for one object share one fetch. A miss waits if another request is already
fetching its file, and then looks in the cache again. nginx's own `proxy_cache_lock` is not used for
this. It does not cover stale files, it blocks a request that passes one node twice, and it
serialises the requests for a reply that cannot be stored.

If the plan keeps no copy at this node, there is no file to wait for, and the first miss is simply
relayed. A second miss that arrives meanwhile stores a temporary "shared" file. Later misses read
that file, and it is then removed.
"""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from forecache_agent.counting.counters import Counters
from forecache_agent.nginx.cache import Cache
from forecache_agent.nginx.fetches import Fetch, Fetches
from forecache_agent.nginx.files import LONG_AGO, SHARED, File, Headers, file_name
from forecache_agent.nginx.links import Origin
from forecache_agent.nginx.log import Log
from forecache_agent.nginx.log_lines import FetchResult
from forecache_agent.nginx.neighbours import Neighbours
from forecache_agent.nginx.purger import PurgeRecord
from forecache_agent.nginx.questions import (
    AGAIN,
    SHARE,
    SLICE_AGAIN,
    SLICES,
    WAIT,
    Answer,
    Question,
)
from forecache_agent.nginx.recent import Recent
from forecache_agent.nginx.site import ANSWER_TIMEOUT_S, LONGEST_WAIT_S, SLICE_BYTES, Site
from forecache_agent.nginx.state import NodePlan
from forecache_agent.nginx.steering import FREE, Keep, Steering, Way
from forecache_agent.nginx.writes import Writes

_POLL_S = 0.005  # how often the fetch log is read while a request is waiting
_WAIT_FOR_WRITE_S = 0.25
_OPENING_S = 0.1
"""The time that a request gets to open the file that it waited for, before that may be evicted."""
_LOST_S = 3600
"""A fetch or a write whose end has not been logged after this long is taken to be lost."""
_LARGEST_SHARED_BYTES = 40_000_000
"""A larger reply is not shared, since waiting for all of it would be slower than fetching it."""
_STORED_RULES = (b"cache-control", b"cdn-cache-control", b"expires")
_UNTRACKED = Answer("origin")
"""Send the request to the origin, store nothing, and do not track the fetch.

If the URL has no origin, nginx refuses the request.
"""


class _Wait(NamedTuple):
    """The decision that a miss should wait for another request's fetch, or for a write."""

    ended: asyncio.Event
    longest_s: float
    fetch: Fetch | None = None  # None for a write


class Misses:
    """Answers nginx's questions, and follows the fetch log to learn how each fetch ended."""

    def __init__(
        self,
        site: Site,
        cache: Cache,
        log: Log,
        neighbours: Neighbours,
        purges: PurgeRecord,
        counters: Counters,
        state: Callable[[], NodePlan],
    ) -> None:
        self._capacity = site.cache
        self._cache = cache
        self._log = log
        self._neighbours = neighbours
        self._purges = purges
        self._counters = counters
        self._state = state
        self._steering = Steering(site)
        self.fetches = Fetches(cache)
        self._writes = Writes(cache, neighbours.invalidate)
        self._reading: dict[bytes, str] = {}  # the file that each ticket was sent to look for
        self._given_up = Recent(ANSWER_TIMEOUT_S)  # tickets that nginx handled without us
        self.is_busy = asyncio.Event()  # set while fetches are under way
        self.waiting = 0  # how many requests are waiting
        self._timer: asyncio.TimerHandle | None = None

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()

    # Questions

    def on_question(self, headers: Headers, _body: bytes) -> bytes | Awaitable[bytes]:
        """Return the reply to one of nginx's questions, or an awaitable if the miss must wait."""
        question = Question(headers)
        self.catch_up(urgent=question.url)
        # If nginx has already gone on without an answer, the fetch may be over. It must not be
        # tracked, or other misses would wait for an end that has already been logged.
        if time.time() - question.asked_at > ANSWER_TIMEOUT_S or question.ticket in self._given_up:
            return _UNTRACKED.encode()
        if question.can_wait:
            return self._answer_after_waiting(question)
        answer = self._decide(question, may_wait=not question.is_again)
        return (WAIT if isinstance(answer, _Wait) else answer).encode()

    async def _answer_after_waiting(self, question: Question) -> bytes:
        deadline = time.monotonic() + LONGEST_WAIT_S
        may_wait = True
        while isinstance(answer := self._decide(question, may_wait), _Wait):
            if answer.fetch:
                self._hold(question.ticket, answer.fetch.name)
            self.waiting += 1
            self._poll_soon()
            try:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(min(answer.longest_s, deadline - time.monotonic())):
                        await answer.ended.wait()
            except asyncio.CancelledError:
                self._let_go(question.ticket)
                raise
            finally:
                self.waiting -= 1
            # After a failed fetch, all its waiters fetch at once instead of taking turns to fail.
            may_wait = answer.ended.is_set() and not (answer.fetch and answer.fetch.has_failed)
        if answer in (AGAIN, SLICE_AGAIN, SHARE) and question.ticket in self._reading:
            self._counters.aggregated += not (question.is_fill or question.is_shared)
        else:
            self._let_go(question.ticket)
        return answer.encode()

    def _hold(self, ticket: bytes, name: str) -> None:
        """Protect a file from eviction until the request with this ticket has read it."""
        self._cache.folder.add_reader(name)
        self._let_go(ticket)
        self._reading[ticket] = name

    def _let_go(self, ticket: bytes) -> None:
        if name := self._reading.pop(ticket, None):
            self._cache.folder.drop_reader(name)

    def _decide(self, question: Question, may_wait: bool) -> Answer | _Wait:
        """Return what nginx should do with a miss or a write, or what it should first wait for."""
        origin = self._state().links.origin_of(question.url)
        if origin is None:
            return _UNTRACKED
        if not question.cache_status:
            self._writes.begin(question)
            self._poll_soon()
            return self._straight_to_origin(origin)
        is_private = question.is_authorized and not origin.rules.share_public
        if is_private or question.url in self.fetches.unsafe:
            return self._straight_to_origin(origin)
        if write := self._writes.end_of(question.url):
            return _Wait(write, _WAIT_FOR_WRITE_S) if may_wait else self._straight_to_origin(origin)
        name, file = self._cache.folder.locate(question.key, question.headers)
        if file is None:
            self._cache.store.forget(question.url, name)
            if question.key == question.whole_key and self._is_sliced(question):
                return SLICES
        elif not question.is_again and (file.is_fresh or question.cache_status != b"EXPIRED"):
            self._apply_age_limit(question, file)
            return SLICE_AGAIN if question.slice else SHARE if question.is_shared else AGAIN
        return self._fetch_or_wait(question, origin, name, file, may_wait)

    def _is_sliced(self, question: Question) -> bool:
        """Return whether the object is cached in slices, or is known to need them."""
        length = self._cache.store.sliced_length(question.url)
        if length > SLICE_BYTES or (length and question.is_seek):
            return True
        return question.url in self.fetches.large and question.kind not in self._cache.unstored

    def _apply_age_limit(self, question: Question, file: File) -> None:
        """Make a file stale if it is too old for the client, so that nginx revalidates it."""
        if (max_age_s := question.max_age_s) is not None:
            born_at = file.stamp[0] if file.stamp else 0
            if time.time() - born_at >= max_age_s or not max_age_s:
                self._cache.folder.set_freshness(file, LONG_AGO)

    def _fetch_or_wait(
        self, question: Question, origin: Origin, name: str, stale: File | None, may_wait: bool
    ) -> Answer | _Wait:
        """Decide on a miss that has no usable file: join another fetch, or start a new one."""
        planned = self._steering.way(
            self._state(), question.url, origin, question.arrived, question.trail
        )
        way = self._usable(planned, question)
        is_unstored = question.kind in self._cache.unstored
        is_always_revalidated = stale is not None and stale.stamp[1:2] == [0]  # a lifetime of 0
        if self._can_store and not (is_unstored or is_always_revalidated):
            is_new = not (question.slice or self._cache.store.is_whole(question.url) or stale)
            if question.is_seek and way.keep != Keep.NO and is_new:
                return SLICES
            ahead = self.fetches.ahead_of(name, way.stage)
            leader = next((fetch for fetch in ahead if fetch.way.keep == Keep.YES), None)
            if leader and may_wait:
                return _Wait(leader.ended, LONGEST_WAIT_S, leader)
            if leader and not stale:
                way = way._replace(keep=Keep.NO)  # One copy on its way to the disk is enough.
            elif may_wait and way.keep != Keep.YES and self._has_company(question, way, ahead):
                return SHARE
        if stale and stale.status >= 500:
            self._cache.remove(stale)
        self.fetches.begin(Fetch(question, name, stale, way, self._purges.log.newest))
        self.is_busy.set()
        if planned.is_steered and planned.hop and not question.is_fill:
            is_avoided = self._neighbours.is_frozen(planned.hop)
            self._counters.steered += question.arrived == FREE and bool(way.hop or is_avoided)
            self._counters.steer_fallbacks += is_avoided
        return self._answer(question, origin, way, stale, is_unstored)

    def _has_company(self, question: Question, way: Way, ahead: list[Fetch]) -> bool:
        """Return whether a miss that keeps no copy here could share a file with other misses."""
        is_particular = question.forbids_storing or question.max_age_s is not None
        if question.is_seek or question.is_fill or is_particular:
            return False
        return bool(ahead or self.fetches.ahead_of(file_name(question.key + SHARED), way.stage))

    @property
    def _can_store(self) -> bool:
        return self._capacity.amount > 0 and not self._cache.space.is_full

    def _usable(self, way: Way, question: Question) -> Way:
        """Return the plan's way, adjusted for the cache's contents and the neighbours' state."""
        url = question.url
        store = self._cache.store
        hop = way.hop
        if hop and (
            self._neighbours.is_frozen(hop)
            or self._neighbours.may_be_behind(url)
            or self._purges.is_behind(hop, url)
        ):
            hop = None
        keep = Keep.YES if way.keep == Keep.BELOW and hop is None else way.keep
        # Each test overrides those before it. A fill is thus stored only by the node that pins it.
        if question.is_fill or not store.room:
            keep = Keep.NO
        if store.is_pinned(url) or url in store or question.is_shared:
            keep = Keep.YES
        if question.forbids_storing or not self._can_store:
            keep = Keep.NO
        return way._replace(hop=hop, keep=keep)

    def _answer(
        self,
        question: Question,
        origin: Origin,
        way: Way,
        stale: File | None,
        is_unstored: bool,
    ) -> Answer:
        """Return the answer that makes nginx fetch along a way."""
        values = {"Keep": way.keep.value, "To-Origin": self._steering.crossing(origin.delay_ms)}
        if way.keep == Keep.NO or is_unstored:
            values["Verbatim"] = "1"
        elif question.key == question.whole_key:
            values["May-Slice"] = "1"
        limits = [self._capacity.amount] * self._capacity.in_bytes
        limits += [_LARGEST_SHARED_BYTES] * question.is_shared
        if limits:
            values["Most-Bytes"] = str(min(limits))
        if stale:
            rules = (stale.headers.get(name, b"").replace(b"\t", b" ") for name in _STORED_RULES)
            values["Stored"] = "|{}|".format(b"\t".join(rules).decode("latin-1"))
        if way.hop is None:
            has_stand_in = stale and _can_stand_in(stale) and question.url not in self.fetches.slow
            return Answer("origin_briefly" if has_stand_in else "origin", values)
        values["To-Peer"] = self._steering.crossing(way.hop.delay_ms)
        values["Hop"] = way.hop.id
        values["Secret"] = way.hop.secret
        values["Lane"] = way.lane
        values["Trail"] = self._steering.trail_onward(question.arrived, question.trail)
        return Answer("peer", values)

    def _straight_to_origin(self, origin: Origin) -> Answer:
        """Return the answer that sends a request straight to the origin, and stores nothing."""
        crossing = self._steering.crossing(origin.delay_ms)
        return Answer("origin", {"Keep": Keep.NEVER.value, "Verbatim": "1", "To-Origin": crossing})

    # The fetch log

    def catch_up(self, urgent: bytes | None = None) -> None:
        """Read the fetch log, and handle the fetches and writes that have ended.

        `urgent` is a URL whose new files must be indexed now.
        """
        while lines := self._log.read():
            for line in lines:
                try:
                    self._on_end(FetchResult.parse(line))
                except ValueError:
                    self._counters.unreadable_log_lines += 1
        self.fetches.land(urgent)
        if not self.fetches:
            self.is_busy.clear()

    def stop_waiting(self) -> None:
        """Stop waiting for the current fetches and writes, whose ends nginx may never log."""
        self.catch_up()
        self.fetches.release_all()
        for ticket in list(self._reading):
            self._let_go(ticket)
        self._writes.abandon_lost(0)

    def forget_lost(self) -> None:
        self.fetches.abandon_lost(_LOST_S)
        self._writes.abandon_lost(_LOST_S)

    def replay_writes(self) -> None:
        """Invalidate the objects that clients wrote to while no agent was running."""
        for line in self._log.take_earlier_lines():
            with contextlib.suppress(ValueError):
                if (result := FetchResult.parse(line)).write and result.stage == b"unasked":
                    self._writes.on_end(result)

    def _on_end(self, result: FetchResult) -> None:
        if result.ticket in self._reading:
            asyncio.get_running_loop().call_later(_OPENING_S, self._let_go, result.ticket)
        if result.stage in (b"", b"unasked"):
            self._given_up.note(result.ticket)
        if result.write:
            self._writes.on_end(result)
        fetch = self.fetches.on_end(result)
        is_fill = fetch is not None and fetch.question.is_fill
        counters = self._counters
        if result.reached_origin:
            counters.origin_fills += is_fill
            counters.origin_requests += not is_fill
            counters.origin_bytes += result.body_bytes
        if fetch and result.stage == b"fallback" and not is_fill:
            counters.steer_fallbacks += fetch.way.is_steered

    def _poll_soon(self) -> None:
        if self._timer is None:
            self._timer = asyncio.get_running_loop().call_later(_POLL_S, self._poll)

    def _poll(self) -> None:
        self._timer = None
        self.catch_up()
        if self.waiting or self._writes:
            self._poll_soon()


def _can_stand_in(stale: File) -> bool:
    """Return whether a stale copy may be served if the origin fails."""
    usable_until = sum(stale.stamp)  # its birth, plus its lifetime, plus its stale allowance
    return bool(stale.stamp) and time.time() < usable_until
