"""Belady's MIN (1966): the object that will not be asked for again for longest leaves.

It needs the whole trace beforehand, so it is an oracle. It goes by an object's next request at any
node. That makes it optimal for one cache of equal objects that must take every newcomer, and for
each home under hash routing.
"""

import heapq
from collections.abc import Callable, Hashable

import numpy as np

from forecache.model import Names
from forecache.model.arrays import Ints, stable_order
from forecache_agent.policies.eviction import Eviction

NAME = "min"


class Future:
    def __init__(self, names: Names, requested: Ints) -> None:
        """`requested` has the object of every request."""
        self._object = dict(zip(names.digests.tolist(), range(len(names)), strict=True))
        self._start = np.append(0, np.cumsum(np.bincount(requested, minlength=len(names))))
        self._requests = stable_order(requested)

    def next_request(self, key: Hashable, served: int) -> int:
        """After so many requests. If there is none, it is past the end of the trace."""
        assert isinstance(key, int)
        obj = self._object[key]
        requests = self._requests[self._start[obj] : self._start[obj + 1]]
        later = requests[requests.searchsorted(served) :]
        return int(later[0]) if len(later) else len(self._requests) + obj


def policy(future: Future, served: Callable[[], int]) -> type[Eviction]:
    class Min(Eviction):
        def __init__(self) -> None:
            self._next: dict[Hashable, int] = {}
            self._soonest: list[tuple[int, Hashable]] = []
            self._latest: list[tuple[int, Hashable]] = []

        def admit(self, key: Hashable, weight: int) -> None:
            self._next[key] = request = future.next_request(key, served())
            heapq.heappush(self._soonest, (request, key))
            heapq.heappush(self._latest, (-request, key))

        def touch(self, key: Hashable) -> None:
            """`victim` catches up with every request, also those that never came here."""

        def victim(self) -> Hashable:
            while self._soonest[0][0] < served():
                request, key = heapq.heappop(self._soonest)
                if self._next.get(key) == request:
                    self.admit(key, 0)
            while self._next.get(self._latest[0][1]) != -self._latest[0][0]:
                heapq.heappop(self._latest)
            return self._latest[0][1]

        def remove(self, key: Hashable) -> None:
            del self._next[key]
            if len(self._latest) + len(self._soonest) > 8 * len(self._next) + 64:
                self._soonest = sorted((request, each) for each, request in self._next.items())
                self._latest = sorted((-request, each) for request, each in self._soonest)

    return Min
