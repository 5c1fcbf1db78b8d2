"""The built-in eviction policies, compiled.

Each is written twice: here, and for the agents in `forecache_agent.policies.eviction`, which says
what it does and names its paper. tests/simulator/test_policies.py holds the two to each other.
"""

import math

from forecache.compute.kernels import lean_kernel
from forecache.dataplane import callback
from forecache.dataplane.caches import (
    DEAD,
    GHOST,
    MAIN,
    NONE,
    PINNED,
    TRIAL,
    Stores,
    bucket_of,
    create,
    draw,
    enter,
    find,
    leave,
    move,
    oldest,
    release,
    room,
)
from forecache.dataplane.callback import call
from forecache_agent.policies.eviction import Lfu

POLICIES = ("lru", "fifo", "slru", "s3fifo", "lfu", "random")
LRU, FIFO, SLRU, S3FIFO, LFU, RANDOM, PYTHON = range(7)
_MISS, _REMEMBERED = Lfu.MISS, Lfu.REMEMBERED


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
    if entry["place"] == PINNED or (policy in (LFU, RANDOM) and entry["place"] != GHOST):
        stores.caches[entry["node"]]["held"][entry["place"]] -= entry["weight"]
        if entry["place"] != PINNED:
            entry["place"] = DEAD  # It is released when it comes to the top of its heap.
            return
    else:
        leave(stores, at)
        if policy == PYTHON:
            _ask(stores, callback.REMOVE, entry["node"], entry["key"], 0)
    release(stores, at)


@lean_kernel
def _ask(stores: Stores, event: int, node: int, key: int, number: int) -> int:
    return call(stores.shared[0]["callback"], event, node, key, number, room(stores, node))


@lean_kernel
def _merge(stores: Stores, one: int, other: int) -> int:
    """Two skew heaps as one, with the lowest rank on top, and of equals the first ticket."""
    root = last = NONE
    while one != NONE and other != NONE:
        a, b = stores.entries[one], stores.entries[other]
        if b["rank"] < a["rank"] or (b["rank"] == a["rank"] and b["ticket"] < a["ticket"]):
            one, other = other, one
        if last == NONE:
            root = one
        else:
            stores.entries[last]["older"] = one
        last, one = one, stores.entries[one]["newer"]
        stores.entries[last]["newer"] = stores.entries[last]["older"]
    rest = other if one == NONE else one
    if last == NONE:
        return rest
    stores.entries[last]["older"] = rest
    return root


@lean_kernel
def _top(stores: Stores, node: int) -> int:
    """Ranks are brought up to date only here."""
    cache = stores.caches[node]
    while True:
        at: int = cache["root"]
        entry = stores.entries[at]
        stale = stores.shared[0]["policy"] == LFU and entry["rank"] != entry["uses"]
        if entry["place"] != DEAD and not stale:
            return at
        cache["root"] = _merge(stores, entry["older"], entry["newer"])
        if entry["place"] == DEAD:
            release(stores, at)
        else:
            entry["rank"], entry["older"], entry["newer"] = entry["uses"], NONE, NONE
            cache["root"] = _merge(stores, cache["root"], at)


@lean_kernel
def touch(stores: Stores, at: int) -> None:
    entry, policy = stores.entries[at], stores.shared[0]["policy"]
    node = entry["node"]
    if entry["place"] == PINNED:
        return
    if policy == LRU:
        move(stores, at, TRIAL)
    elif policy == SLRU:
        move(stores, at, MAIN)
        while stores.caches[node]["held"][MAIN] > room(stores, node) // 2:
            move(stores, oldest(stores, node, MAIN), TRIAL)
    elif policy == PYTHON:
        _ask(stores, callback.TOUCH, node, entry["key"], 0)
    else:
        entry["uses"] = min(entry["uses"] + 1, 3 if policy == S3FIFO else 1 << 30)


@lean_kernel
def _evict_s3fifo(stores: Stores, node: int) -> None:
    held, main_room = stores.caches[node]["held"], room(stores, node) - room(stores, node) // 10
    from_trial = held[MAIN] <= main_room
    while from_trial and held[TRIAL]:
        at = oldest(stores, node, TRIAL)
        if stores.entries[at]["uses"] < 2:
            move(stores, at, GHOST)
            while held[GHOST] > main_room:
                remove(stores, oldest(stores, node, GHOST))
            return
        move(stores, at, MAIN)
        stores.entries[at]["uses"] = 0
    while stores.entries[oldest(stores, node, MAIN)]["uses"]:
        stores.entries[oldest(stores, node, MAIN)]["uses"] -= 1
        move(stores, oldest(stores, node, MAIN), MAIN)
    remove(stores, oldest(stores, node, MAIN))


@lean_kernel
def _evict_top(stores: Stores, node: int) -> None:
    cache, at = stores.caches[node], _top(stores, node)
    entry = stores.entries[at]
    cache["root"], cache["clock"] = _merge(stores, entry["older"], entry["newer"]), entry["rank"]
    cache["held"][TRIAL] -= entry["weight"]
    enter(stores, at, GHOST)
    if stores.shared[0]["policy"] == RANDOM:
        remove(stores, at)


@lean_kernel
def make_room(stores: Stores, node: int, weight: int) -> None:
    cache, policy, allowed = (
        stores.caches[node],
        stores.shared[0]["policy"],
        max(room(stores, node) - weight, 0),
    )
    while cache["held"][TRIAL] + cache["held"][MAIN] > allowed:
        if policy == S3FIFO:
            _evict_s3fifo(stores, node)
        elif policy in (LFU, RANDOM):
            _evict_top(stores, node)
        else:
            at = (
                find(stores, node, _ask(stores, callback.VICTIM, node, 0, 0))
                if policy == PYTHON
                else NONE
            )
            remove(
                stores,
                oldest(stores, node, TRIAL if cache["held"][TRIAL] else MAIN) if at == NONE else at,
            )


@lean_kernel
def _admit_to_heap(stores: Stores, node: int, key: int, size: int, full: bool) -> None:
    cache, counting, at = (
        stores.caches[node],
        stores.shared[0]["policy"] == LFU,
        find(stores, node, key),
    )
    if at == NONE:
        at = create(stores, node, key, size)
    else:
        leave(stores, at)
    enter(stores, at, GHOST)
    entry = stores.entries[at]
    entry["uses"] = min(entry["uses"] + _MISS, 1 << 30)
    while cache["ghosts"] > _REMEMBERED:
        remove(stores, oldest(stores, node, GHOST))
    if counting and full:
        top = stores.entries[_top(stores, node)]
        if (entry["uses"], entry["ticket"]) < (top["uses"], top["ticket"]):
            return
    leave(stores, at)
    entry["weight"] = max(size, 1) if cache["in_bytes"] else 1
    make_room(stores, node, entry["weight"])
    # An exponential wait has no memory, so every object is as likely as any to leave next.
    entry["rank"] = entry["uses"] if counting else cache["clock"] - math.log(1 - draw(stores))
    entry["older"], entry["newer"], entry["place"] = NONE, NONE, TRIAL
    cache["root"] = _merge(stores, cache["root"], at)
    cache["held"][TRIAL] += entry["weight"]


@lean_kernel
def admit(stores: Stores, node: int, key: int, size: int) -> None:
    """Offer an object that the cache does not hold to its reactive part."""
    cache, policy, place = stores.caches[node], stores.shared[0]["policy"], TRIAL
    weight = max(size, 1) if cache["in_bytes"] else 1
    if weight > room(stores, node):
        return
    full = cache["held"][TRIAL] + weight > room(stores, node)
    if policy in (LFU, RANDOM):
        _admit_to_heap(stores, node, key, size, full)
        return
    if policy == PYTHON and _ask(stores, callback.WANTS, node, key, int(full)) <= 0:
        return
    if policy == S3FIFO and find(stores, node, key) != NONE:
        remove(stores, find(stores, node, key))
        place = MAIN
    make_room(stores, node, weight)
    enter(stores, create(stores, node, key, size), place)
    if policy == PYTHON:
        _ask(stores, callback.ADMIT, node, key, weight)
