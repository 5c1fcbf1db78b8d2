"""The interface of an eviction policy, and the registry of their names."""

from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Hashable, Iterator
from random import Random
from typing import ClassVar

from forecache_runtime.plugins import Registry

HANDED_OVER_HITS = 15
"""When a cache changes policy, up to this many hits of each object are replayed to the new one."""
USUAL_SAVING_US = 50_000
"""The `saving_us` that a new policy assumes for the objects that the cache already holds."""
HISTORY_OBJECTS = 256
"""A history of evicted objects is never trimmed below this many."""
HISTORY_ROOMS = 8
"""A longer history is trimmed to a total weight of this many times the cache's capacity."""


class Eviction(ABC):
    """The base class of eviction policies. Each cache has an instance of its own.

    The cache holds the objects, and the policy only tracks their keys. When a new object arrives,
    the cache first calls `wants`. If that returns True, it calls `victim` and `remove` until there
    is room, and then `admit`. It calls `touch` on each hit.

    An object's weight is what it takes of the capacity. That is 1 in a cache sized in objects, and
    the object's size in a cache sized in bytes. The cache keeps the attributes below up to date.
    """

    name: ClassVar[str]
    capacity = 0
    """The total weight that the cache may hold now. It changes as pins take or free room."""
    incoming = 0
    """The weight of the new object for which room is being made, or 0 if there is none."""
    saving_us = 0
    """The round-trip delay of fetching the new object, which is what a hit on it would save."""
    random: Random
    """A seeded generator, for policies that need random numbers."""

    def wants(self, key: Hashable, full: bool) -> bool:
        """Return whether to cache a new object. This is asked before anything is evicted.

        `full` is true if another object would have to leave to make room for it.
        """
        return True

    @abstractmethod
    def admit(self, key: Hashable, weight: int) -> None:
        """Record that an object has entered the cache."""

    @abstractmethod
    def touch(self, key: Hashable) -> None:
        """Record a hit on an object in the cache."""

    def grow(self, key: Hashable, weight: int) -> None:
        """Record an object's new weight, after some of its segments have arrived or left."""

    def overflows(self) -> bool:
        """Return True to have an object evicted even though the cache as a whole has room."""
        return False

    @abstractmethod
    def victim(self) -> Hashable:
        """Return the key of the object to evict. The cache then calls `remove` with it."""

    @abstractmethod
    def remove(self, key: Hashable) -> None:
        """Forget an object that has been evicted, pinned, erased or replaced."""


POLICIES = Registry[Eviction](Eviction, reserved=("lru", "fifo", "random", "lfu", "slru", "s3fifo"))
register = POLICIES.register


def create(policy: type[Eviction], capacity: int, random: Random) -> Eviction:
    """Return an instance of a policy for one cache."""
    made = policy()
    made.capacity = capacity
    made.random = random
    return made


class Queue:
    """A queue of keys, oldest first, that keeps each key's weight and their total."""

    def __init__(self) -> None:
        self.keys: OrderedDict[Hashable, int] = OrderedDict()
        self.weight = 0

    def put(self, key: Hashable, weight: int) -> None:
        """Add a key as the newest, or change its weight without moving it."""
        self.weight += weight - self.keys.get(key, 0)
        self.keys[key] = weight

    def take(self, key: Hashable) -> int:
        """Remove a key, and return its weight."""
        weight = self.keys.pop(key)
        self.weight -= weight
        return weight

    def oldest(self) -> Hashable:
        return next(iter(self.keys))

    def forget_history(self, capacity: int) -> Iterator[Hashable]:
        """Trim a queue of evicted objects to the history's limit, yielding each key dropped."""
        while len(self.keys) > HISTORY_OBJECTS and self.weight > HISTORY_ROOMS * capacity:
            key = self.oldest()
            self.take(key)
            yield key
