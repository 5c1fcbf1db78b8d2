"""Policies that keep objects in a heap, the lowest score on top.

A score only rises while its object is held. So a hit changes the score alone, and `rank`, by which
the heap is ordered, catches up when the entry comes to the top.
"""

import math

from forecache.compute.kernels import lean_function
from forecache.dataplane.caches import (
    DEAD,
    GHOST,
    NONE,
    TRIAL,
    Stores,
    create,
    draw,
    enter,
    find,
    leave,
    oldest,
    release,
    room,
    weight_of,
)
from forecache.dataplane.eviction.base import (
    GDSF,
    IN_CACHE_LFU,
    LFU,
    RANDOM,
    SAVED_DELAY,
    forget_history,
    remove,
)
from forecache_agent.policies.eviction.ranked import InCacheLfu, Lfu, SavedDelay

_MISS, _REMEMBERED, _HORIZON_ROOMS = Lfu.MISS, Lfu.REMEMBERED, SavedDelay.HORIZON_ROOMS
_MOST_USES, _TICK = 1 << 30, InCacheLfu.TICK


@lean_function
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


@lean_function
def _top(stores: Stores, node: int) -> int:
    """Ranks are brought up to date only here."""
    cache = stores.caches[node]
    while True:
        at: int = cache["root"]
        entry = stores.entries[at]
        stale = entry["rank"] != entry["score"]
        if entry["place"] != DEAD and not stale:
            return at
        cache["root"] = _merge(stores, entry["older"], entry["newer"])
        if entry["place"] == DEAD:
            release(stores, at)
        else:
            entry["rank"], entry["older"], entry["newer"] = entry["score"], NONE, NONE
            cache["root"] = _merge(stores, cache["root"], at)


@lean_function
def score_use(stores: Stores, at: int, uses: int) -> None:
    """Under SAVED_DELAY an entry's `uses` is the delay that it saves, in microseconds."""
    entry, policy = stores.entries[at], stores.shared[0]["policy"]
    cache = stores.caches[entry["node"]]
    if policy == SAVED_DELAY:
        capacity = max(room(stores, entry["node"]), 1)
        cache["clock"] += min(entry["weight"] / capacity, 1.0) / _HORIZON_ROOMS
        gain = cache["clock"] + math.log(entry["uses"] / entry["weight"])
        entry["score"] = max(entry["score"], gain) + math.log1p(
            math.exp(-abs(entry["score"] - gain))
        )
    elif policy != RANDOM:
        entry["uses"] = min(entry["uses"] + uses, _MOST_USES)
        cache["clock"] += _TICK * (policy == IN_CACHE_LFU)
        entry["score"] = cache["clock"] + entry["uses"] / (entry["weight"] if policy == GDSF else 1)


@lean_function
def evict(stores: Stores, node: int) -> None:
    cache, at, policy = stores.caches[node], _top(stores, node), stores.shared[0]["policy"]
    entry = stores.entries[at]
    cache["root"] = _merge(stores, entry["older"], entry["newer"])
    if policy in (RANDOM, GDSF):
        cache["clock"] = entry["rank"]
    cache["held"][TRIAL] -= entry["weight"]
    enter(stores, at, GHOST)
    if policy not in (LFU, SAVED_DELAY):
        remove(stores, at)


@lean_function
def _turns_away(stores: Stores, at: int, full: bool) -> bool:
    """Count a miss for an entry among the ghosts, and say if it stays there."""
    entry = stores.entries[at]
    node = entry["node"]
    if stores.shared[0]["policy"] == LFU:
        score_use(stores, at, _MISS)
        while stores.caches[node]["ghosts"] > _REMEMBERED:
            remove(stores, oldest(stores, node, GHOST))
    else:
        entry["uses"] = min(max(stores.shared[0]["saving_us"], 1), _MOST_USES)
        score_use(stores, at, 1)
        forget_history(stores, node)
    if not full:
        return False
    top = stores.entries[_top(stores, node)]
    return bool((entry["score"], entry["ticket"]) < (top["score"], top["ticket"]))


@lean_function
def admit(stores: Stores, node: int, key: int, size: int) -> None:
    cache, policy, weight = (
        stores.caches[node],
        stores.shared[0]["policy"],
        weight_of(stores, node, size),
    )
    remembers, at = policy in (LFU, SAVED_DELAY), find(stores, node, key)
    if at == NONE:
        at = create(stores, node, key, size)
    else:
        leave(stores, at)
    entry = stores.entries[at]
    entry["weight"] = weight
    if remembers:
        enter(stores, at, GHOST)
        if _turns_away(stores, at, cache["held"][TRIAL] + weight > room(stores, node)):
            return
        leave(stores, at)
    while cache["held"][TRIAL] + weight > room(stores, node):
        evict(stores, node)
    if policy == RANDOM:
        # An exponential wait has no memory, so every object is as likely as any to leave next.
        entry["score"] = cache["clock"] - math.log(1 - draw(stores))
    elif not remembers:
        score_use(stores, at, 1)
    entry["rank"], entry["older"], entry["newer"], entry["place"] = (
        entry["score"],
        NONE,
        NONE,
        TRIAL,
    )
    cache["root"] = _merge(stores, cache["root"], at)
    cache["held"][TRIAL] += weight
