"""The interface of an eviction policy, and the registry of their names."""

from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Hashable, Iterator
from random import Random
from typing import ClassVar

from forecache_runtime.plugins import Registry

HANDED_OVER_HITS = 15
"""The most of an object's hits that are replayed to a policy that takes a cache over."""
USUAL_SAVING_US = 50_000
"""What an object is taken to save if it was held before the policy changed."""
HISTORY_OBJECTS, HISTORY_ROOMS = 256, 8
"""A policy remembers objects that it does not hold: so many, or as would fill it so many times."""


class Eviction(ABC):
    """One instance serves one cache. A weight is 1, or an object's bytes in a cache of bytes."""

    name: ClassVar[str]
    capacity = 0  # the weight that the cache may hold now
    incoming = 0  # the weight of the newcomer that room is being made for, or 0
    saving_us = 0  # the round trip that the newcomer's Data took to get here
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

    def overflows(self) -> bool:
        """Whether some object must leave, though the cache as a whole has room."""
        return False

    @abstractmethod
    def victim(self) -> Hashable:
        """The object that should leave. `remove` follows."""

    @abstractmethod
    def remove(self, key: Hashable) -> None:
        """An object has left: as a victim, to be pinned, or because it was erased or replaced."""


POLICIES = Registry[Eviction](Eviction, reserved=("lru", "fifo", "random", "lfu", "slru", "s3fifo"))
register = POLICIES.register


def create(policy: type[Eviction], capacity: int, random: Random) -> Eviction:
    made = policy()
    made.capacity, made.random = capacity, random
    return made


class Queue:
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

    def forget_history(self, capacity: int) -> Iterator[Hashable]:
        """For a queue of objects that are not held: drops the oldest past the limit."""
        while len(self.keys) > HISTORY_OBJECTS and self.weight > HISTORY_ROOMS * capacity:
            self.take(key := self.oldest())
            yield key
