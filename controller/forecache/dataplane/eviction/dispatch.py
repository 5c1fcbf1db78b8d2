"""What a cache does on a hit, a miss and a loss of room, under whichever policy it has."""

from forecache.compute.kernels import lean_function, lean_kernel
from forecache.dataplane import callback
from forecache.dataplane.caches import (
    MAIN,
    NONE,
    PINNED,
    SEEN,
    TRIAL,
    Stores,
    create,
    enter,
    find,
    is_empty,
    move,
    oldest,
    reactive_weight,
    room,
    weight_of,
)
from forecache.dataplane.eviction import queues, ranked
from forecache.dataplane.eviction.base import (
    ARC,
    CLIMB,
    FIFO,
    LRU,
    PYTHON,
    S3FIFO,
    SIEVE,
    SLRU,
    TINYLFU,
    ask_plugin,
    is_ranked,
    remove,
)
from forecache_agent.policies.eviction.base import HANDED_OVER_HITS, HISTORY_ROOMS
from forecache_agent.policies.eviction.wrappers import SecondHit

_SEEN_OBJECTS = SecondHit.REMEMBERED
_SEEN_MARK = 1 << 62  # It sets the key of an object that has been seen apart from that of its copy.


@lean_kernel
def touch(stores: Stores, at: int) -> None:
    entry, policy = stores.entries[at], stores.shared[0]["policy"]
    if entry["place"] == PINNED:
        return
    entry["hits"] = min(entry["hits"] + 1, HANDED_OVER_HITS)
    if policy == LRU:
        move(stores, at, TRIAL)
    elif policy in (S3FIFO, SIEVE, FIFO):
        entry["uses"] = min(entry["uses"] + 1, 3)
    else:
        _touch(stores, at)


@lean_function
def _touch(stores: Stores, at: int) -> None:
    entry, policy = stores.entries[at], stores.shared[0]["policy"]
    if policy == SLRU:
        queues.touch_slru(stores, at, room(stores, entry["node"]) // 2)
    elif policy == ARC:
        move(stores, at, MAIN)
    elif policy == CLIMB:
        queues.climb(stores, at)
    elif policy == TINYLFU:
        queues.touch_tinylfu(stores, at)
    elif policy == PYTHON:
        ask_plugin(stores, callback.TOUCH, entry["node"], entry["key"], 0)
    else:
        ranked.score_use(stores, at, 1)


@lean_function
def make_room(stores: Stores, node: int, weight: int) -> None:
    policy, allowed = stores.shared[0]["policy"], max(room(stores, node) - weight, 0)
    while reactive_weight(stores, node) > allowed:
        if policy == S3FIFO:
            queues.evict_s3fifo(stores, node)
        elif policy == SIEVE:
            queues.evict_sieve(stores, node)
        elif policy == ARC:
            queues.evict_arc(stores, node, 0, NONE)
        elif policy == TINYLFU:
            queues.evict_tinylfu(stores, node)
        elif is_ranked(policy):
            ranked.evict(stores, node)
        else:
            remove(stores, _victim(stores, node))


@lean_kernel
def _victim(stores: Stores, node: int) -> int:
    policy, at = stores.shared[0]["policy"], NONE
    if policy == PYTHON:  # If it fails, the oldest goes, and the error is raised afterwards.
        at = find(stores, node, ask_plugin(stores, callback.VICTIM, node, 0, 0))
    first = oldest(stores, node, MAIN if is_empty(stores, node, TRIAL) else TRIAL)
    if policy == CLIMB:
        return int(stores.entries[stores.entries[first]["older"]]["older"])
    return first if at == NONE else at


@lean_function
def _was_seen(stores: Stores, node: int, key: int) -> bool:
    at = find(stores, node, key ^ _SEEN_MARK)
    if at != NONE:
        remove(stores, at)
        return True
    at = create(stores, node, key ^ _SEEN_MARK, 1)
    enter(stores, at, SEEN)
    cache = stores.caches[node]
    most = (
        _SEEN_OBJECTS
        if cache["in_bytes"]
        else max(_SEEN_OBJECTS, HISTORY_ROOMS * room(stores, node))
    )
    while cache["held"][SEEN] > most:
        remove(stores, oldest(stores, node, SEEN))
    return False


@lean_kernel
def admit(stores: Stores, node: int, key: int, size: int, saving_ms: float) -> None:
    """Offer an object that the cache does not hold. A copy would save it `saving_ms` one way."""
    shared, weight = stores.shared[0], weight_of(stores, node, size)
    if weight > room(stores, node) or (shared["second_hit"] and not _was_seen(stores, node, key)):
        return
    if shared["policy"] == LRU:  # The commonest case takes no call.
        while stores.caches[node]["held"][TRIAL] + weight > room(stores, node):
            remove(stores, oldest(stores, node, TRIAL))
        enter(stores, create(stores, node, key, size), TRIAL)
    else:
        shared["saving_us"] = round(2000 * saving_ms)
        admit_seen(stores, node, key, size)


@lean_function
def admit_seen(stores: Stores, node: int, key: int, size: int) -> None:
    """`admit`, for an object that fits and need not have been seen before."""
    policy, weight, place = stores.shared[0]["policy"], weight_of(stores, node, size), TRIAL
    if is_ranked(policy):
        ranked.admit(stores, node, key, size)
    elif policy == ARC:
        queues.admit_arc(stores, node, key, size)
    elif policy == TINYLFU:
        queues.admit_tinylfu(stores, node, key, size)
    else:
        full = reactive_weight(stores, node) + weight > room(stores, node)
        if policy == PYTHON and ask_plugin(stores, callback.WANTS, node, key, int(full)) <= 0:
            return
        if policy == S3FIFO and find(stores, node, key) != NONE:
            remove(stores, find(stores, node, key))
            place = MAIN
        make_room(stores, node, weight)
        enter(stores, create(stores, node, key, size), place)
        if policy == PYTHON:
            ask_plugin(stores, callback.ADMIT, node, key, weight)
