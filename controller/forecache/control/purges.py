"""The purges that routers must carry out, and how far each router has got with them.

Purges are numbered, and every agent carries them out in order. So one number for each node says all
that it has confirmed. `Purges` in control.proto gives the promises that a confirmation makes.
"""

import contextlib
from bisect import bisect_right
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from forecache.control.fetches import Counts
from forecache_proto import names
from forecache_proto.limits import MAX_PURGES
from forecache_proto.urls import name_of, url_of
from forecache_proto.v1 import control_pb2 as pb

_PURGES_PER_MESSAGE = 200
_LARGEST_NUMBER = 1 << 62
_VERSION_MARKS = f"/{names.VERSION}=", f"/{names.IMPLICIT_DIGEST}="


class Purge(NamedTuple):
    """An order to remove one object, or all the objects under a prefix."""

    number: int
    name: str  # a canonical URI
    is_prefix: bool


@dataclass(frozen=True)
class PurgeLog:
    """The purges that some node has yet to confirm.

    A purge leaves the log once every node has confirmed it, or when the log is full. `floor` then
    rises to its number. An agent that is below the floor cannot be told what it missed, and empties
    its whole cache.
    """

    purges: tuple[Purge, ...] = ()
    floor: int = 0
    behind: Mapping[str, int] = field(default_factory=dict)
    """For each node that has not confirmed the newest purge, the number that it has confirmed."""
    origin_move: int = 0
    """The number of the last purge that a change of an origin's URL caused.

    An agent that is below it must take the new URL first, or it would refill from the old server.
    """

    @property
    def newest(self) -> int:
        """The number of the last purge that was given, or 0 if there has been none."""
        return self.purges[-1].number if self.purges else self.floor

    def confirmed_by(self, node: str) -> int:
        """Return the number of the last purge that a node has confirmed."""
        return self.behind.get(node, self.newest)

    def pending_at(self, node: str) -> int:
        """Return how many purges a node has not confirmed. All the forgotten ones count as one."""
        confirmed = self.confirmed_by(node)
        return len(self.after(confirmed)) + (confirmed < self.floor)

    def after(self, number: int) -> tuple[Purge, ...]:
        """Return the purges in the log whose numbers are higher than this one."""
        return self.purges[bisect_right(self.purges, number, key=lambda purge: purge.number) :]

    def with_purge(self, purge: Purge, nodes: Iterable[str]) -> "PurgeLog":
        """Return the log with a new purge, which each of the nodes has to confirm."""
        behind = {node: self.confirmed_by(node) for node in nodes}
        purges = (*self.purges, purge)
        if len(purges) <= MAX_PURGES:
            return replace(self, purges=purges, behind=behind)
        return replace(self, purges=purges[1:], floor=purges[0].number, behind=behind)

    def with_lost_purge(self, number: int, stated: Mapping[str, int]) -> "PurgeLog":
        """Return the log with a purge from before it began, of which only the number is known.

        `stated` has each node's purge number, or 0 if that is unknown. A node that is below the
        lost purge may hold an old copy of anything, so it is behind until it has emptied its cache.
        """
        missed = {node: own for node, own in stated.items() if own < number}
        return replace(self, floor=number, behind={**self.behind, **missed})

    def with_confirmations(
        self, numbers: Mapping[str, int], caches: Collection[str], reachable: Collection[str]
    ) -> "PurgeLog":
        """Return the log after some nodes have confirmed the purges up to their `numbers`.

        The nodes in `caches` are awaited however long they take. Any other node can only relay an
        old copy. So once every cache has confirmed, such a node is awaited only if it is
        `reachable`.
        """
        confirmed = {node: max(old, numbers.get(node, 0)) for node, old in self.behind.items()}
        last_cache = min((confirmed[n] for n in confirmed if n in caches), default=self.newest)
        for node in confirmed:
            if node not in caches and node not in reachable:
                confirmed[node] = max(confirmed[node], last_cache)
        behind = {node: number for node, number in confirmed.items() if number < self.newest}
        floor = max(self.floor, min(behind.values(), default=self.newest))
        if (behind, floor) == (self.behind, self.floor):
            return self
        return replace(self, purges=self.after(floor), floor=floor, behind=behind)


def next_number(log: PurgeLog, stated: Iterable[int], now_s: float) -> int:
    """Return the number for a new purge, given the purge numbers that agents have stated.

    The number is the time in microseconds if that is high enough. Numbers then go on rising even
    after a controller has lost its saved commands.
    """
    highest = max((number for number in stated if number < _LARGEST_NUMBER), default=0)
    return max(log.newest + 1, highest + 1, int(now_s * 1e6))


class PurgeSync:
    """Tracks what one agent has been told of the purge log, and what it has answered."""

    def __init__(self) -> None:
        self.can_purge = False
        self.number = 0
        """The agent's purge number, as it last stated it."""
        self.error = ""
        """Why the agent could not carry out its next purge, if it could not."""
        self._sent_up_to = 0
        self._told: tuple[int, Mapping[str, int]] | None = None  # the last floor and `behind` sent
        self._awaits_answer = False

    def connected(self, hello: pb.Hello) -> None:
        """Start afresh with an agent that has opened a stream."""
        self.can_purge = hello.can_purge
        self.number = hello.purge_number
        self.error = ""
        self._sent_up_to = 0
        self._told = None
        self._awaits_answer = False

    def answered(self, answer: pb.Purged) -> None:
        """Record the agent's answer, after which it may be sent the next message."""
        self.number = answer.number
        self.error = answer.error
        self._awaits_answer = False

    def next_message(self, log: PurgeLog, only_purges: bool = False) -> pb.Purges | None:
        """Return what to tell the agent now, if anything. One message is in flight at a time.

        With `only_purges`, other agents' confirmations are no reason to send a message.
        """
        if not self.can_purge or self._awaits_answer:
            return None
        unsent = log.after(self._sent_up_to)[:_PURGES_PER_MESSAGE]
        if self._told and not unsent and (only_purges or self._told == (log.floor, log.behind)):
            return None
        self._sent_up_to = unsent[-1].number if unsent else self._sent_up_to
        self._told = log.floor, log.behind
        self._awaits_answer = True
        purges = [
            pb.Purge(number=each.number, name=names.from_uri(each.name), prefix=each.is_prefix)
            for each in unsent
        ]
        return pb.Purges(purges=purges, floor=log.floor, behind=log.behind)


class Coverage:
    """The objects that some purges cover. `uri in coverage` tests one canonical URI."""

    def __init__(self, purges: Collection[Purge] = (), speaks_http: bool = False) -> None:
        self._names = {purge.name for purge in purges}
        prefixes = [purge.name for purge in purges if purge.is_prefix]
        starts = [prefix.rstrip("/") + "/" for prefix in prefixes]
        if speaks_http:
            starts += [start for prefix in prefixes for start in _starts_with_query(prefix)]
        self._starts = tuple(starts)

    def __bool__(self) -> bool:
        return bool(self._names)

    def __contains__(self, uri: str) -> bool:
        if uri in self._names or uri.startswith(self._starts):
            return True
        return "=" in uri and any(uri.partition(mark)[0] in self._names for mark in _VERSION_MARKS)

    def without_requests(self, report: Counts) -> Counts:
        """Return a report that counts no requests for the covered objects."""
        details = report.details or {}
        counts = [
            0 if name + (details[row].fetch.version if row in details else "") in self else count
            for row, (name, count) in enumerate(zip(report.names, report.counts, strict=True))
        ]
        return replace(report, counts=counts)


def _starts_with_query(prefix: str) -> Iterator[str]:
    """Yield how the canonical URI can start, for a URL that is a prefix followed by a query.

    A query is part of the name's last component, whose type depends on how the query is escaped.
    """
    with contextlib.suppress(ValueError):
        url = url_of(names.from_uri(prefix))
        yield names.to_uri(name_of(url + b"?"))
        yield names.to_uri(name_of(url + b"?%2f")).removesuffix("%252f")
