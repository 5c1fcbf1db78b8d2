"""The policy of greedy path replication (Ioannidis and Yeh 2016).

It keeps the objects that have lately saved the most delay for their weight. Each request adds the
round trip that a copy saves, as measured at the object's last miss, and older requests fade
exponentially. As in `lfu`, ghosts keep their scores, and a newcomer may be turned away.

In place of making every old score smaller, each new request counts for more, by a factor that
grows without limit. Scores and that factor are therefore kept as logarithms.
"""

import math

from forecache.compute.kernels import lean_kernel
from forecache.dataplane.caches import Stores, room
from forecache.dataplane.eviction import heap
from forecache.dataplane.eviction.history import trim_history
from forecache.dataplane.eviction.policy import Policy
from forecache_agent.policies.eviction.ranked import SavedDelay

_HORIZON_ROOMS = SavedDelay.HORIZON_ROOMS
"""A request fades by a factor of e while later ones would fill the cache this many times."""
_MOST_SAVING_US = 1 << 30


@lean_kernel
def touch(stores: Stores, at: int) -> None:
    entry = stores.entries[at]
    cache = stores.caches[entry["node"]]
    share_of_cache = min(entry["weight"] / max(room(stores, entry["node"]), 1), 1.0)
    cache["log_growth"] += share_of_cache / _HORIZON_ROOMS
    gain = cache["log_growth"] + math.log(entry["saving_us"] / entry["weight"])
    # This is log(exp(score) + exp(gain)), in a form that cannot overflow.
    entry["score"] = max(entry["score"], gain) + math.log1p(math.exp(-abs(entry["score"] - gain)))


@lean_kernel
def admit(stores: Stores, node: int, key: int, weight: int) -> None:
    at = heap.renew_ghost(stores, node, key, weight)
    stores.entries[at]["saving_us"] = min(max(stores.shared[0]["saving_us"], 1), _MOST_SAVING_US)
    touch(stores, at)
    trim_history(stores, node)
    heap.promote_ghost(stores, at)


POLICY = Policy(
    "saved-delay",
    touch,
    admit,
    heap.evict_to_ghosts,
    heap.remove,
    entry_state=[("saving_us", "i4"), *heap.SCORES],
    cache_state=[*heap.CACHE_STATE, ("log_growth", "f8")],
)
