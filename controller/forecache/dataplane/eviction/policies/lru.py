"""Least recently used: like `fifo`, but a hit sends an object to the back of the queue."""

from forecache.compute.kernels import lean_kernel
from forecache.dataplane.caches import FIRST_QUEUE, Stores, move
from forecache.dataplane.eviction.policies import fifo
from forecache.dataplane.eviction.policy import Policy


@lean_kernel
def touch(stores: Stores, at: int) -> None:
    move(stores, at, FIRST_QUEUE)


admit = fifo.admit

POLICY = Policy("lru", touch, admit, fifo.evict)
