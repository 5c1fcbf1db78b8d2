"""Which object leaves the reactive part of a store.

Each built-in policy is written twice: here, and compiled for the simulator in
`forecache.dataplane.eviction`. tests/simulator/test_policies.py holds the two to each other.
"""

import heapq
from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Hashable
from itertools import count
from random import Random
from typing import ClassVar

from forecache_runtime.plugins import Registry


class Eviction(ABC):
    """One instance serves one cache. A weight is 1, or an object's bytes in a cache of bytes."""

    name: ClassVar[str]
    capacity = 0  # the weight that the cache may hold now
    random: Random

    def wants(self, key: Hashable, full: bool) -> bool:
        """Asked of each newcomer, before any room is made for it."""
        return True

    @abstractmethod
    def admit(self, key: Hashable, weight: int) -> None:
        """An object has entered the cache."""

    @abstractmethod
    def touch(self, key: Hashable) -> None:
        """An object that is held has been asked for."""

    def grow(self, key: Hashable, weight: int) -> None:
        """Segments of an object have arrived or left, and this is its weight now."""

    @abstractmethod
    def victim(self) -> Hashable:
        """The object that should leave. `remove` follows."""

    @abstractmethod
    def remove(self, key: Hashable) -> None:
        """An object has left: as a victim, to be pinned, or because it was erased or replaced."""


POLICIES = Registry[Eviction](Eviction)
register = POLICIES.register


def create(policy: type[Eviction], capacity: int, random: Random) -> Eviction:
    made = policy()
    made.capacity, made.random = capacity, random
    return made


@register("fifo")
class Fifo(Eviction):
    """The object that came first leaves."""

    def __init__(self) -> None:
        self._order: OrderedDict[Hashable, None] = OrderedDict()

    def admit(self, key: Hashable, weight: int) -> None:
        self._order[key] = None

    def touch(self, key: Hashable) -> None:
        pass

    def victim(self) -> Hashable:
        return next(iter(self._order))

    def remove(self, key: Hashable) -> None:
        del self._order[key]


@register("lru")
class Lru(Fifo):
    """The least recently used object leaves."""

    def __init__(self) -> None:
        super().__init__()
        self.touch = self._order.move_to_end  # type: ignore[method-assign]

    def grow(self, key: Hashable, weight: int) -> None:
        self._order.move_to_end(key)  # A stream that is being watched is in use.


@register("random")
class RandomEviction(Eviction):
    """Any object is as likely to leave as any other."""

    def __init__(self) -> None:
        self._keys: list[Hashable] = []
        self._places: dict[Hashable, int] = {}

    def admit(self, key: Hashable, weight: int) -> None:
        self._places[key] = len(self._keys)
        self._keys.append(key)

    def touch(self, key: Hashable) -> None:
        pass

    def victim(self) -> Hashable:
        return self.random.choice(self._keys)

    def remove(self, key: Hashable) -> None:
        place, last = self._places.pop(key), self._keys.pop()
        if last != key:
            self._keys[place], self._places[last] = last, place


@register("lfu")
class Lfu(Eviction):
    """The least used leaves, of equals the first seen, and that may be the newcomer.

    It also counts for objects that it does not hold. A miss counts as three hits, which is what
    Icarus's PERFECT_LFU does under LCE, so that results can be compared.
    """

    MISS, REMEMBERED = 3, 20_000

    def __init__(self) -> None:
        # Each object's uses, and when it was first seen.
        self._held: dict[Hashable, list[int]] = {}
        self._ghosts: OrderedDict[Hashable, list[int]] = OrderedDict()
        self._heap: list[tuple[int, int, Hashable]] = []  # brought up to date at its top
        self._tickets = count()

    def wants(self, key: Hashable, full: bool) -> bool:
        self._ghosts[key] = record = self._ghosts.pop(key, None) or [0, next(self._tickets)]
        record[0] += self.MISS
        while len(self._ghosts) > self.REMEMBERED:
            self._ghosts.popitem(last=False)
        return not full or record > self._held[self.victim()]

    def admit(self, key: Hashable, weight: int) -> None:
        self._held[key] = record = self._ghosts.pop(key, None) or [self.MISS, next(self._tickets)]
        heapq.heappush(self._heap, (record[0], record[1], key))

    def touch(self, key: Hashable) -> None:
        self._held[key][0] += 1

    def victim(self) -> Hashable:
        while True:
            uses, ticket, key = self._heap[0]
            if (now := self._held.get(key)) is None or now[1] != ticket:
                heapq.heappop(self._heap)
            elif now[0] != uses:
                heapq.heapreplace(self._heap, (now[0], ticket, key))
            else:
                return key

    def remove(self, key: Hashable) -> None:
        self._ghosts[key] = self._held.pop(key)
        if self._heap[0][2] == key:
            heapq.heappop(self._heap)
        if len(self._heap) > 2 * len(self._held) + 64:
            self._heap = sorted((uses, ticket, k) for k, (uses, ticket) in self._held.items())


class _Queue:
    """Keys with their weights, the oldest first."""

    def __init__(self) -> None:
        self.keys: OrderedDict[Hashable, int] = OrderedDict()
        self.weight = 0

    def put(self, key: Hashable, weight: int) -> None:
        self.weight += weight - self.keys.get(key, 0)
        self.keys[key] = weight

    def take(self, key: Hashable) -> int:
        self.weight -= (weight := self.keys.pop(key))
        return weight

    def oldest(self) -> Hashable:
        return next(iter(self.keys))


class _TwoQueues(Eviction):
    def __init__(self) -> None:
        self._trial, self._main = _Queue(), _Queue()

    def _queue_of(self, key: Hashable) -> _Queue:
        return self._main if key in self._main.keys else self._trial

    def grow(self, key: Hashable, weight: int) -> None:
        self._queue_of(key).put(key, weight)

    def remove(self, key: Hashable) -> None:
        self._queue_of(key).take(key)


@register("slru")
class SegmentedLru(_TwoQueues):
    """A hit moves an object to the protected half (Karedla et al. 1994)."""

    def admit(self, key: Hashable, weight: int) -> None:
        self._trial.put(key, weight)

    def touch(self, key: Hashable) -> None:
        self._main.put(key, self._queue_of(key).take(key))
        while self._main.weight > self.capacity // 2:
            self._trial.put(oldest := self._main.oldest(), self._main.take(oldest))

    def victim(self) -> Hashable:
        return (self._trial if self._trial.keys else self._main).oldest()


@register("s3fifo")
class S3Fifo(_TwoQueues):
    """A small queue of a tenth, a main queue, and ghosts of what left early (Yang et al. 2023)."""

    def __init__(self) -> None:
        super().__init__()
        self._ghosts, self._returning = _Queue(), False
        self._uses: dict[Hashable, int] = {}

    def wants(self, key: Hashable, full: bool) -> bool:
        if returning := key in self._ghosts.keys:
            self._ghosts.take(key)
        self._returning = returning
        return True

    def admit(self, key: Hashable, weight: int) -> None:
        (self._main if self._returning else self._trial).put(key, weight)
        self._uses[key], self._returning = 0, False

    def touch(self, key: Hashable) -> None:
        self._uses[key] = min(self._uses[key] + 1, 3)

    def victim(self) -> Hashable:
        trial, main, uses = self._trial, self._main, self._uses
        main_room = self.capacity - self.capacity // 10
        from_trial = main.weight <= main_room
        while from_trial and trial.keys:
            if uses[key := trial.oldest()] < 2:
                self._ghosts.put(key, trial.keys[key])
                while self._ghosts.weight > main_room:
                    self._ghosts.take(self._ghosts.oldest())
                return key
            main.put(key, trial.take(key))
            uses[key] = 0
        while uses[key := main.oldest()]:
            main.keys.move_to_end(key)
            uses[key] -= 1
        return key

    def remove(self, key: Hashable) -> None:
        super().remove(key)
        del self._uses[key]
