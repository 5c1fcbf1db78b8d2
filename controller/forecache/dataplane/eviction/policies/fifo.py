"""First in, first out: objects wait in one queue, and the one that came first leaves."""

from forecache.compute.kernels import lean_kernel
from forecache.dataplane.caches import (
    FIRST_QUEUE,
    Stores,
    create,
    discard,
    enter,
    lacks_room,
    oldest,
)
from forecache.dataplane.eviction.policy import Policy


@lean_kernel
def touch(stores: Stores, at: int) -> None:
    """Do nothing, since a hit does not change the order."""


@lean_kernel
def admit(stores: Stores, node: int, key: int, weight: int) -> None:
    while lacks_room(stores, node, weight):
        evict(stores, node)
    enter(stores, create(stores, node, key, weight), FIRST_QUEUE)


@lean_kernel
def evict(stores: Stores, node: int) -> None:
    discard(stores, oldest(stores, node, FIRST_QUEUE))


POLICY = Policy("fifo", touch, admit, evict)
