"""What a router remembers about purges, which are the operator's orders to remove cached copies.

The controller numbers purges in rising order. A router's purge number is the highest up to which it
has carried out all of them. An old copy is content that left its origin before a purge that covers
it. Removing the router's own old copies is not enough, because one could come back from a fetch
that was under way, or from a node that has not purged yet. So the router remembers each purge
until neither can happen. `Purges` in control.proto states the promises that it must keep.

Names here are bytes in the router's own form: NDN names for the NDN router, and URLs for nginx.
"""

import math
from collections import deque
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from forecache_proto.limits import MAX_PURGES

SETTLING_S = 65
"""How long an old copy may still be on its way after the last node has confirmed a purge.

This is a little more than the longest time for which an Interest stays pending.
"""


class Purge(NamedTuple):
    """An order to remove one object, or everything under a prefix."""

    number: int
    name: bytes
    is_prefix: bool


class PurgeLog:
    """The purges that one router has heard of, and how far it and the other nodes have got.

    A purge is settled once every node has confirmed it and `SETTLING_S` has passed. No old copy of
    its objects can then exist, so it no longer affects any request.
    """

    def __init__(self, number: int = 0) -> None:
        self.number = number
        """This router's purge number. The router raises it when it has carried a purge out."""
        self.newest = number
        """The number of the newest purge that is known to have been given."""
        self.behind: Mapping[str, int] = {}
        """The purge number of each node that has not confirmed the newest purge."""
        self.all_settled_at = -math.inf
        """The time from which every known purge is settled."""
        self._purges: deque[Purge] = deque()
        self._by_object: dict[bytes, int] = {}  # the number of each name's latest purge
        self._by_prefix: dict[bytes, int] = {}
        # The purges up to this number are not known one by one, so they may cover any name.
        self._forgotten = number
        self._settled = 0  # Every purge up to this number is settled.
        self._settling: deque[tuple[float, int]] = deque()  # when `_settled` will rise, and to what

    def learn(
        self, purges: Iterable[Purge], floor: int, behind: Mapping[str, int], now: float
    ) -> None:
        """Take in the contents of a Purges message. Repeating a message changes nothing."""
        if floor > self.newest:
            self._forgotten = floor
            self.newest = floor
        for purge in purges:
            if purge.number > self.newest:
                self.newest = purge.number
                self._purges.append(purge)
                self._table_of(purge)[purge.name] = purge.number
        self.behind = dict(behind)
        self._schedule_settling(now)
        self._forget(min(floor, self.number), now)

    def outstanding(self) -> list[Purge]:
        """Return the purges that this router has yet to carry out, in order.

        If it has missed some that the controller has forgotten, the first is a purge of everything.
        """
        missed = [Purge(self._forgotten, b"", True)] if self.number < self._forgotten else []
        covered = max(self.number, self._forgotten)
        return missed + [purge for purge in self._purges if purge.number > covered]

    def covering(self, objects: Iterable[bytes], prefixes: Iterable[bytes]) -> int:
        """Return the number of the latest purge of any of these objects or prefixes, or 0."""
        latest = self._forgotten
        for name in objects:
            latest = max(latest, self._by_object.get(name, 0))
        for name in prefixes if self._by_prefix else ():
            latest = max(latest, self._by_prefix.get(name, 0))
        return latest

    def settled(self, now: float) -> int:
        """Return the number up to which all purges are settled."""
        while self._settling and self._settling[0][0] <= now:
            self._settled = self._settling.popleft()[1]
        return self._settled

    def _table_of(self, purge: Purge) -> dict[bytes, int]:
        return self._by_prefix if purge.is_prefix else self._by_object

    def _schedule_settling(self, now: float) -> None:
        confirmed = min(self.behind.values(), default=self.newest)
        self._settled = min(self.settled(now), confirmed)
        while self._settling and self._settling[-1][1] > confirmed:
            self._settling.pop()
        if confirmed > (self._settling[-1][1] if self._settling else self._settled):
            self._settling.append((now + SETTLING_S, confirmed))
        if confirmed < self.newest:
            self.all_settled_at = math.inf
        else:
            self.all_settled_at = self._settling[-1][0] if self._settling else -math.inf

    def _forget(self, up_to: int, now: float) -> None:
        """Forget the purges up to a number, once they are settled or there are too many."""
        purges = self._purges
        while purges and purges[0].number <= up_to:
            if purges[0].number > self.settled(now) and len(purges) <= 2 * MAX_PURGES:
                break
            purge = purges.popleft()
            self._forgotten = max(self._forgotten, purge.number)
            if self._table_of(purge)[purge.name] == purge.number:
                del self._table_of(purge)[purge.name]
