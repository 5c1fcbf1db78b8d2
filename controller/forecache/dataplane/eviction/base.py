"""The policies' numbers, and the steps that they share."""

from forecache.compute.kernels import lean_kernel
from forecache.dataplane import callback
from forecache.dataplane.caches import (
    DEAD,
    GHOST,
    PINNED,
    Stores,
    bucket_of,
    leave,
    oldest,
    release,
    room,
)
from forecache.dataplane.callback import call
from forecache_agent.policies.eviction.base import HISTORY_OBJECTS, HISTORY_ROOMS

POLICIES = (
    "lru", "fifo", "slru", "s3fifo", "sieve", "climb", "arc", "w-tinylfu",
    "lfu", "random", "in-cache-lfu", "gdsf", "saved-delay",
)  # fmt: skip
LRU, FIFO, SLRU, S3FIFO, SIEVE, CLIMB, ARC, TINYLFU = range(8)
LFU, RANDOM, IN_CACHE_LFU, GDSF, SAVED_DELAY, PYTHON = range(8, 14)


@lean_kernel
def is_ranked(policy: int) -> bool:
    """Whether it keeps its objects in a heap, and not in lists."""
    return LFU <= policy < PYTHON


@lean_kernel
def remove(stores: Stores, at: int) -> None:
    entry, policy = stores.entries[at], stores.shared[0]["policy"]
    bucket = bucket_of(stores, entry["node"], entry["key"])
    before = stores.buckets[bucket]
    if before == at:
        stores.buckets[bucket] = entry["chain"]
    else:
        while stores.entries[before]["chain"] != at:
            before = stores.entries[before]["chain"]
        stores.entries[before]["chain"] = entry["chain"]
    if entry["place"] == PINNED or (is_ranked(policy) and entry["place"] < GHOST):
        stores.caches[entry["node"]]["held"][entry["place"]] -= entry["weight"]
        if entry["place"] != PINNED:
            entry["place"] = DEAD  # It is released when it comes to the top of its heap.
            return
    else:
        leave(stores, at)
        if policy == PYTHON and entry["place"] < GHOST:
            ask_plugin(stores, callback.REMOVE, entry["node"], entry["key"], 0)
    release(stores, at)


@lean_kernel
def ask_plugin(stores: Stores, event: int, node: int, key: int, number: int) -> int:
    return call(stores.shared[0]["callback"], event, node, key, number, room(stores, node))


@lean_kernel
def forget_history(stores: Stores, node: int) -> None:
    """Of objects that are not held, the oldest past the limit."""
    cache = stores.caches[node]
    while cache["ghosts"] > HISTORY_OBJECTS and cache["held"][GHOST] > HISTORY_ROOMS * room(
        stores, node
    ):
        remove(stores, oldest(stores, node, GHOST))
