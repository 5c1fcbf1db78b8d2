"""A priority queue for the policies that evict the object with the lowest score.

Each cache's entries form a skew heap (Sleator and Tarjan 1986), which needs no memory but two links
in each entry. Of two entries with equal scores, the one that was made first leaves first.

The heap is brought up to date lazily. A score only rises while its object is held, so a hit just
changes `score`. The heap is ordered by `sorted_score`, which catches up when the entry reaches the
top. In the same way, a removed entry is only marked as DEAD, and is released at the top, or
when such entries have come to make up half of the heap.
"""

import numpy as np

from forecache.compute.kernels import lean_function, lean_kernel
from forecache.dataplane.caches import (
    DEAD,
    FIRST_QUEUE,
    GHOSTS,
    NONE,
    Stores,
    create,
    enter,
    find,
    lacks_room,
    leave,
    release,
    unhash,
)

SCORES = [("score", "f8"), ("sorted_score", "f8")]
"""The fields that the heap needs in each entry.

A field must have the same offset in every policy, so each puts one 4-byte field before these.
"""
ENTRY_STATE = [("uses", "i4"), *SCORES]
"""The fields of an entry under the policies whose score depends on a count of uses."""
CACHE_STATE = [("heap_root", "i4"), ("heap_entries", "i4"), ("dead_entries", "i4")]

_IN_HEAP = FIRST_QUEUE
_MOST_USES = 1 << 30


@lean_kernel
def create_ranked(stores: Stores, node: int, key: int, weight: int) -> int:
    """Make an entry with no uses and the lowest possible score. It is not in the heap yet."""
    at = create(stores, node, key, weight)
    stores.entries[at]["uses"] = 0
    stores.entries[at]["score"] = -np.inf
    return at


@lean_kernel
def renew_ghost(stores: Stores, node: int, key: int, weight: int) -> int:
    """Return a ghost for an object that has just missed, with the score of any ghost that it had.

    The policy then adds the miss to the score, and `promote_ghost` decides whether it is admitted.
    """
    at = find(stores, node, key)
    if at == NONE:
        at = create_ranked(stores, node, key, weight)
    else:
        leave(stores, at)
        stores.entries[at]["weight"] = weight
    enter(stores, at, GHOSTS)
    return at


@lean_kernel
def add_uses(stores: Stores, at: int, uses: int) -> int:
    """Add to an entry's count of uses, without letting it overflow, and return the count."""
    stores.entries[at]["uses"] = min(stores.entries[at]["uses"] + uses, _MOST_USES)
    return int(stores.entries[at]["uses"])


@lean_kernel
def push(stores: Stores, at: int) -> None:
    """Add an entry to its cache's heap, which makes it a held object."""
    entry = stores.entries[at]
    cache = stores.caches[entry["node"]]
    entry["place"] = _IN_HEAP
    cache["held"][_IN_HEAP] += entry["weight"]
    if not cache["heap_entries"]:
        cache["heap_root"] = NONE
    cache["heap_entries"] += 1
    cache["heap_root"] = _insert(stores, cache["heap_root"], at)


@lean_kernel
def pop(stores: Stores, node: int) -> int:
    """Take the entry with the lowest score out of the heap, make it a ghost, and return it."""
    at = _lowest(stores, node)
    entry = stores.entries[at]
    cache = stores.caches[node]
    cache["heap_root"] = _merge(stores, entry["left"], entry["right"])
    cache["heap_entries"] -= 1
    cache["held"][_IN_HEAP] -= entry["weight"]
    enter(stores, at, GHOSTS)
    return at


@lean_kernel
def remove(stores: Stores, at: int) -> None:
    """Remove an entry from anywhere in the heap."""
    entry = stores.entries[at]
    cache = stores.caches[entry["node"]]
    unhash(stores, at)
    cache["held"][_IN_HEAP] -= entry["weight"]
    entry["place"] = DEAD
    cache["dead_entries"] += 1
    if 2 * cache["dead_entries"] > cache["heap_entries"]:
        _rebuild(stores, entry["node"])


@lean_kernel
def _rebuild(stores: Stores, node: int) -> None:
    """Release all the dead entries of a heap, and sort the others into a new one."""
    cache = stores.caches[node]
    at = int(cache["heap_root"])
    cache["heap_root"] = NONE
    while at != NONE:
        rest = _merge(stores, stores.entries[at]["left"], stores.entries[at]["right"])
        _sort_in_or_release(stores, node, at)
        at = rest


@lean_kernel
def _sort_in_or_release(stores: Stores, node: int, at: int) -> None:
    """Put back an entry that has been taken out of its heap, unless it is dead."""
    cache = stores.caches[node]
    if stores.entries[at]["place"] == DEAD:
        cache["heap_entries"] -= 1
        cache["dead_entries"] -= 1
        release(stores, at)
    else:
        cache["heap_root"] = _insert(stores, cache["heap_root"], at)


@lean_kernel
def evict_to_ghosts(stores: Stores, node: int) -> None:
    """Evict the object with the lowest score, and keep its ghost."""
    pop(stores, node)


@lean_kernel
def promote_ghost(stores: Stores, at: int) -> None:
    """Make a ghost a held object, unless the cache is full of objects with higher scores."""
    node = stores.entries[at]["node"]
    weight = stores.entries[at]["weight"]
    if lacks_room(stores, node, weight) and _is_below_all(stores, at):
        return
    leave(stores, at)
    while lacks_room(stores, node, weight):
        evict_to_ghosts(stores, node)
    push(stores, at)


@lean_kernel
def _is_below_all(stores: Stores, at: int) -> bool:
    """Return whether a newcomer would be the first to leave the heap, which must not be empty."""
    entry = stores.entries[at]
    lowest = stores.entries[_lowest(stores, entry["node"])]
    if entry["score"] == lowest["score"]:
        return bool(entry["ticket"] < lowest["ticket"])
    return bool(entry["score"] < lowest["score"])


@lean_function
def _lowest(stores: Stores, node: int) -> int:
    """Bring the top of the heap up to date, and return the entry there."""
    cache = stores.caches[node]
    while True:
        at: int = cache["heap_root"]
        entry = stores.entries[at]
        if entry["place"] != DEAD and entry["sorted_score"] == entry["score"]:
            return at
        cache["heap_root"] = _merge(stores, entry["left"], entry["right"])
        _sort_in_or_release(stores, node, at)


@lean_kernel
def _insert(stores: Stores, root: int, at: int) -> int:
    """Sort an entry into a heap by its present score, and return the heap's new root."""
    entry = stores.entries[at]
    entry["sorted_score"] = entry["score"]
    entry["left"] = NONE
    entry["right"] = NONE
    return _merge(stores, root, at)


@lean_function
def _merge(stores: Stores, one: int, other: int) -> int:
    """Merge the two heaps that have these roots, and return the root of the result."""
    root = NONE
    last = NONE
    while one != NONE and other != NONE:
        a, b = stores.entries[one], stores.entries[other]
        is_tied = b["sorted_score"] == a["sorted_score"]
        if b["sorted_score"] < a["sorted_score"] or (is_tied and b["ticket"] < a["ticket"]):
            one, other = other, one
        if last == NONE:
            root = one
        else:
            stores.entries[last]["left"] = one
        last = one
        one = stores.entries[last]["right"]
        stores.entries[last]["right"] = stores.entries[last]["left"]
    rest = other if one == NONE else one
    if last == NONE:
        return rest
    stores.entries[last]["left"] = rest
    return root
