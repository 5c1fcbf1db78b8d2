"""Carrying out a plan's placement: fetching what is newly pinned, and dropping the rest."""

from typing import NamedTuple

from forecache.compute.kernels import lean_function
from forecache.dataplane.caches import NONE, PINNED, Stores, create, find, holds, locate
from forecache.dataplane.eviction import admit_seen, make_room, remove, touch
from forecache.dataplane.tally import PathArrays, Tally
from forecache.model.arrays import Bools, Floats, Ints
from forecache_agent.policies.eviction.base import HANDED_OVER_HITS


class Copies(NamedTuple):
    """Those that a plan pins. Each router's are in order of value."""

    node: Ints
    key: Ints
    origin: Ints
    size_bytes: Ints
    home: Ints  # under the plan before, or NONE


@lean_function
def _source(stores: Stores, paths: PathArrays, pins: Copies, pin: int) -> int:
    """As in `forecache.control.fill_sources`: the nearest old pin, or the home, or the origin."""
    here, key = pins.node[pin], pins.key[pin]
    source: int = pins.origin[pin]
    for rank in range(paths.by_distance.shape[1]):
        cache = paths.by_distance[here, rank]
        if paths.delay_ms[here, cache] > paths.delay_ms[here, source]:
            break
        at = find(stores, cache, key)
        if at != NONE and stores.entries[at]["place"] == PINNED:
            return int(cache)
    home = pins.home[pin]
    is_near = (
        home not in (NONE, here) and paths.delay_ms[here, home] <= paths.delay_ms[here, source]
    )
    return int(home) if is_near else source


@lean_function
def _fetch(
    stores: Stores, paths: PathArrays, tally: Tally, ends: tuple[int, int], obj: tuple[int, int]
) -> int:
    """The first node toward the end that holds the object, if any does, after counting its cost."""
    (start, end), (key, size), sums = ends, obj, tally.sums[0]
    server = start
    while server != end and locate(stores, server, key) == NONE:
        server = paths.next_hop[server, end]
        if server < 0:
            return NONE
    while start != server:
        step = paths.next_hop[start, end]
        sums["fill_delay_ms"] += 2 * paths.delay_ms[start, step]
        sums["fill_cost"] += size * paths.delay_ms[start, step]
        if tally.unawaited_bytes.size:
            tally.unawaited_bytes[step, start] += size
        start = step
    return server


@lean_function
def _has_copy_toward(stores: Stores, paths: PathArrays, here: int, end: int, key: int) -> bool:
    while here >= 0 and locate(stores, here, key) == NONE:
        here = paths.next_hop[here, end]
    return here >= 0


@lean_function
def fill(
    stores: Stores, paths: PathArrays, tally: Tally, pins: Copies, credit_bytes: Floats, done: Bools
) -> None:
    """Count the fills, and say in `done` which pins can be had in this slot.

    Fills run side by side, so only a copy that was there before can serve one. A router spends its
    `credit_bytes` on them in order, and stops at the first that it cannot pay for.
    """
    waiting = NONE  # A router's pins are together.
    for pin in range(len(pins.node)):
        here, key, size = pins.node[pin], pins.key[pin], pins.size_bytes[pin]
        done[pin] = locate(stores, here, key) != NONE
        if done[pin] or here == waiting:
            continue
        if size > credit_bytes[here]:
            waiting = here
            continue
        credit_bytes[here] -= size
        done[pin], source = True, _source(stores, paths, pins, pin)
        if not _has_copy_toward(stores, paths, here, source, key):
            source = pins.origin[pin]
        server = _fetch(stores, paths, tally, (here, source), (key, size))
        tally.sums[0]["fills"] += 1
        tally.sums[0]["origin_fills"] += server == pins.origin[pin]
        if len(tally.by_node):
            tally.by_node[here]["fills"] += 1
            tally.by_node[pins.origin[pin]]["origin_load"] += server == pins.origin[pin]


@lean_function
def repin(stores: Stores, nodes: Ints, keys: Ints, sizes: Ints) -> None:
    """Pin these and no others, and give the reactive parts the room that is left."""
    shared = stores.shared[0]
    mark, offset = -shared["ticket"] - 1, shared["local_offset"]  # A pin's ticket names its plan.
    shared["ticket"] += 1
    for pin in range(len(nodes)):
        at = find(stores, nodes[pin], keys[pin])
        if at != NONE and stores.entries[at]["place"] == PINNED:
            stores.entries[at]["ticket"] = mark
    for at in range(len(stores.entries)):
        if stores.entries[at]["place"] == PINNED and stores.entries[at]["ticket"] != mark:
            remove(stores, at)
    for pin in range(len(nodes)):
        at = find(stores, nodes[pin], keys[pin])
        if at == NONE or stores.entries[at]["place"] != PINNED:
            if at != NONE:
                remove(stores, at)
            if offset and holds(stores, find(stores, nodes[pin] + offset, keys[pin])):
                remove(stores, find(stores, nodes[pin] + offset, keys[pin]))
            entry = stores.entries[create(stores, nodes[pin], keys[pin], sizes[pin])]
            entry["place"], entry["ticket"] = PINNED, mark
            stores.caches[nodes[pin]]["held"][PINNED] += entry["weight"]
    for node in range(offset or len(stores.caches)):
        cache = stores.caches[node]
        cache["room"] = min(cache["limit"], cache["capacity"] - cache["held"][PINNED])
        if offset:
            local = stores.caches[node + offset]
            local["room"] = int(cache["room"] * shared["local_share"] + 0.5)
            cache["room"] -= local["room"]
    for node in range(len(stores.caches)):
        make_room(stores, node, 0)


@lean_function
def readmit(stores: Stores, nodes: Ints, keys: Ints, sizes: Ints, hits: Ints) -> None:
    for place in range(len(nodes)):
        if sizes[place] <= stores.caches[nodes[place]]["room"]:
            admit_seen(stores, nodes[place], keys[place], sizes[place])
    for earlier_hits in range(HANDED_OVER_HITS):
        for place in range(len(nodes)):
            at = find(stores, nodes[place], keys[place]) if hits[place] > earlier_hits else NONE
            if holds(stores, at):
                touch(stores, at)
