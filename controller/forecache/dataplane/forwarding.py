"""The request loop, and carrying out a plan. They keep to the rules of the agents' forwarder."""

from typing import NamedTuple

from forecache.compute.kernels import lean_kernel
from forecache.dataplane.caches import NONE, PINNED, Stores, create, draw, find, holds
from forecache.dataplane.eviction import admit, make_room, remove, touch
from forecache.dataplane.on_path import PathServers, leave_copies
from forecache.dataplane.tally import PathArrays, Requests, Tally, count
from forecache.model.arrays import Floats, Ints

# A request's target is the node that it is steered to, or one of these.
_FREE, _DIRECT = -1, -2
NEVER, EVERYWHERE, BY_TABLE, NEAREST = range(4)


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
def _pick(stores: Stores, target: Ints, chance: Floats, first: int, stop: int) -> int:
    left = 0.0 if chance[first] >= 1 else draw(stores)
    for choice in range(first, stop):
        left -= chance[choice]
        if left < 0:
            return int(target[choice])
    return _FREE


@lean_kernel
def _routes_of(rules: Rules, key: int) -> tuple[int, int]:
    low, high = 0, len(rules.routed_key)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rules.routed_key[middle] < key else (low, middle)
    found = low < len(rules.routed_key) and rules.routed_key[low] == key
    return (rules.route_start[low], rules.route_start[low + 1]) if found else (0, 0)


@lean_kernel
def _nearest(
    stores: Stores, paths: PathArrays, rules: Rules, here: int, origin: int, key: int
) -> int:
    for rank in range(rules.by_distance.shape[1]):
        cache: int = rules.by_distance[here, rank]
        if paths.delay_ms[here, cache] >= paths.delay_ms[here, origin]:
            break
        if holds(stores, find(stores, cache, key)):
            return cache
    return _DIRECT


@lean_kernel
def _steer(
    stores: Stores,
    paths: PathArrays,
    rules: Rules,
    routes: tuple[int, int],
    ends: tuple[int, int, int],
    is_entry: bool,
) -> int:
    """The target of a free request that has missed: by its routes, the spread, or its home."""
    (first, last_route), (here, home, origin) = routes, ends
    while first < last_route and rules.route_node[first] != here:
        first += 1
    stop = first
    while stop < last_route and rules.route_node[stop] == here:
        stop += 1
    if stop > first:
        return _pick(stores, rules.route_target, rules.route_chance, first, stop)
    if is_entry and rules.spread_start[here + 1] > rules.spread_start[here]:
        first, stop = rules.spread_start[here], rules.spread_start[here + 1]
        return _pick(stores, rules.spread_target, rules.spread_chance, first, stop)
    if home != NONE and paths.next_hop[here, home] != paths.next_hop[here, origin]:
        return home
    return _FREE


@lean_kernel
def _copy_down(
    stores: Stores, path: Ints, hops: int, obj: tuple[int, int], was_free: bool, only_one: bool
) -> None:
    """Offer an object to each cache on the way back. A steered request may pass a cache twice."""
    key, size = obj
    for place in range(hops - 1, -1, -1):
        node = path[place]
        if stores.caches[node]["capacity"] and (
            was_free or not holds(stores, find(stores, node, key))
        ):
            admit(stores, node, key, size)
            if only_one:
                break


@lean_kernel
def serve(
    stores: Stores,
    paths: PathArrays,
    rules: Rules,
    steering: bool,
    table: PathServers,
    tally: Tally,
    requests: Requests,
) -> int:
    """Returns how many requests it served. It stops if more entries or paths are needed."""
    path, next_hop, by_table = paths.path, paths.next_hop, rules.admission == BY_TABLE
    for request in range(len(requests.node)):
        here, obj = requests.node[request], requests.obj[request]
        key, origin, size = requests.key[obj], requests.origin[obj], requests.size_bytes[obj]
        first_server = table.first[here, table.origin_column[origin]] if by_table else 0
        if first_server == NONE or stores.shared[0]["spare"] < len(path):
            return request
        weight = requests.weight[request] if len(requests.weight) else 1.0
        routes = _routes_of(rules, key) if steering else (0, 0)
        row = rules.home_row[origin] if steering else NONE
        home = NONE if row == NONE else rules.homes[row, key % rules.homes.shape[1]]
        is_nearest = rules.admission == NEAREST
        target = _nearest(stores, paths, rules, here, origin, key) if is_nearest else _FREE
        hops = caches_met = 0
        delay, hit, at_home = 0.0, False, False
        while True:
            path[hops] = here
            if stores.caches[here]["capacity"]:
                at, caches_met = find(stores, here, key), caches_met + 1
                if holds(stores, at):
                    touch(stores, at)
                    hit = True
                    break
            if steering and target == _FREE:
                target = _steer(stores, paths, rules, routes, (here, home, origin), not hops)
            if target >= 0 and next_hop[here, target] < 0:
                target, at_home = _DIRECT, here == home
            step = next_hop[here, target if target >= 0 else origin]
            if step < 0:  # It is at the origin.
                break
            delay += paths.delay_ms[here, step]
            if tally.link_bytes.size:
                tally.link_bytes[step, here] += weight * size
            here, hops = step, hops + 1

        if at_home:
            admit(stores, home, key, size)
        if rules.admission == EVERYWHERE or is_nearest:
            _copy_down(stores, path, hops, (key, size), target == _FREE, is_nearest)
        elif by_table and target == _FREE:
            leave_copies(stores, table, first_server + caches_met - hit, key, size)
        count(tally, paths, origin, hops, delay, weight, weight * size, caches_met * hit)
        tally.sums[0]["peer_hits"] += weight * (hit and target >= 0)
    return len(requests.node)


@lean_kernel
def repin(
    stores: Stores,
    paths: PathArrays,
    tally: Tally,
    nodes: Ints,
    keys: Ints,
    origins: Ints,
    sizes: Ints,
) -> None:
    """Fills run side by side, so only a copy that was there before can serve one on its way."""
    sums, mark = (
        tally.sums[0],
        -stores.shared[0]["ticket"] - 1,
    )  # A pin's ticket tells which plan it is of.
    stores.shared[0]["ticket"] += 1
    for pin in range(len(nodes)):
        here, at = nodes[pin], find(stores, nodes[pin], keys[pin])
        if at != NONE and stores.entries[at]["place"] == PINNED:
            stores.entries[at]["ticket"] = mark
        if holds(stores, at):
            continue
        sums["fills"] += 1
        while paths.next_hop[here, origins[pin]] >= 0 and not holds(
            stores, find(stores, here, keys[pin])
        ):
            step = paths.next_hop[here, origins[pin]]
            sums["fill_delay_ms"] += 2 * paths.delay_ms[here, step]
            sums["fill_cost"] += sizes[pin] * paths.delay_ms[here, step]
            if tally.link_bytes.size:
                tally.link_bytes[step, here] += sizes[pin]
            here = step
        sums["origin_fills"] += here == origins[pin]
    for at in range(len(stores.entries)):
        if stores.entries[at]["place"] == PINNED and stores.entries[at]["ticket"] != mark:
            remove(stores, at)
    for pin in range(len(nodes)):
        at = find(stores, nodes[pin], keys[pin])
        if at == NONE or stores.entries[at]["place"] != PINNED:
            if at != NONE:
                remove(stores, at)
            entry = stores.entries[create(stores, nodes[pin], keys[pin], sizes[pin])]
            entry["place"], entry["ticket"] = PINNED, mark
            stores.caches[nodes[pin]]["held"][PINNED] += entry["weight"]
    for node in range(len(stores.caches)):
        make_room(stores, node, 0)


@lean_kernel
def readmit(stores: Stores, nodes: Ints, keys: Ints, sizes: Ints) -> None:
    for place in range(len(nodes)):
        admit(stores, nodes[place], keys[place], sizes[place])
