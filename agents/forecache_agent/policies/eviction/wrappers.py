"""What can be put round any eviction policy: a filter of newcomers, and a split of the room."""

from collections import OrderedDict
from collections.abc import Hashable

from forecache_agent.policies.eviction.base import HISTORY_ROOMS, Eviction


class SecondHit(Eviction):
    """It takes an object only on its second miss, so those asked for once push nothing out.

    That is the usual filter of a CDN (Maggs and Sitaraman 2015).
    """

    REMEMBERED = 20_000
    """Objects that have missed once. A cache that counts objects may remember more."""

    def __init__(self, inner: Eviction, in_bytes: bool) -> None:
        self._inner, self._in_bytes = inner, in_bytes
        self._seen: OrderedDict[Hashable, None] = OrderedDict()

    def wants(self, key: Hashable, full: bool) -> bool:
        if key in self._seen:
            del self._seen[key]
            return self._told().wants(key, full)
        self._seen[key] = None
        most = max(self.REMEMBERED, 0 if self._in_bytes else HISTORY_ROOMS * self.capacity)
        while len(self._seen) > most:
            self._seen.popitem(last=False)
        return False

    def admit(self, key: Hashable, weight: int) -> None:
        self._told().admit(key, weight)

    def touch(self, key: Hashable) -> None:
        self._told().touch(key)

    def grow(self, key: Hashable, weight: int) -> None:
        self._told().grow(key, weight)

    def victim(self) -> Hashable:
        return self._told().victim()

    def remove(self, key: Hashable) -> None:
        self._told().remove(key)

    def _told(self) -> Eviction:
        inner = self._inner
        inner.capacity, inner.incoming, inner.saving_us = (
            self.capacity,
            self.incoming,
            self.saving_us,
        )
        return inner


class Split(Eviction):
    """A share of the room is for local copies, and the rest for the names whose home this is."""

    is_local = False
    """Of the newcomer."""

    def __init__(self, home: Eviction, local: Eviction, local_share: float) -> None:
        self._parts, self._local_share, self._used = (home, local), local_share, [0, 0]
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
        part = self._part(is_local)
        return 0 < self._used[is_local] > part.capacity - part.incoming

    def _part(self, is_local: bool) -> Eviction:
        part, local_room = self._parts[is_local], int(self.capacity * self._local_share + 0.5)
        part.capacity = local_room if is_local else self.capacity - local_room
        part.incoming, part.saving_us = self.incoming * (is_local == self.is_local), self.saving_us
        return part
