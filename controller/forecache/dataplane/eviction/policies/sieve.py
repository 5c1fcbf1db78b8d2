"""SIEVE (Zhang et al. 2024).

Objects stay in their order of arrival, and a hit marks one as visited. To find a victim, a hand
moves from the oldest object toward the newest. It clears the mark of each visited object, and takes
the first that has none. Here the objects ahead of the hand and those behind it are two queues.
"""

from forecache.compute.kernels import lean_kernel
from forecache.dataplane.caches import (
    FIRST_QUEUE,
    SECOND_QUEUE,
    Stores,
    create,
    discard,
    enter,
    lacks_room,
    move,
    oldest,
)
from forecache.dataplane.eviction.policy import Policy

_AHEAD = FIRST_QUEUE
_BEHIND = SECOND_QUEUE


@lean_kernel
def touch(stores: Stores, at: int) -> None:
    stores.entries[at]["is_visited"] = True


@lean_kernel
def admit(stores: Stores, node: int, key: int, weight: int) -> None:
    while lacks_room(stores, node, weight):
        evict(stores, node)
    at = create(stores, node, key, weight)
    stores.entries[at]["is_visited"] = False
    enter(stores, at, _AHEAD)


@lean_kernel
def evict(stores: Stores, node: int) -> None:
    while True:
        _wrap_hand(stores, node)
        at = oldest(stores, node, _AHEAD)
        if not stores.entries[at]["is_visited"]:
            break
        stores.entries[at]["is_visited"] = False
        move(stores, at, _BEHIND)
    discard(stores, at)
    _wrap_hand(stores, node)


@lean_kernel
def _wrap_hand(stores: Stores, node: int) -> None:
    """Send the hand back to the oldest object, if it has passed the newest."""
    held = stores.caches[node]["held"]
    if not held[_AHEAD]:
        while held[_BEHIND]:
            move(stores, oldest(stores, node, _BEHIND), _AHEAD)


POLICY = Policy("sieve", touch, admit, evict, entry_state=[("is_visited", "?")])
