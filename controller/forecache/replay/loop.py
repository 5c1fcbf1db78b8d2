"""The request loop, and carrying out a plan. They keep to the rules of the agents' forwarder."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from forecache.compiled import lean_kernel
from forecache.model.arrays import Bools, Floats, Ints
from forecache.replay import callback
from forecache.replay.callback import call
from forecache.replay.stores import (
    NONE,
    PINNED,
    Stores,
    admit,
    create,
    draw,
    find,
    holds,
    make_room,
    remove,
    touch,
)

# A request's target is the node that it is steered to, or one of these.
_FREE, _DIRECT = -1, -2
NEVER, EVERYWHERE, BY_CHANCE, ONE_COPY, NEAREST = range(5)
SUMS = np.dtype(
    [
        (name, "f8")
        for name in (
            *("requests", "hits", "first_hits", "peer_hits", "delay_ms", "hops"),
            *("bytes", "hit_bytes", "cost", "uncached_cost"),
            *("fills", "fill_cost", "origin_fills", "fill_delay_ms"),
        )
    ]
)


class Wires(NamedTuple):
    next_hop: Ints  # [node, end]
    delay_ms: Floats  # [node, end]
    waits: Bools  # [last hop, origin], whether a request joins a queue; empty if there is none
    way: Ints  # scratch: the nodes of one request


class Rules(NamedTuple):
    """The plan in force. Each object with routes has a range of them, and so has each node."""

    routed_key: Ints  # sorted
    route_start: Ints
    route_node: Ints
    route_target: Ints
    route_chance: Floats
    home_row: Ints  # [origin], or NONE
    homes: Ints  # [row, bucket]
    spread_start: Ints  # [node + 1]
    spread_target: Ints
    spread_chance: Floats
    by_distance: Ints  # [node, rank], the caches; only for NEAREST
    band_start: Ints  # [entry node, origin's column]; NONE until it is filled in
    origin_column: Ints  # [node]
    bands: Floats  # [place, 2]; ways of 1, 2, 3 ... nodes follow each other
    admission: int
    admits: int  # the address of a callback that has the last word, or 0


class Tally(NamedTuple):
    sums: NDArray[Any]  # one SUMS
    link_bytes: Floats  # [from, to]; may be empty
    queued: Floats  # [origin]
    histogram: Floats  # of delays; may be empty
    bins_per_ms: float


@lean_kernel
def _pick(s: Stores, target: Ints, chance: Floats, first: int, stop: int) -> int:
    left = 0.0 if chance[first] >= 1 else draw(s)
    for choice in range(first, stop):
        left -= chance[choice]
        if left < 0:
            return int(target[choice])
    return _FREE


@lean_kernel
def _routes_of(r: Rules, key: int) -> tuple[int, int]:
    low, high = 0, len(r.routed_key)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if r.routed_key[middle] < key else (low, middle)
    found = low < len(r.routed_key) and r.routed_key[low] == key
    return (r.route_start[low], r.route_start[low + 1]) if found else (0, 0)


@lean_kernel
def _nearest(s: Stores, w: Wires, r: Rules, here: int, origin: int, key: int) -> int:
    for rank in range(r.by_distance.shape[1]):
        cache: int = r.by_distance[here, rank]
        if w.delay_ms[here, cache] >= w.delay_ms[here, origin]:
            break
        if holds(s, find(s, cache, key)):
            return cache
    return _DIRECT


@lean_kernel
def serve(
    s: Stores,
    w: Wires,
    r: Rules,
    t: Tally,
    keys: Ints,
    origins: Ints,
    sizes: Ints,
    nodes: Ints,
    objects: Ints,
    weights: Floats,
) -> int:
    """Returns how many requests it served. It stops if entries or bands are needed."""
    sums, way, next_hop = t.sums[0], w.way, w.next_hop
    steering = len(r.routed_key) + len(r.homes) + len(r.spread_target) > 0
    by_bands = r.admission == BY_CHANCE or r.admission == ONE_COPY
    for request in range(len(nodes)):
        here, obj = nodes[request], objects[request]
        key, origin, size = keys[obj], origins[obj], sizes[obj]
        band = r.band_start[here, r.origin_column[origin]] if by_bands else 0
        if band == NONE or s.shared[0]["spare"] < len(way):
            return request
        weight = weights[request] if len(weights) else 1.0
        route, last_route = _routes_of(r, key) if steering else (0, 0)
        row = r.home_row[origin] if steering else NONE
        home = NONE if row == NONE else r.homes[row, key % r.homes.shape[1]]
        target = _nearest(s, w, r, here, origin, key) if r.admission == NEAREST else _FREE
        hops = met = 0
        delay, hit, at_home = 0.0, False, False
        while True:
            way[hops] = here
            if s.caches[here]["capacity"]:
                at, met = find(s, here, key), met + 1
                if holds(s, at):
                    touch(s, at)
                    hit = True
                    break
            if steering and target == _FREE:
                first = route
                while first < last_route and r.route_node[first] != here:
                    first += 1
                stop = first
                while stop < last_route and r.route_node[stop] == here:
                    stop += 1
                if stop > first:
                    target = _pick(s, r.route_target, r.route_chance, first, stop)
                elif not hops and r.spread_start[here + 1] > r.spread_start[here]:
                    first, stop = r.spread_start[here], r.spread_start[here + 1]
                    target = _pick(s, r.spread_target, r.spread_chance, first, stop)
                elif home != NONE and next_hop[here, home] != next_hop[here, origin]:
                    target = home
            if target >= 0 and next_hop[here, target] < 0:
                target, at_home = _DIRECT, here == home
            step = next_hop[here, target if target >= 0 else origin]
            if step < 0:  # It is at the origin.
                break
            delay += w.delay_ms[here, step]
            if t.link_bytes.size:
                t.link_bytes[step, here] += size
            here, hops = step, hops + 1

        if at_home:
            admit(s, home, key, size)
        if r.admission == EVERYWHERE or r.admission == NEAREST:
            for place in range(hops - 1, -1, -1):
                node = way[place]
                if s.caches[node]["capacity"] and (
                    target == _FREE or not holds(s, find(s, node, key))
                ):
                    admit(s, node, key, size)
                    if r.admission == NEAREST:
                        break
        elif by_bands and target == _FREE:
            band += hops * (hops + 1) // 2
            chance = draw(s) if r.admission == ONE_COPY else 0.5
            for place in range(1, hops + 1):
                low, high, node = (
                    r.bands[band + place, 0],
                    r.bands[band + place, 1],
                    way[hops - place],
                )
                if r.admission == BY_CHANCE and 0 < high < 1:
                    chance = draw(s)
                if low <= chance < high and (
                    not r.admits or call(r.admits, callback.ADMITS, node, key, 0, 0) > 0
                ):
                    admit(s, node, key, size)

        sums["requests"] += weight
        sums["delay_ms"] += weight * 2 * delay
        sums["hops"] += weight * hops
        sums["bytes"] += weight * size
        sums["cost"] += weight * size * delay
        sums["uncached_cost"] += weight * size * w.delay_ms[way[0], origin]
        if hit:
            sums["hits"] += weight
            sums["hit_bytes"] += weight * size
            sums["first_hits"] += weight * (met == 1)
            sums["peer_hits"] += weight * (target >= 0)
        elif hops and w.waits.size and w.waits[way[hops - 1], origin]:
            t.queued[origin] += weight
        if len(t.histogram):
            t.histogram[min(int(2 * delay * t.bins_per_ms + 0.5), len(t.histogram) - 1)] += weight
    return len(nodes)


@lean_kernel
def repin(
    s: Stores, w: Wires, t: Tally, nodes: Ints, keys: Ints, origins: Ints, sizes: Ints
) -> None:
    """Fills run side by side, so only a copy that was there before can serve one on its way."""
    sums, mark = t.sums[0], -s.shared[0]["ticket"] - 1  # A pin's ticket tells which plan it is of.
    s.shared[0]["ticket"] += 1
    for pin in range(len(nodes)):
        here, at = nodes[pin], find(s, nodes[pin], keys[pin])
        if at != NONE and s.entries[at]["place"] == PINNED:
            s.entries[at]["ticket"] = mark
        if holds(s, at):
            continue
        sums["fills"] += 1
        while w.next_hop[here, origins[pin]] >= 0 and not holds(s, find(s, here, keys[pin])):
            step = w.next_hop[here, origins[pin]]
            sums["fill_delay_ms"] += 2 * w.delay_ms[here, step]
            sums["fill_cost"] += sizes[pin] * w.delay_ms[here, step]
            if t.link_bytes.size:
                t.link_bytes[step, here] += sizes[pin]
            here = step
        sums["origin_fills"] += here == origins[pin]
    for at in range(len(s.entries)):
        if s.entries[at]["place"] == PINNED and s.entries[at]["ticket"] != mark:
            remove(s, at)
    for pin in range(len(nodes)):
        at = find(s, nodes[pin], keys[pin])
        if at == NONE or s.entries[at]["place"] != PINNED:
            if at != NONE:
                remove(s, at)
            entry = s.entries[create(s, nodes[pin], keys[pin], sizes[pin])]
            entry["place"], entry["ticket"] = PINNED, mark
            s.caches[nodes[pin]]["held"][PINNED] += entry["weight"]
    for node in range(len(s.caches)):
        make_room(s, node, 0)


@lean_kernel
def readmit(s: Stores, nodes: Ints, keys: Ints, sizes: Ints) -> None:
    for place in range(len(nodes)):
        admit(s, nodes[place], keys[place], sizes[place])
