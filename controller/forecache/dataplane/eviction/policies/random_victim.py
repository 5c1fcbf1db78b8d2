"""Random eviction: every object is as likely to leave as any other.

Each newcomer draws an exponentially distributed wait, and the object whose wait ends first leaves.
That distribution has no memory, so the choice is uniform however long each object has been held.
An entry's score is the moment at which its wait ends.
"""

import math

from forecache.compute.kernels import lean_kernel
from forecache.dataplane.caches import Stores, discard, draw, lacks_room
from forecache.dataplane.eviction import heap
from forecache.dataplane.eviction.policies import fifo
from forecache.dataplane.eviction.policy import Policy


@lean_kernel
def admit(stores: Stores, node: int, key: int, weight: int) -> None:
    at = heap.create_ranked(stores, node, key, weight)
    while lacks_room(stores, node, weight):
        evict(stores, node)
    wait = -math.log(1 - draw(stores))
    stores.entries[at]["score"] = stores.caches[node]["last_wait_ended"] + wait
    heap.push(stores, at)


@lean_kernel
def evict(stores: Stores, node: int) -> None:
    victim = heap.pop(stores, node)
    stores.caches[node]["last_wait_ended"] = stores.entries[victim]["score"]
    discard(stores, victim)


POLICY = Policy(
    "random",
    fifo.touch,
    admit,
    evict,
    heap.remove,
    entry_state=heap.ENTRY_STATE,
    cache_state=[*heap.CACHE_STATE, ("last_wait_ended", "f8")],
)
