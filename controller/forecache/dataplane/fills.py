"""Carrying out a plan's placement: fetching the objects that it pins, and dropping the old pins.

A *fill* is a fetch that a router makes in order to pin an object. No user waits for it, but it
counts as traffic, and as load on the origin if no cache can serve it.
"""

from typing import NamedTuple

from forecache.compute.kernels import lean_function, lean_kernel
from forecache.dataplane.caches import (
    GONE,
    NONE,
    PINNED,
    Stores,
    create,
    find,
    holds,
    is_fresh,
    locate,
    room,
    weight_of,
)
from forecache.dataplane.eviction import admit, make_room, remove, touch
from forecache.dataplane.tally import PathArrays, Tally
from forecache.model.arrays import Bools, Floats, Ints
from forecache_agent.policies.eviction.base import HANDED_OVER_HITS


class Copies(NamedTuple):
    """The copies that a plan pins. Each router's are together, with the most valuable first."""

    node: Ints
    key: Ints
    origin: Ints
    size_bytes: Ints
    home: Ints  # the object's home under the previous plan, or NONE
    fresh_until_s: Floats  # as if it came from the origin now; `fill` corrects it for other sources


@lean_kernel
def _source(stores: Stores, paths: PathArrays, pins: Copies, pin: int) -> int:
    """Return the node that a fill heads for: the nearest old pin, or the home, or the origin.

    A cache is chosen only if it is no farther than the origin. The live controller makes the same
    choice in `forecache.control.fill_sources`.
    """
    here = pins.node[pin]
    key = pins.key[pin]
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


@lean_kernel
def _fetch(
    stores: Stores, paths: PathArrays, tally: Tally, pins: Copies, pin: int, end: int
) -> int:
    """Count a fetch from the first node toward `end` that has the object, and return that node."""
    start = pins.node[pin]
    key = pins.key[pin]
    size = pins.size_bytes[pin]
    sums = tally.sums[0]
    server: int = start
    while server != end and not is_fresh(stores, locate(stores, server, key)):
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


@lean_kernel
def _has_copy_toward(stores: Stores, paths: PathArrays, here: int, end: int, key: int) -> bool:
    while here >= 0 and not is_fresh(stores, locate(stores, here, key)):
        here = paths.next_hop[here, end]
    return here >= 0


@lean_function
def fill(
    stores: Stores, paths: PathArrays, tally: Tally, pins: Copies, credit_bytes: Floats, done: Bools
) -> None:
    """Count the cost of the fills, and mark in `done` the pins that are in place within this slot.

    Fills run side by side, so only a copy that was there before can serve one. `credit_bytes` has
    the bytes that each router may still fetch. A router stops at the first pin that exceeds them.
    """
    waiting = NONE  # the router that has run out of credit
    for pin in range(len(pins.node)):
        here = pins.node[pin]
        key = pins.key[pin]
        size = pins.size_bytes[pin]
        at = locate(stores, here, key)
        done[pin] = at != NONE and stores.entries[at]["fresh_until_s"] != GONE
        if done[pin]:  # A copy that has merely expired is left for a request to revalidate.
            pins.fresh_until_s[pin] = stores.entries[at]["fresh_until_s"]
        if done[pin] or here == waiting:
            continue
        if size > credit_bytes[here]:
            waiting = here
            continue
        credit_bytes[here] -= size
        done[pin] = True
        source = _source(stores, paths, pins, pin)
        if not _has_copy_toward(stores, paths, here, source, key):
            source = pins.origin[pin]
        server = _fetch(stores, paths, tally, pins, pin, source)
        if server not in (NONE, pins.origin[pin]):
            pins.fresh_until_s[pin] = stores.entries[locate(stores, server, key)]["fresh_until_s"]
        tally.sums[0]["fills"] += 1
        tally.sums[0]["origin_fills"] += server == pins.origin[pin]
        if len(tally.by_node):
            tally.by_node[here]["fills"] += 1
            tally.by_node[pins.origin[pin]]["origin_load"] += server == pins.origin[pin]


@lean_function
def repin(
    stores: Stores, nodes: Ints, keys: Ints, sizes: Ints, fresh_until_s: Floats, is_kept: Bools
) -> None:
    """Pin these objects and no others, and give the reactive parts the room that is left.

    `is_kept` is scratch space, which has False for each entry of the stores.
    """
    for pin in range(len(nodes)):
        at = find(stores, nodes[pin], keys[pin])
        if at != NONE:
            is_kept[at] = True
    for at in range(len(stores.entries)):
        if stores.entries[at]["place"] == PINNED and not is_kept[at]:
            remove(stores, at)
    for pin in range(len(nodes)):
        at = _pin(stores, nodes[pin], keys[pin], sizes[pin])
        stores.entries[at]["fresh_until_s"] = fresh_until_s[pin]
    offset = stores.shared[0]["local_offset"]
    for node in range(offset or len(stores.caches)):
        cache = stores.caches[node]
        cache["room"] = min(cache["limit"], cache["capacity"] - cache["held"][PINNED])
        if offset:
            local = stores.caches[node + offset]
            local["room"] = int(cache["room"] * stores.shared[0]["local_share"] + 0.5)
            cache["room"] -= local["room"]
    for node in range(len(stores.caches)):
        make_room(stores, node)


@lean_kernel
def _pin(stores: Stores, node: int, key: int, size_bytes: int) -> int:
    """Pin an object in place of any reactive copy or ghost of it, and return the pin's entry."""
    at = find(stores, node, key)
    if at != NONE:
        if stores.entries[at]["place"] == PINNED:
            return at
        remove(stores, at)
    local_copy = locate(stores, node, key)
    if local_copy != NONE:
        remove(stores, local_copy)
    at = create(stores, node, key, weight_of(stores, node, size_bytes))
    stores.entries[at]["place"] = PINNED
    stores.caches[node]["held"][PINNED] += stores.entries[at]["weight"]
    return at


@lean_function
def readmit(
    stores: Stores, nodes: Ints, keys: Ints, weights: Ints, fresh_until_s: Floats, hits: Ints
) -> None:
    """Hand the objects that another policy held to the present one, and then replay their hits."""
    for copy in range(len(nodes)):
        if weights[copy] <= room(stores, nodes[copy]):
            admit(stores, nodes[copy], keys[copy], weights[copy])
            at = find(stores, nodes[copy], keys[copy])
            if at != NONE:
                stores.entries[at]["fresh_until_s"] = fresh_until_s[copy]
    for earlier_hits in range(HANDED_OVER_HITS):
        for copy in range(len(nodes)):
            at = find(stores, nodes[copy], keys[copy]) if hits[copy] > earlier_hits else NONE
            if holds(stores, at):
                touch(stores, at)
