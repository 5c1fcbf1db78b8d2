"""Users' eviction policies and admission rules, which the compiled loop calls back into."""

from collections.abc import Callable
from functools import cache
from random import Random

from forecache.dataplane import callback
from forecache_agent.policies import eviction
from forecache_agent.policies.admission import Reactive
from forecache_agent.policies.eviction import Eviction


def evicting(policy: type[Eviction], seed: int) -> callback.Callback:
    """Return a callback that passes each cache's events to its own instance of a policy."""

    @cache
    def at(node: int) -> tuple[Eviction, set[int]]:
        """Return a cache's policy, and the keys of the objects that the cache holds."""
        return eviction.create(policy, 0, Random(f"{seed} {node}")), set()

    def answer(event: int, node: int, key: int, number: int, room: int) -> int:
        """Handle an event. `number` is the weight for ADMIT, and 1 for WANTS in a full cache."""
        mine, held = at(node)
        mine.capacity = room
        if event == callback.WANTS:
            return int(bool(mine.wants(key, bool(number))))
        if event == callback.VICTIM:
            if (victim := mine.victim()) not in held or not isinstance(victim, int):
                raise ValueError(f"{policy.__name__} chose a victim that the cache does not hold")
            return victim
        if event == callback.ADMIT:
            held.add(key)
            mine.admit(key, number)
        elif event == callback.REMOVE:
            held.remove(key)
            mine.remove(key)
        else:
            mine.touch(key)
        return 0

    return callback.Callback(answer)


def admitting(strategy: type[Reactive], name_of: Callable[[int], str]) -> callback.Callback:
    """Return a callback that asks each node's own instance of a strategy if it admits an object."""
    at = cache(lambda _node: strategy())
    return callback.Callback(lambda _, node, key, *__: int(bool(at(node).admits(name_of(key)))))
