"""CLIMB (Starobinski and Tse 2001).

Objects form a ladder, and a hit moves one up by one rung. The object at the bottom leaves, and a
newcomer starts there. The ladder is a queue whose oldest end is the top.
"""

from forecache.compute.kernels import lean_kernel
from forecache.dataplane.caches import (
    FIRST_QUEUE,
    Stores,
    create,
    discard,
    enter,
    lacks_room,
    newest,
)
from forecache.dataplane.eviction.policy import Policy

_LADDER = FIRST_QUEUE


@lean_kernel
def touch(stores: Stores, at: int) -> None:
    """Swap an entry with the one above it."""
    entries = stores.entries
    above = entries[at]["older"]
    below = entries[at]["newer"]
    if entries[above]["place"] != _LADDER:  # The entry is at the top, next to the queue's head.
        return
    two_above = entries[above]["older"]
    entries[two_above]["newer"] = at
    entries[at]["older"] = two_above
    entries[at]["newer"] = above
    entries[above]["older"] = at
    entries[above]["newer"] = below
    entries[below]["older"] = above


@lean_kernel
def admit(stores: Stores, node: int, key: int, weight: int) -> None:
    while lacks_room(stores, node, weight):
        evict(stores, node)
    enter(stores, create(stores, node, key, weight), _LADDER)


@lean_kernel
def evict(stores: Stores, node: int) -> None:
    discard(stores, newest(stores, node, _LADDER))


POLICY = Policy("climb", touch, admit, evict)
