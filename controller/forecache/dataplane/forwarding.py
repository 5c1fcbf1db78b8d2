"""The request loop, and carrying out a plan. They keep to the rules of the agents' forwarder."""

from typing import NamedTuple

from forecache.compute.kernels import lean_kernel
from forecache.dataplane.caches import (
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
from forecache.dataplane.on_path import Stops, leave_copies
from forecache.dataplane.tally import Tally, Wires, count
from forecache.model.arrays import Floats, Ints

# A request's target is the node that it is steered to, or one of these.
_FREE, _DIRECT = -1, -2
NEVER, EVERYWHERE, BY_STOPS, NEAREST = range(4)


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
    admission: int

    @property
    def steers(self) -> bool:
        return len(self.routed_key) + len(self.homes) + len(self.spread_target) > 0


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
    steering: bool,
    p: Stops,
    t: Tally,
    keys: Ints,
    origins: Ints,
    sizes: Ints,
    nodes: Ints,
    objects: Ints,
    weights: Floats,
) -> int:
    """Returns how many requests it served. It stops if entries or stops are needed."""
    way, next_hop, by_stops = w.way, w.next_hop, r.admission == BY_STOPS
    for request in range(len(nodes)):
        here, obj = nodes[request], objects[request]
        key, origin, size = keys[obj], origins[obj], sizes[obj]
        first_stop = p.first[here, p.origin_column[origin]] if by_stops else 0
        if first_stop == NONE or s.shared[0]["spare"] < len(way):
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
                t.link_bytes[step, here] += weight * size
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
        elif by_stops and target == _FREE:
            leave_copies(s, p, first_stop + met - hit, key, size)
        count(t, w, origin, hops, delay, weight, weight * size, met * hit)
        t.sums[0]["peer_hits"] += weight * (hit and target >= 0)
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
