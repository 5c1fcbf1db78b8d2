"""Greedy-dual size frequency, or GDSF (Cherkasova 1998).

An object's score is its uses divided by its weight, plus the cache's inflation value at its last
use. The inflation value is the score of the latest victim. It only rises, so an object that is no
longer asked for is overtaken in the end.
"""

from forecache.compute.kernels import lean_kernel
from forecache.dataplane.caches import Stores, discard, lacks_room
from forecache.dataplane.eviction import heap
from forecache.dataplane.eviction.policy import Policy


@lean_kernel
def touch(stores: Stores, at: int) -> None:
    entry = stores.entries[at]
    inflation = stores.caches[entry["node"]]["inflation"]
    entry["score"] = inflation + heap.add_uses(stores, at, 1) / entry["weight"]


@lean_kernel
def admit(stores: Stores, node: int, key: int, weight: int) -> None:
    at = heap.create_ranked(stores, node, key, weight)
    while lacks_room(stores, node, weight):
        evict(stores, node)
    touch(stores, at)
    heap.push(stores, at)


@lean_kernel
def evict(stores: Stores, node: int) -> None:
    victim = heap.pop(stores, node)
    stores.caches[node]["inflation"] = stores.entries[victim]["score"]
    discard(stores, victim)


POLICY = Policy(
    "gdsf",
    touch,
    admit,
    evict,
    heap.remove,
    entry_state=heap.ENTRY_STATE,
    cache_state=[*heap.CACHE_STATE, ("inflation", "f8")],
)
