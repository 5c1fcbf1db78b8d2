"""Policies that keep objects in lists. Their twins for the agents say what each does."""

import math

from forecache.compute.kernels import lean_function, lean_kernel
from forecache.dataplane.caches import (
    GHOST,
    MAIN,
    MAIN_GHOST,
    NONE,
    TRIAL,
    WINDOW,
    Stores,
    create,
    enter,
    find,
    is_empty,
    leave,
    move,
    oldest,
    reactive_weight,
    room,
    weight_of,
)
from forecache.dataplane.eviction.base import (
    forget_history,
    remove,
)
from forecache_agent.policies.eviction.queues import WindowTinyLfu

_SAMPLE_ROOMS = WindowTinyLfu.SAMPLE_ROOMS


@lean_kernel
def touch_slru(stores: Stores, at: int, protected_room: int) -> None:
    node = stores.entries[at]["node"]
    move(stores, at, MAIN)
    while stores.caches[node]["held"][MAIN] > protected_room:
        move(stores, oldest(stores, node, MAIN), TRIAL)


@lean_function
def evict_s3fifo(stores: Stores, node: int) -> None:
    held, main_room = stores.caches[node]["held"], room(stores, node) - room(stores, node) // 10
    from_trial = held[MAIN] <= main_room
    while from_trial and held[TRIAL]:
        at = oldest(stores, node, TRIAL)
        if stores.entries[at]["uses"] < 2:
            move(stores, at, GHOST)
            while held[GHOST] > main_room:
                remove(stores, oldest(stores, node, GHOST))
            return
        move(stores, at, MAIN)
        stores.entries[at]["uses"] = 0
    while stores.entries[oldest(stores, node, MAIN)]["uses"]:
        stores.entries[oldest(stores, node, MAIN)]["uses"] -= 1
        move(stores, oldest(stores, node, MAIN), MAIN)
    remove(stores, oldest(stores, node, MAIN))


@lean_function
def evict_sieve(stores: Stores, node: int) -> None:
    """TRIAL has the objects from the hand on, and MAIN those that it has passed."""
    while True:
        _wrap_hand(stores, node)
        at = oldest(stores, node, TRIAL)
        if not stores.entries[at]["uses"]:
            break
        stores.entries[at]["uses"] = 0
        move(stores, at, MAIN)
    remove(stores, at)
    _wrap_hand(stores, node)


@lean_kernel
def _wrap_hand(stores: Stores, node: int) -> None:
    if is_empty(stores, node, TRIAL):
        while not is_empty(stores, node, MAIN):
            move(stores, oldest(stores, node, MAIN), TRIAL)


@lean_function
def climb(stores: Stores, at: int) -> None:
    """Change places with the entry above. The list runs from the top to the bottom."""
    entries = stores.entries
    above, below = entries[at]["older"], entries[at]["newer"]
    if entries[above]["place"] == TRIAL:  # If not, it is the list's head.
        top = entries[above]["older"]
        entries[top]["newer"], entries[below]["older"] = at, above
        entries[at]["older"], entries[at]["newer"] = top, above
        entries[above]["older"], entries[above]["newer"] = at, below


@lean_function
def admit_arc(stores: Stores, node: int, key: int, size: int) -> None:
    """TRIAL, MAIN, GHOST and MAIN_GHOST are T1, T2, B1 and B2, and the clock is the target p."""
    cache, at, returns_from = stores.caches[node], find(stores, node, key), NONE
    held, weight = cache["held"], weight_of(stores, node, size)
    if at != NONE:
        returns_from = int(stores.entries[at]["place"])
        if returns_from == GHOST:
            step = max(held[MAIN_GHOST] / held[GHOST], 1.0)
            cache["clock"] = min(cache["clock"] + step, room(stores, node))
        else:
            cache["clock"] = max(cache["clock"] - max(held[GHOST] / held[MAIN_GHOST], 1.0), 0.0)
        remove(stores, at)
    while reactive_weight(stores, node) + weight > room(stores, node):
        evict_arc(stores, node, weight, returns_from)
    enter(stores, create(stores, node, key, size), TRIAL if returns_from == NONE else MAIN)


@lean_function
def evict_arc(stores: Stores, node: int, incoming: int, returns_from: int) -> None:
    held, target = stores.caches[node]["held"], stores.caches[node]["clock"]
    capacity, known = room(stores, node), held[TRIAL] + held[MAIN] + held[GHOST] + held[MAIN_GHOST]
    if returns_from == NONE and held[TRIAL] + held[GHOST] + incoming > capacity:
        if held[GHOST]:
            remove(stores, oldest(stores, node, GHOST))
        elif held[TRIAL]:
            remove(stores, oldest(stores, node, TRIAL))
            return
    elif returns_from == NONE and held[MAIN_GHOST] and known >= 2 * capacity:
        remove(stores, oldest(stores, node, MAIN_GHOST))
    is_over = held[TRIAL] > target or (held[TRIAL] == target and returns_from == MAIN_GHOST)
    source, ghosts = (
        (TRIAL, GHOST) if held[TRIAL] and (is_over or not held[MAIN]) else (MAIN, MAIN_GHOST)
    )
    move(stores, oldest(stores, node, source), ghosts)
    while held[ghosts] > 2 * capacity:
        remove(stores, oldest(stores, node, ghosts))


@lean_kernel
def _frequency(stores: Stores, at: int) -> int:
    """An entry's rank is the number of halvings that its count has had."""
    entry = stores.entries[at]
    halvings = math.floor(stores.caches[entry["node"]]["clock"])
    entry["uses"] >>= min(int(halvings - entry["rank"]), 31)
    entry["rank"] = halvings
    return int(entry["uses"])


@lean_kernel
def _count_tinylfu(stores: Stores, at: int) -> None:
    entry = stores.entries[at]
    sample = _SAMPLE_ROOMS * max(room(stores, entry["node"]), 1)
    stores.caches[entry["node"]]["clock"] += entry["weight"] / sample
    entry["uses"] = _frequency(stores, at) + 1


@lean_kernel
def _main_room(stores: Stores, node: int) -> int:
    return max(room(stores, node) - max(room(stores, node) // 100, 1), 0)


@lean_function
def touch_tinylfu(stores: Stores, at: int) -> None:
    if stores.entries[at]["place"] == WINDOW:
        move(stores, at, WINDOW)
    else:
        _count_tinylfu(stores, at)
        touch_slru(stores, at, _main_room(stores, stores.entries[at]["node"]) * 4 // 5)


@lean_function
def _loses_at_once(stores: Stores, node: int, key: int, size: int) -> bool:
    """For a newcomer that is larger than the window. If it loses, it counts among the ghosts."""
    held, at, weight = (
        stores.caches[node]["held"],
        find(stores, node, key),
        weight_of(stores, node, size),
    )
    if not held[TRIAL] + held[MAIN]:
        return False
    victim = oldest(stores, node, TRIAL if held[TRIAL] else MAIN)
    uses = 1 if at == NONE else _frequency(stores, at) + 1
    if uses * stores.entries[victim]["weight"] > _frequency(stores, victim) * weight:
        return False
    if at == NONE:
        at = create(stores, node, key, size)
    else:
        leave(stores, at)
    stores.entries[at]["uses"], stores.entries[at]["weight"] = _frequency(stores, at) + 1, weight
    enter(stores, at, GHOST)
    forget_history(stores, node)
    return True


@lean_function
def admit_tinylfu(stores: Stores, node: int, key: int, size: int) -> None:
    weight, capacity = weight_of(stores, node, size), room(stores, node)
    is_large = weight > capacity - _main_room(stores, node)
    if (
        is_large
        and reactive_weight(stores, node) + weight > capacity
        and _loses_at_once(stores, node, key, size)
    ):
        return
    while reactive_weight(stores, node) + weight > capacity:
        evict_tinylfu(stores, node)
    at = find(stores, node, key)
    if at == NONE:
        at = create(stores, node, key, size)
    else:
        leave(stores, at)
    stores.entries[at]["weight"] = weight
    enter(stores, at, WINDOW)
    _count_tinylfu(stores, at)


@lean_function
def evict_tinylfu(stores: Stores, node: int) -> None:
    held = stores.caches[node]["held"]
    while held[WINDOW]:
        candidate = oldest(stores, node, WINDOW)
        if held[TRIAL] + held[MAIN] + stores.entries[candidate]["weight"] > _main_room(
            stores, node
        ):
            break
        move(stores, candidate, TRIAL)
        stores.entries[candidate]["uses"] = _frequency(stores, candidate) + 1
    victim = oldest(stores, node, TRIAL if held[TRIAL] else MAIN)
    if held[WINDOW]:
        candidate = oldest(stores, node, WINDOW)
        if held[TRIAL] + held[MAIN] and _frequency(stores, candidate) > _frequency(stores, victim):
            move(stores, candidate, TRIAL)
        else:
            victim = candidate
        stores.entries[candidate]["uses"] = _frequency(stores, candidate) + 1
    move(stores, victim, GHOST)
    forget_history(stores, node)
