"""Adaptive replacement cache, or ARC (Megiddo and Modha 2003).

One LRU queue has the objects that were asked for once (the paper's T1), and another those that were
asked for again (T2). Each queue keeps ghosts of the objects that it evicts (B1 and B2). The first
queue has a target weight (p), and a miss on a ghost moves that in favour of the ghost's own queue.
"""

from forecache.compute.kernels import lean_kernel
from forecache.dataplane.caches import (
    FIRST_QUEUE,
    GHOSTS,
    NONE,
    SECOND_GHOSTS,
    SECOND_QUEUE,
    Stores,
    create,
    discard,
    enter,
    find,
    lacks_room,
    move,
    oldest,
    room,
)
from forecache.dataplane.eviction.policy import Policy

_RECENT = FIRST_QUEUE
_FREQUENT = SECOND_QUEUE
_RECENT_GHOSTS = GHOSTS
_FREQUENT_GHOSTS = SECOND_GHOSTS


@lean_kernel
def touch(stores: Stores, at: int) -> None:
    move(stores, at, _FREQUENT)


@lean_kernel
def admit(stores: Stores, node: int, key: int, weight: int) -> None:
    ghost = find(stores, node, key)
    returns_from = NONE
    if ghost != NONE:
        returns_from = int(stores.entries[ghost]["place"])
        _move_target(stores, node, returns_from)
        discard(stores, ghost)
    while lacks_room(stores, node, weight):
        _evict_for(stores, node, weight, returns_from)
    enter(stores, create(stores, node, key, weight), _RECENT if ghost == NONE else _FREQUENT)


@lean_kernel
def evict(stores: Stores, node: int) -> None:
    _evict_for(stores, node, 0, NONE)


@lean_kernel
def _move_target(stores: Stores, node: int, ghosts: int) -> None:
    """Give more room to the queue among whose ghosts a miss was found."""
    cache = stores.caches[node]
    held = cache["held"]
    if ghosts == _RECENT_GHOSTS:
        step = max(held[_FREQUENT_GHOSTS] / held[_RECENT_GHOSTS], 1.0)
        cache["recent_target"] = min(cache["recent_target"] + step, room(stores, node))
    else:
        step = max(held[_RECENT_GHOSTS] / held[_FREQUENT_GHOSTS], 1.0)
        cache["recent_target"] = max(cache["recent_target"] - step, 0.0)


@lean_kernel
def _evict_for(stores: Stores, node: int, incoming: int, returns_from: int) -> None:
    """Evict an object for a newcomer of weight `incoming`, whose ghost was in `returns_from`."""
    held = stores.caches[node]["held"]
    capacity = room(stores, node)
    known = held[_RECENT] + held[_FREQUENT] + held[_RECENT_GHOSTS] + held[_FREQUENT_GHOSTS]
    if returns_from == NONE and held[_RECENT] + held[_RECENT_GHOSTS] + incoming > capacity:
        if held[_RECENT_GHOSTS]:
            discard(stores, oldest(stores, node, _RECENT_GHOSTS))
        elif held[_RECENT]:
            discard(stores, oldest(stores, node, _RECENT))
            return
    elif returns_from == NONE and held[_FREQUENT_GHOSTS] and known >= 2 * capacity:
        discard(stores, oldest(stores, node, _FREQUENT_GHOSTS))
    target = stores.caches[node]["recent_target"]
    loses_tie = held[_RECENT] == target and returns_from == _FREQUENT_GHOSTS
    takes_recent = held[_RECENT] and (held[_RECENT] > target or loses_tie or not held[_FREQUENT])
    ghosts = _RECENT_GHOSTS if takes_recent else _FREQUENT_GHOSTS
    move(stores, oldest(stores, node, _RECENT if takes_recent else _FREQUENT), ghosts)
    while held[ghosts] > 2 * capacity:
        discard(stores, oldest(stores, node, ghosts))


POLICY = Policy("arc", touch, admit, evict, cache_state=[("recent_target", "f8")])
