"""Running a user's eviction policy so that a fault in it cannot stop the router."""

import logging
from collections.abc import Callable, Hashable
from random import Random
from typing import TypeVar

from forecache_agent.policies.eviction import POLICIES, Eviction, Lru, create
from forecache_runtime import plugins

log = logging.getLogger("forecache.agent")

T = TypeVar("T")


def create_guarded(policy: type[Eviction], capacity: int, random: Random) -> Eviction:
    """Create a policy for one cache, inside a guard unless it is built in."""
    if POLICIES.is_built_in(getattr(policy, "name", "")):
        return create(policy, capacity, random)
    return GuardedEviction(policy, capacity, random)


class GuardedEviction(Eviction):
    """A user's policy, backed by an LRU policy that takes over if it raises an exception.

    The LRU policy is told of every event from the start, so it knows the cache's contents when it
    is needed.
    """

    def __init__(self, policy: type[Eviction], capacity: int, random: Random) -> None:
        self.capacity = capacity
        self._label = getattr(policy, "name", policy.__name__)
        self._held: set[Hashable] = set()
        self._spare = create(Lru, capacity, random)
        self._policy: Eviction | None = None
        try:
            self._policy = create(policy, capacity, random)
        except (Exception, SystemExit) as error:
            self._give_up(error)

    def wants(self, key: Hashable, full: bool) -> bool:
        return self._ask(lambda policy: bool(policy.wants(key, full)))

    def admit(self, key: Hashable, weight: int) -> None:
        self._held.add(key)
        self._tell(lambda policy: policy.admit(key, weight))

    def touch(self, key: Hashable) -> None:
        self._tell(lambda policy: policy.touch(key))

    def grow(self, key: Hashable, weight: int) -> None:
        self._tell(lambda policy: policy.grow(key, weight))

    def overflows(self) -> bool:
        return self._ask(lambda policy: bool(policy.overflows()))

    def victim(self) -> Hashable:
        def held_victim(policy: Eviction) -> Hashable:
            if (key := policy.victim()) not in self._held:
                raise LookupError(f"its victim {key!r} is not in the cache")
            return key

        return self._ask(held_victim)

    def remove(self, key: Hashable) -> None:
        self._held.discard(key)
        self._tell(lambda policy: policy.remove(key))

    def _ask(self, question: Callable[[Eviction], T]) -> T:
        """Return the policy's answer, or the spare's if the policy has failed."""
        if (policy := self._policy) is not None:
            try:
                policy.capacity = self.capacity
                policy.incoming = self.incoming
                policy.saving_us = self.saving_us
                return question(policy)
            except (Exception, SystemExit) as error:
                self._give_up(error)
        return question(self._spare)

    def _tell(self, event: Callable[[Eviction], None]) -> None:
        """Pass an event to both the policy and the spare, and to each only once."""
        self._ask(event)
        if self._policy is not None:
            event(self._spare)

    def _give_up(self, error: BaseException) -> None:
        self._policy = None
        cause = plugins.describe(error)
        log.error("the eviction policy %r failed, so LRU takes over: %s", self._label, cause)
