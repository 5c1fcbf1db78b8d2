"""Least frequently used, with counts that are also kept for objects that are not held.

An object's score is its count of uses. A victim becomes a ghost, and keeps its count. A newcomer
whose count is the lowest of all is turned away from a full cache, and stays a ghost.
"""

from forecache.compute.kernels import lean_kernel
from forecache.dataplane.caches import GHOSTS, Stores, discard, oldest
from forecache.dataplane.eviction import heap
from forecache.dataplane.eviction.policy import Policy
from forecache_agent.policies.eviction.ranked import Lfu

_USES_PER_MISS = Lfu.MISS
_MOST_GHOSTS = Lfu.REMEMBERED


@lean_kernel
def touch(stores: Stores, at: int) -> None:
    stores.entries[at]["score"] = heap.add_uses(stores, at, 1)


@lean_kernel
def admit(stores: Stores, node: int, key: int, weight: int) -> None:
    at = heap.renew_ghost(stores, node, key, weight)
    stores.entries[at]["score"] = heap.add_uses(stores, at, _USES_PER_MISS)
    while stores.caches[node]["ghosts"] > _MOST_GHOSTS:
        discard(stores, oldest(stores, node, GHOSTS))
    heap.promote_ghost(stores, at)


POLICY = Policy(
    "lfu",
    touch,
    admit,
    heap.evict_to_ghosts,
    heap.remove,
    entry_state=heap.ENTRY_STATE,
    cache_state=heap.CACHE_STATE,
)
