"""The limit on ghosts, for policies that keep counts of objects that they do not hold."""

from forecache.compute.kernels import lean_kernel
from forecache.dataplane.caches import GHOSTS, Stores, discard, oldest, room
from forecache_agent.policies.eviction.base import HISTORY_OBJECTS, HISTORY_ROOMS


@lean_kernel
def trim_history(stores: Stores, node: int) -> None:
    """Forget a cache's oldest ghosts, while they are over the limit in both number and weight.

    The limit on weight is HISTORY_ROOMS times the size of the reactive part.
    """
    cache = stores.caches[node]
    most_weight = HISTORY_ROOMS * room(stores, node)
    while cache["ghosts"] > HISTORY_OBJECTS and cache["held"][GHOSTS] > most_weight:
        discard(stores, oldest(stores, node, GHOSTS))
