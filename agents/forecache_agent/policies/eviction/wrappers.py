"""Wrappers that add an admission filter, or a split of the cache, to any eviction policy."""

from collections import OrderedDict
from collections.abc import Hashable

from forecache_agent.policies.eviction.base import HISTORY_ROOMS, Eviction


class SecondHit(Eviction):
    """Cache an object only on its second miss, so that one-off requests evict nothing.

    This is the usual admission filter of a CDN (Maggs and Sitaraman 2015).
    """

    REMEMBERED = 20_000
    """How many first misses are remembered. A large cache sized in objects remembers more."""

    def __init__(self, inner: Eviction, in_bytes: bool) -> None:
        self._inner = inner
        self._in_bytes = in_bytes
        self._seen: OrderedDict[Hashable, None] = OrderedDict()

    def wants(self, key: Hashable, full: bool) -> bool:
        if key in self._seen:
            del self._seen[key]
            return self._updated_inner().wants(key, full)
        self._seen[key] = None
        most = max(self.REMEMBERED, 0 if self._in_bytes else HISTORY_ROOMS * self.capacity)
        while len(self._seen) > most:
            self._seen.popitem(last=False)
        return False

    def admit(self, key: Hashable, weight: int) -> None:
        self._updated_inner().admit(key, weight)

    def touch(self, key: Hashable) -> None:
        self._updated_inner().touch(key)

    def grow(self, key: Hashable, weight: int) -> None:
        self._updated_inner().grow(key, weight)

    def victim(self) -> Hashable:
        return self._updated_inner().victim()

    def remove(self, key: Hashable) -> None:
        self._updated_inner().remove(key)

    def _updated_inner(self) -> Eviction:
        """Return the wrapped policy, after copying the cache's current attributes to it."""
        inner = self._inner
        inner.capacity = self.capacity
        inner.incoming = self.incoming
        inner.saving_us = self.saving_us
        return inner


class Split(Eviction):
    """Divide a cache into two parts, each with its own instance of a policy.

    When the controller hashes names to caches, the cache that a name hashes to is called its home.
    One part holds the objects whose home is this cache. The other holds local copies of objects
    whose home is elsewhere, and has `local_share` of the capacity.
    """

    is_local = False
    """Whether the next new object is a local copy. The forwarder sets this before it offers one."""

    def __init__(self, home: Eviction, local: Eviction, local_share: float) -> None:
        self._parts = (home, local)  # This and `_used` are indexed by `is_local`.
        self._local_share = local_share
        self._used = [0, 0]
        self._held: dict[Hashable, tuple[bool, int]] = {}  # whether each is local, and its weight

    def wants(self, key: Hashable, full: bool) -> bool:
        part = self._part(self.is_local)
        return self.incoming <= part.capacity and part.wants(key, self._overflows(self.is_local))

    def admit(self, key: Hashable, weight: int) -> None:
        self._held[key] = self.is_local, weight
        self._used[self.is_local] += weight
        self._part(self.is_local).admit(key, weight)

    def touch(self, key: Hashable) -> None:
        self._part(self._held[key][0]).touch(key)

    def grow(self, key: Hashable, weight: int) -> None:
        is_local, before = self._held[key]
        self._held[key] = is_local, weight
        self._used[is_local] += weight - before
        self._part(is_local).grow(key, weight)

    def overflows(self) -> bool:
        return self._overflows(False) or self._overflows(True)

    def victim(self) -> Hashable:
        return self._part(self._overflows(True) or not self._used[False]).victim()

    def remove(self, key: Hashable) -> None:
        is_local, weight = self._held.pop(key)
        self._used[is_local] -= weight
        self._part(is_local).remove(key)

    def _overflows(self, is_local: bool) -> bool:
        """Return whether a part must evict an object to stay in its share of the capacity."""
        part = self._part(is_local)
        return 0 < self._used[is_local] > part.capacity - part.incoming

    def _part(self, is_local: bool) -> Eviction:
        """Return the policy of one part, after setting its attributes from the cache's."""
        part = self._parts[is_local]
        local_room = int(self.capacity * self._local_share + 0.5)
        part.capacity = local_room if is_local else self.capacity - local_room
        part.incoming = self.incoming * (is_local == self.is_local)
        part.saving_us = self.saving_us
        return part
