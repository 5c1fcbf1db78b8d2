"""In-cache LFU: the object with the fewest uses since it entered the cache leaves.

A score is the count of uses plus a tiny tie-breaker, which grows with every request. So of objects
with equal counts, the least recently used leaves.
"""

from forecache.compute.kernels import lean_kernel
from forecache.dataplane.caches import Stores, discard, lacks_room
from forecache.dataplane.eviction import heap
from forecache.dataplane.eviction.policy import Policy
from forecache_agent.policies.eviction.ranked import InCacheLfu

_TICK = InCacheLfu.TICK


@lean_kernel
def touch(stores: Stores, at: int) -> None:
    cache = stores.caches[stores.entries[at]["node"]]
    cache["tie_breaker"] += _TICK
    stores.entries[at]["score"] = cache["tie_breaker"] + heap.add_uses(stores, at, 1)


@lean_kernel
def admit(stores: Stores, node: int, key: int, weight: int) -> None:
    at = heap.create_ranked(stores, node, key, weight)
    while lacks_room(stores, node, weight):
        evict(stores, node)
    touch(stores, at)
    heap.push(stores, at)


@lean_kernel
def evict(stores: Stores, node: int) -> None:
    discard(stores, heap.pop(stores, node))


POLICY = Policy(
    "in-cache-lfu",
    touch,
    admit,
    evict,
    heap.remove,
    entry_state=heap.ENTRY_STATE,
    cache_state=[*heap.CACHE_STATE, ("tie_breaker", "f8")],
)
