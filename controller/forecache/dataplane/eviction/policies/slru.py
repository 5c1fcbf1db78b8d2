"""Segmented LRU (Karedla et al. 1994).

A newcomer starts in the probationary segment, and a hit moves it to the protected segment. That may
take half of the cache, and its least recently used objects fall back into probation. The victim is
the least recently used object on probation.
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
    room,
)
from forecache.dataplane.eviction.policy import Policy

PROBATION = FIRST_QUEUE
PROTECTED = SECOND_QUEUE


@lean_kernel
def protect(stores: Stores, at: int, protected_room: int) -> None:
    """Move an entry to the protected segment, and move out what no longer fits there."""
    node = stores.entries[at]["node"]
    move(stores, at, PROTECTED)
    while stores.caches[node]["held"][PROTECTED] > protected_room:
        move(stores, oldest(stores, node, PROTECTED), PROBATION)


@lean_kernel
def next_victim(stores: Stores, node: int) -> int:
    """Return the oldest entry on probation, or the oldest protected one if there is none."""
    return oldest(stores, node, PROBATION if stores.caches[node]["held"][PROBATION] else PROTECTED)


@lean_kernel
def touch(stores: Stores, at: int) -> None:
    protect(stores, at, room(stores, stores.entries[at]["node"]) // 2)


@lean_kernel
def admit(stores: Stores, node: int, key: int, weight: int) -> None:
    while lacks_room(stores, node, weight):
        evict(stores, node)
    enter(stores, create(stores, node, key, weight), PROBATION)


@lean_kernel
def evict(stores: Stores, node: int) -> None:
    discard(stores, next_victim(stores, node))


POLICY = Policy("slru", touch, admit, evict)
