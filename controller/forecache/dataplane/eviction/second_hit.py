"""The second-hit filter, which lets an object into a cache only on its second miss.

Objects that are asked for just once then push nothing out. Each cache remembers the objects that
have missed once in a queue of its own, SEEN, and forgets the oldest when that grows too long.
"""

from forecache.compute.kernels import lean_function
from forecache.dataplane.caches import (
    NONE,
    SEEN,
    Stores,
    create,
    discard,
    enter,
    find,
    oldest,
    room,
)
from forecache_agent.policies.eviction.base import HISTORY_ROOMS
from forecache_agent.policies.eviction.wrappers import SecondHit

_REMEMBERED = SecondHit.REMEMBERED
_SEEN_BIT = 1 << 62
"""The bit that is flipped in a remembered key, so that it is not taken for the policy's ghost."""


@lean_function
def has_missed_before(stores: Stores, node: int, key: int) -> bool:
    """Note a miss, and return whether it is the object's second."""
    at = find(stores, node, key ^ _SEEN_BIT)
    if at != NONE:
        discard(stores, at)
        return True
    enter(stores, create(stores, node, key ^ _SEEN_BIT, 1), SEEN)
    cache = stores.caches[node]
    most = _REMEMBERED
    if not cache["in_bytes"]:
        most = max(most, HISTORY_ROOMS * room(stores, node))
    while cache["held"][SEEN] > most:
        discard(stores, oldest(stores, node, SEEN))
    return False
