"""The request loop, which forwards each request hop by hop under the same rules as the agents.

A request starts out *free*: it heads for its object's origin, and any node that it misses at may
steer it toward a cache, its *target*. If it misses at the target too, it goes *direct* to the
origin and is not steered again. The first cache on the way that has a fresh copy serves it. The
object is then offered to the caches on the way back, as the admission strategy directs.
"""

from typing import NamedTuple

from forecache.compute.kernels import lean_function, lean_kernel
from forecache.dataplane.caches import NONE, Stores, draw, is_fresh, locate
from forecache.dataplane.eviction import offer, touch
from forecache.dataplane.expiry import (
    Expiry,
    begin,
    count_revalidation,
    finish,
    is_isolated,
    note_stale_copies,
    reply_fresh_until,
)
from forecache.dataplane.on_path import PathServers, leave_copies
from forecache.dataplane.tally import PathArrays, Requests, Tally, count, count_by_node
from forecache.model.arrays import Floats, Ints

# A request's target is the node that it is steered to, or one of these.
_FREE = -1
_DIRECT = -2

# The ways of admitting objects that the loop knows.
NEVER = 0
EVERYWHERE = 1
BY_TABLE = 2  # The strategy's choices have been tabulated for each path, in `on_path`.
NEAREST = 3  # Requests go to the nearest copy. The next cache toward the user keeps one.
EDGE = 4  # Only the first cache that a request meets keeps a copy.
ASSIGNED = 5  # For `partition`: a request skips the caches between its entry and its target.


class Rules(NamedTuple):
    """The plan in force, as the arrays that the request loop reads."""

    routed_key: Ints  # the keys of the objects that have routes, sorted
    route_start: Ints  # [routed object + 1], where each one's routes start; they are sorted by node
    route_node: Ints  # [route]
    route_target: Ints  # [route]
    route_chance: Floats  # [route]
    home_row: Ints  # [origin], the row of `homes` for its objects, or NONE
    homes: Ints  # [row, hash bucket], a node
    spread_start: Ints  # [node + 1], where the choices of each node's `Reaction.spread` start
    spread_target: Ints  # [choice]
    spread_chance: Floats  # [choice]
    admission: int

    @property
    def steers(self) -> bool:
        """Whether any request can be steered."""
        return len(self.routed_key) + len(self.homes) + len(self.spread_target) > 0


@lean_kernel
def _pick(stores: Stores, target: Ints, chance: Floats, first: int, stop: int) -> int:
    """Draw one of the targets from `first` up to `stop`, or _FREE with the chance that remains."""
    left = 0.0 if chance[first] >= 1 else draw(stores)
    for choice in range(first, stop):
        left -= chance[choice]
        if left < 0:
            return int(target[choice])
    return _FREE


@lean_kernel
def _routes_of(rules: Rules, key: int) -> tuple[int, int]:
    """Return the start and the stop of an object's routes, which are found by binary search."""
    low, high = 0, len(rules.routed_key)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rules.routed_key[middle] < key else (low, middle)
    found = low < len(rules.routed_key) and rules.routed_key[low] == key
    return (rules.route_start[low], rules.route_start[low + 1]) if found else (0, 0)


@lean_kernel
def _nearest(stores: Stores, paths: PathArrays, here: int, origin: int, key: int) -> int:
    """Return the nearest cache with a fresh copy, or _DIRECT if the origin is as near."""
    for rank in range(paths.by_distance.shape[1]):
        cache: int = paths.by_distance[here, rank]
        if paths.delay_ms[here, cache] >= paths.delay_ms[here, origin]:
            break
        if is_fresh(stores, locate(stores, cache, key)):
            return cache
    return _DIRECT


@lean_kernel
def _steer(
    stores: Stores,
    paths: PathArrays,
    rules: Rules,
    routes: tuple[int, int],
    nodes: tuple[int, int, int],
    is_entry: bool,
) -> int:
    """Return the target of a free request that has just missed, or _FREE if it is not steered.

    Three rules are tried in order. The first is this node's routes for the object. The second, if
    the request entered here, is the node's *spread*: a random choice of cache for any object. The
    third is the object's home, if the path to the home leaves the path to the origin at this node.
    """
    first, routes_stop = routes
    here, home, origin = nodes
    while first < routes_stop and rules.route_node[first] != here:
        first += 1
    stop = first
    while stop < routes_stop and rules.route_node[stop] == here:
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
    """Return whether a request may be served by a cache that it passes."""
    if rules.admission == EDGE and not len(rules.homes):
        return is_first
    return rules.admission != ASSIGNED or here == target or not hops


@lean_kernel
def _copy_down(
    stores: Stores, paths: PathArrays, rules: Rules, hops: tuple[int, int, int], key: int, size: int
) -> None:
    """Offer an object to the caches on its way back, as the admission strategy directs.

    `hops` has three indices into the path: of the first cache, the home, and the node that served.
    """
    first_hop, home_hop, served_hop = hops
    for hop in range(served_hop - 1, -1, -1):
        node = paths.path[hop]
        is_home = hop == home_hop
        is_edge = rules.admission == EDGE and hop == first_hop
        is_offered = is_home or is_edge or rules.admission in (EVERYWHERE, NEAREST)
        # A steered request may pass a cache twice, so the cache may have taken a copy already.
        if is_offered and stores.caches[node]["capacity"] and locate(stores, node, key) == NONE:
            part = node if is_home else node + stores.shared[0]["local_offset"]
            offer(stores, part, key, size, paths.path_ms[served_hop] - paths.path_ms[hop])
            if rules.admission == NEAREST:
                break


@lean_kernel
def _keep_alone(
    stores: Stores,
    paths: PathArrays,
    rules: Rules,
    node: int,
    home: int,
    requests: Requests,
    obj: int,
) -> None:
    """Offer an object to the one cache that an isolated request asked, if that admits objects."""
    key = requests.key[obj]
    if (node == home or rules.admission != NEVER) and locate(stores, node, key) == NONE:
        part = node if node == home else node + stores.shared[0]["local_offset"]
        saving_ms = paths.delay_ms[node, requests.origin[obj]]
        offer(stores, part, key, requests.size_bytes[obj], saving_ms)


@lean_function
def serve(
    stores: Stores,
    paths: PathArrays,
    rules: Rules,
    steering: bool,
    table: PathServers,
    tally: Tally,
    requests: Requests,
    expiry: Expiry,
) -> int:
    """Serve requests in order, add their costs to the tally, and return how many were served.

    The loop allocates nothing. It stops early if the stores need more free entries, or if the next
    request's path is not yet in `table`. The caller then adds those, and calls it again.
    """
    path = paths.path
    next_hop = paths.next_hop
    by_table = rules.admission == BY_TABLE
    expires = len(expiry.time_s) > 0
    for request in range(len(requests.node)):
        here = requests.node[request]
        obj = requests.obj[request]
        key = requests.key[obj]
        origin = requests.origin[obj]
        size = requests.size_bytes[obj]
        first_server = table.first[here, table.origin_column[origin]] if by_table else 0
        if first_server == NONE or stores.shared[0]["free_entries"] < len(path):
            return request
        if expires and not begin(stores, paths, expiry, request, obj, key):
            continue
        weight = requests.weight[request] if len(requests.weight) else 1.0
        isolated = expires and is_isolated(stores, expiry, obj)
        routes = _routes_of(rules, key) if steering else (0, 0)
        row = rules.home_row[origin] if steering else NONE
        home = NONE if row == NONE else rules.homes[row, key % rules.homes.shape[1]]
        is_nearest = rules.admission == NEAREST
        target = _nearest(stores, paths, here, origin, key) if is_nearest else _FREE
        stores.shared[0]["requests"] += 1
        hops = 0
        caches_met = 0
        delay = 0.0
        hit = False
        at = NONE
        first_hop = NONE
        home_hop = NONE
        while True:
            path[hops] = here
            paths.path_ms[hops] = delay
            if stores.caches[here]["capacity"] and not (isolated and caches_met):
                if not caches_met and target == _FREE:
                    first_hop = hops
                caches_met += 1
                at = locate(stores, here, key)
                if at != NONE and _is_asked(rules, here, hops, target, hops == first_hop):
                    touch(stores, at)
                    hit = not expires or is_fresh(stores, at)
                    if hit:
                        break
            if steering and target == _FREE and not isolated:
                target = _steer(stores, paths, rules, routes, (here, home, origin), not hops)
            if target >= 0 and next_hop[here, target] < 0:  # It is at its target, or cut off.
                home_hop = hops if here == home or rules.admission == ASSIGNED else NONE
                target = _DIRECT
            step = next_hop[here, target if target >= 0 else origin]
            if step < 0:  # It is at the origin.
                break
            delay += paths.delay_ms[here, step]
            if tally.link_bytes.size:
                tally.link_bytes[step, here] += weight * size
            here = step
            hops += 1

        fresh_until_s = reply_fresh_until(stores, expiry, obj, at if hit else NONE)
        caching_hops = min(first_hop + 1, hops) if isolated else hops
        revalidates = expires and note_stale_copies(stores, paths, caching_hops, key)
        if fresh_until_s > stores.shared[0]["now_s"]:  # A lifetime of 0 forbids copies.
            if isolated:
                if caching_hops:
                    _keep_alone(stores, paths, rules, path[first_hop], home, requests, obj)
            elif by_table and target == _FREE:
                server = first_server + caches_met - hit
                leave_copies(stores, paths, table, server, key, size, expires)
            elif home_hop != NONE or rules.admission not in (NEVER, BY_TABLE):
                _copy_down(stores, paths, rules, (first_hop, home_hop, hops), key, size)
        if expires:
            finish(stores, paths, expiry, request, caching_hops, key, fresh_until_s)
        if revalidates:
            count_revalidation(stores, paths, tally, (caching_hops, hops), key, weight, size)
        count(tally, paths, origin, hops, delay, weight, weight * size, caches_met * hit)
        count_by_node(tally, path, hops, delay, weight, hit)
        tally.sums[0]["peer_hits"] += weight * (hit and target >= 0)
    return len(requests.node)
