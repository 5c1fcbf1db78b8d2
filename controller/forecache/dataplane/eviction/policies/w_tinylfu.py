"""Window TinyLFU (Einziger et al. 2017).

A newcomer waits in an LRU window, which has 1% of the cache. The rest, the main part, is a
segmented LRU. An object that leaves the window enters the main part only if it has been used more
often than the object that it would push out. Uses are counted exactly, for ghosts too.

All counts are halved at intervals, so that old uses fade. This is done lazily: the cache counts the
halvings that are due, and each entry catches up when its count is read.
"""

import math

from forecache.compute.kernels import lean_kernel
from forecache.dataplane.caches import (
    GHOSTS,
    NONE,
    THIRD_QUEUE,
    Stores,
    create,
    enter,
    find,
    lacks_room,
    leave,
    move,
    oldest,
    room,
)
from forecache.dataplane.eviction.history import trim_history
from forecache.dataplane.eviction.policies.slru import PROBATION, PROTECTED, next_victim, protect
from forecache.dataplane.eviction.policy import Policy
from forecache_agent.policies.eviction.queues import WindowTinyLfu

_WINDOW = THIRD_QUEUE
_SAMPLE_ROOMS = WindowTinyLfu.SAMPLE_ROOMS
"""Counts are halved whenever the requests would have filled the cache this many times."""


@lean_kernel
def touch(stores: Stores, at: int) -> None:
    if stores.entries[at]["place"] == _WINDOW:
        move(stores, at, _WINDOW)
    else:
        _count_request(stores, at)
        protect(stores, at, _main_room(stores, stores.entries[at]["node"]) * 4 // 5)


@lean_kernel
def admit(stores: Stores, node: int, key: int, weight: int) -> None:
    is_larger_than_window = weight > room(stores, node) - _main_room(stores, node)
    is_full = lacks_room(stores, node, weight)
    if is_larger_than_window and is_full and _loses_to_victim(stores, node, key, weight):
        at = _take_ghost(stores, node, key, weight)
        _add_use(stores, at)
        enter(stores, at, GHOSTS)
        trim_history(stores, node)
        return
    while lacks_room(stores, node, weight):
        evict(stores, node)
    at = _take_ghost(stores, node, key, weight)
    enter(stores, at, _WINDOW)
    _count_request(stores, at)


@lean_kernel
def evict(stores: Stores, node: int) -> None:
    held = stores.caches[node]["held"]
    while held[_WINDOW]:  # While the main part has room, objects enter it without a contest.
        candidate = oldest(stores, node, _WINDOW)
        needed = _main_weight(stores, node) + stores.entries[candidate]["weight"]
        if needed > _main_room(stores, node):
            break
        move(stores, candidate, PROBATION)
        _add_use(stores, candidate)
    victim = next_victim(stores, node)
    if held[_WINDOW]:
        candidate = oldest(stores, node, _WINDOW)
        has_rival = _main_weight(stores, node) > 0
        if has_rival and _frequency(stores, candidate) > _frequency(stores, victim):
            move(stores, candidate, PROBATION)
        else:
            victim = candidate
        _add_use(stores, candidate)
    move(stores, victim, GHOSTS)
    trim_history(stores, node)


@lean_kernel
def _loses_to_victim(stores: Stores, node: int, key: int, weight: int) -> bool:
    """Return whether a newcomer has no more uses for its weight than the main part's victim."""
    if not _main_weight(stores, node):
        return False
    ghost = find(stores, node, key)
    uses = 1 if ghost == NONE else _frequency(stores, ghost) + 1
    victim = next_victim(stores, node)
    return bool(uses * stores.entries[victim]["weight"] <= _frequency(stores, victim) * weight)


@lean_kernel
def _take_ghost(stores: Stores, node: int, key: int, weight: int) -> int:
    """Return an entry for a newcomer, in no queue. It has its ghost's count, if there was one."""
    at = find(stores, node, key)
    if at == NONE:
        at = create(stores, node, key, weight)
        stores.entries[at]["frequency"] = 0
        stores.entries[at]["halvings_done"] = 0
    else:
        leave(stores, at)
        stores.entries[at]["weight"] = weight
    return at


@lean_kernel
def _frequency(stores: Stores, at: int) -> int:
    """Return an entry's count of uses, after any halvings that are due."""
    entry = stores.entries[at]
    halvings = math.floor(stores.caches[entry["node"]]["halvings_due"])
    entry["frequency"] >>= min(halvings - entry["halvings_done"], 31)
    entry["halvings_done"] = halvings
    return int(entry["frequency"])


@lean_kernel
def _add_use(stores: Stores, at: int) -> None:
    stores.entries[at]["frequency"] = _frequency(stores, at) + 1


@lean_kernel
def _count_request(stores: Stores, at: int) -> None:
    """Add a use to an entry, and bring the next halving nearer by the entry's weight."""
    entry = stores.entries[at]
    weight_per_halving = _SAMPLE_ROOMS * max(room(stores, entry["node"]), 1)
    stores.caches[entry["node"]]["halvings_due"] += entry["weight"] / weight_per_halving
    _add_use(stores, at)


@lean_kernel
def _main_room(stores: Stores, node: int) -> int:
    window_room = max(room(stores, node) // 100, 1)
    return max(room(stores, node) - window_room, 0)


@lean_kernel
def _main_weight(stores: Stores, node: int) -> int:
    held = stores.caches[node]["held"]
    return int(held[PROBATION] + held[PROTECTED])


POLICY = Policy(
    "w-tinylfu",
    touch,
    admit,
    evict,
    entry_state=[("frequency", "i4"), ("halvings_done", "i8")],
    cache_state=[("halvings_due", "f8")],
)
