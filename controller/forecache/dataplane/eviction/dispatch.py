"""What a cache does on a hit, a miss or a loss of room, under whichever policy it has.

The stores hold the addresses of their policy's kernels, and these functions call those. LRU is by
far the commonest policy, so on hits and misses it is called by name, which lets it be inlined.
"""

from forecache.compute.kernels import lean_kernel
from forecache.compute.pointers import call_kernel
from forecache.dataplane.caches import (
    GHOSTS,
    PINNED,
    Stores,
    discard,
    lacks_room,
    release,
    room,
    unhash,
    weight_of,
)
from forecache.dataplane.eviction import second_hit
from forecache.dataplane.eviction.policies import lru
from forecache_agent.policies.eviction.base import HANDED_OVER_HITS


@lean_kernel
def touch(stores: Stores, at: int) -> None:
    """Note a hit on a copy."""
    entry = stores.entries[at]
    if entry["place"] == PINNED:
        return
    entry["hits"] = min(entry["hits"] + 1, HANDED_OVER_HITS)
    if stores.shared[0]["is_lru"]:
        lru.touch(stores, at)
    else:
        call_kernel(stores.shared[0]["touch"], stores, (at,))


@lean_kernel
def offer(stores: Stores, node: int, key: int, size_bytes: int, saving_ms: float) -> None:
    """Offer a passing object to a cache that does not hold it.

    `saving_ms` is the one-way delay from this cache to the node that served the object.
    """
    shared = stores.shared[0]
    weight = weight_of(stores, node, size_bytes)
    if weight > room(stores, node):
        return
    if shared["second_hit"] and not second_hit.has_missed_before(stores, node, key):
        return
    if shared["is_lru"]:
        lru.admit(stores, node, key, weight)
    else:
        shared["saving_us"] = round(2000 * saving_ms)
        admit(stores, node, key, weight)


@lean_kernel
def admit(stores: Stores, node: int, key: int, weight: int) -> None:
    """Hand an object that fits straight to the policy, past the second-hit filter."""
    call_kernel(stores.shared[0]["admit"], stores, (node, key, weight))


@lean_kernel
def make_room(stores: Stores, node: int) -> None:
    """Evict objects until the reactive part of a cache fits in its room, which may have shrunk."""
    # Pins can take more than the whole cache, which leaves a room below 0.
    while lacks_room(stores, node, min(room(stores, node), 0)):
        call_kernel(stores.shared[0]["evict"], stores, (node,))


@lean_kernel
def remove(stores: Stores, at: int) -> None:
    """Remove an entry of any kind: a pin, another copy, or a ghost."""
    entry = stores.entries[at]
    if entry["place"] == PINNED:
        stores.caches[entry["node"]]["held"][PINNED] -= entry["weight"]
        unhash(stores, at)
        release(stores, at)
    elif entry["place"] < GHOSTS:
        call_kernel(stores.shared[0]["remove"], stores, (at,))
    else:
        discard(stores, at)
