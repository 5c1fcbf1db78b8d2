"""The request loop. It keeps to the rules of the agents' forwarder."""

from typing import NamedTuple

from forecache.compute.kernels import lean_kernel
from forecache.dataplane.caches import NONE, Stores, draw, find, holds, locate
from forecache.dataplane.eviction import admit, touch
from forecache.dataplane.on_path import PathServers, leave_copies
from forecache.dataplane.tally import PathArrays, Requests, Tally, count, count_by_node
from forecache.model.arrays import Floats, Ints

# A request's target is the node that it is steered to, or one of these.
_FREE, _DIRECT = -1, -2
NEVER, EVERYWHERE, BY_TABLE, NEAREST, EDGE, ASSIGNED = range(6)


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
def _nearest(stores: Stores, paths: PathArrays, here: int, origin: int, key: int) -> int:
    for rank in range(paths.by_distance.shape[1]):
        cache: int = paths.by_distance[here, rank]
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
def _is_asked(rules: Rules, here: int, hops: int, target: int, is_first: bool) -> bool:
    """Whether a request may be served by a cache that it passes."""
    if rules.admission == EDGE and not len(rules.homes):
        return is_first
    return rules.admission != ASSIGNED or here == target or not hops


@lean_kernel
def _copy_down(
    stores: Stores,
    paths: PathArrays,
    rules: Rules,
    places: tuple[int, int, int],
    obj: tuple[int, int],
) -> None:
    """Offer an object to the caches on the way back from `served`, as the strategy has it."""
    (first, home, served), (key, size) = places, obj
    for place in range(served - 1, -1, -1):
        node, is_home = paths.path[place], place == home
        is_local = rules.admission in (EVERYWHERE, NEAREST) or (
            rules.admission == EDGE and place == first
        )
        # A steered request may pass a cache twice.
        if (
            (is_home or is_local)
            and stores.caches[node]["capacity"]
            and locate(stores, node, key) == NONE
        ):
            part = node if is_home else node + stores.shared[0]["local_offset"]
            admit(stores, part, key, size, paths.path_ms[served] - paths.path_ms[place])
            if rules.admission == NEAREST:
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
        target = _nearest(stores, paths, here, origin, key) if is_nearest else _FREE
        stores.shared[0]["requests"] += 1
        hops, caches_met, delay, hit = 0, 0, 0.0, False
        first_place = home_place = NONE  # on the path
        while True:
            path[hops], paths.path_ms[hops] = here, delay
            if stores.caches[here]["capacity"]:
                first_place = hops if not caches_met and target == _FREE else first_place
                at, caches_met = locate(stores, here, key), caches_met + 1
                if at != NONE and _is_asked(rules, here, hops, target, hops == first_place):
                    touch(stores, at)
                    hit = True
                    break
            if steering and target == _FREE:
                target = _steer(stores, paths, rules, routes, (here, home, origin), not hops)
            if target >= 0 and next_hop[here, target] < 0:
                is_home = here == home or rules.admission == ASSIGNED
                target, home_place = _DIRECT, hops if is_home else NONE
            step = next_hop[here, target if target >= 0 else origin]
            if step < 0:  # It is at the origin.
                break
            delay += paths.delay_ms[here, step]
            if tally.link_bytes.size:
                tally.link_bytes[step, here] += weight * size
            here, hops = step, hops + 1

        if by_table and target == _FREE:
            leave_copies(stores, paths, table, first_server + caches_met - hit, key, size)
        elif home_place != NONE or rules.admission not in (NEVER, BY_TABLE):
            _copy_down(stores, paths, rules, (first_place, home_place, hops), (key, size))
        count(tally, paths, origin, hops, delay, weight, weight * size, caches_met * hit)
        count_by_node(tally, path, hops, delay, weight, hit)
        tally.sums[0]["peer_hits"] += weight * (hit and target >= 0)
    return len(requests.node)
