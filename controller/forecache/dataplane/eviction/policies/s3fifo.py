"""S3-FIFO (Yang et al. 2023), which uses three FIFO queues and never reorders on a hit.

A newcomer enters a small queue, which has a tenth of the cache. When it reaches the front, it moves
to the main queue if it has had two hits, and otherwise becomes a ghost. A ghost that is asked for
again goes straight into the main queue. An object at the front of the main queue goes round again
for each of its hits, of which up to three are counted.
"""

from forecache.compute.kernels import lean_kernel
from forecache.dataplane.caches import (
    FIRST_QUEUE,
    GHOSTS,
    NONE,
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

_SMALL = FIRST_QUEUE
_MAIN = SECOND_QUEUE
_HITS_TO_STAY = 2
_MOST_HITS = 3


@lean_kernel
def touch(stores: Stores, at: int) -> None:
    entry = stores.entries[at]
    entry["recent_hits"] = min(entry["recent_hits"] + 1, _MOST_HITS)


@lean_kernel
def admit(stores: Stores, node: int, key: int, weight: int) -> None:
    ghost = find(stores, node, key)
    if ghost != NONE:
        discard(stores, ghost)
    while lacks_room(stores, node, weight):
        evict(stores, node)
    at = create(stores, node, key, weight)
    stores.entries[at]["recent_hits"] = 0
    enter(stores, at, _SMALL if ghost == NONE else _MAIN)


@lean_kernel
def evict(stores: Stores, node: int) -> None:
    held = stores.caches[node]["held"]
    main_room = room(stores, node) - room(stores, node) // 10
    is_main_within_room = held[_MAIN] <= main_room
    while is_main_within_room and held[_SMALL]:
        at = oldest(stores, node, _SMALL)
        if stores.entries[at]["recent_hits"] < _HITS_TO_STAY:
            move(stores, at, GHOSTS)
            while held[GHOSTS] > main_room:
                discard(stores, oldest(stores, node, GHOSTS))
            return
        move(stores, at, _MAIN)
        stores.entries[at]["recent_hits"] = 0
    at = oldest(stores, node, _MAIN)
    while stores.entries[at]["recent_hits"]:
        stores.entries[at]["recent_hits"] -= 1
        move(stores, at, _MAIN)
        at = oldest(stores, node, _MAIN)
    discard(stores, at)


POLICY = Policy("s3fifo", touch, admit, evict, entry_state=[("recent_hits", "i4")])
