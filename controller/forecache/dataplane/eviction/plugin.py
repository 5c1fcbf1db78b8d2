"""The compiled policy that stands in for a user's own, by calling back into Python at each step.

It keeps the objects in one queue, in their order of arrival. If the plug-in raises an error when it
is asked for a victim, the oldest object leaves, and the error is raised after the request loop.
"""

from forecache.compute.kernels import lean_kernel
from forecache.dataplane import callback
from forecache.dataplane.caches import (
    FIRST_QUEUE,
    NONE,
    Stores,
    create,
    discard,
    enter,
    find,
    lacks_room,
    oldest,
    room,
)
from forecache.dataplane.callback import call
from forecache.dataplane.eviction.policy import Policy


@lean_kernel
def _ask(stores: Stores, event: int, node: int, key: int, number: int) -> int:
    return call(stores.shared[0]["callback"], event, node, key, number, room(stores, node))


@lean_kernel
def touch(stores: Stores, at: int) -> None:
    _ask(stores, callback.TOUCH, stores.entries[at]["node"], stores.entries[at]["key"], 0)


@lean_kernel
def admit(stores: Stores, node: int, key: int, weight: int) -> None:
    if _ask(stores, callback.WANTS, node, key, int(lacks_room(stores, node, weight))) <= 0:
        return
    while lacks_room(stores, node, weight):
        evict(stores, node)
    enter(stores, create(stores, node, key, weight), FIRST_QUEUE)
    _ask(stores, callback.ADMIT, node, key, weight)


@lean_kernel
def evict(stores: Stores, node: int) -> None:
    at = find(stores, node, _ask(stores, callback.VICTIM, node, 0, 0))
    remove(stores, oldest(stores, node, FIRST_QUEUE) if at == NONE else at)


@lean_kernel
def remove(stores: Stores, at: int) -> None:
    _ask(stores, callback.REMOVE, stores.entries[at]["node"], stores.entries[at]["key"], 0)
    discard(stores, at)


POLICY = Policy("plug-in", touch, admit, evict, remove)
