"""Belady's MIN (1966): the object that will not be asked for again for longest leaves.

The policy needs the whole trace beforehand, so it is an oracle. It looks at an object's next
request at any node. It is therefore optimal only where a cache sees all the requests for its
objects, as a lone cache or a home under hash routing does. The objects must also be equal in size,
and the cache must take every newcomer.
"""

import heapq
from collections.abc import Callable, Hashable

import numpy as np

from forecache.model import Names
from forecache.model.arrays import Ints, stable_order
from forecache_agent.policies.eviction import Eviction

NAME = "min"


class Future:
    """An index of a whole trace, which finds the next request for any object."""

    def __init__(self, names: Names, requested: Ints) -> None:
        """Index a trace. `requested` has the object of each request, in order."""
        self._object = dict(zip(names.digests.tolist(), range(len(names)), strict=True))
        self._start = np.append(0, np.cumsum(np.bincount(requested, minlength=len(names))))
        self._requests = stable_order(requested)

    def next_request(self, key: Hashable, served: int) -> int:
        """Return the index of an object's next request, once `served` requests have been served.

        If the object is never asked for again, the index lies past the end of the trace.
        """
        assert isinstance(key, int)
        obj = self._object[key]
        requests = self._requests[self._start[obj] : self._start[obj + 1]]
        later = requests[requests.searchsorted(served) :]
        return int(later[0]) if len(later) else len(self._requests) + obj


def policy(future: Future, served: Callable[[], int]) -> type[Eviction]:
    """Return MIN as a plug-in policy. `served` says how many requests have been served so far."""

    class Min(Eviction):
        """Keeps two heaps of the held objects' next requests: the soonest and the latest first.

        An object may be asked for at another cache without this one being told. The first heap
        finds the objects whose next request has passed in that way, and the second the victim.
        """

        def __init__(self) -> None:
            self._next: dict[Hashable, int] = {}
            self._soonest: list[tuple[int, Hashable]] = []
            self._latest: list[tuple[int, Hashable]] = []

        def admit(self, key: Hashable, weight: int) -> None:
            self._next[key] = request = future.next_request(key, served())
            heapq.heappush(self._soonest, (request, key))
            heapq.heappush(self._latest, (-request, key))

        def touch(self, key: Hashable) -> None:
            """Do nothing, since `victim` catches up with all the requests that have passed."""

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
