"""Homes: for each bucket of names, the one cache that keeps them reactively."""

import numpy as np

from forecache.compiled import kernel
from forecache.model import Demand, Network, Role, Routes
from forecache.model.arrays import Floats, Ints
from forecache.replay import Pins

Homes = dict[str, tuple[str, ...]]

_BUCKETS_PER_CACHE = 16
_BUCKETS_PER_ORIGIN = 128
_BALANCING_ROUNDS = 30


def even(network: Network) -> Homes:
    """Hash routing (Saino et al. 2013): each cache has a share of all names, by its size."""
    if not network.caches:
        return {}
    room = np.array([network.nodes[cache].cache.amount for cache in network.caches], np.float64)
    buckets = _BUCKETS_PER_CACHE * len(room)
    owner = np.searchsorted(np.cumsum(room) / room.sum(), (np.arange(buckets) + 0.5) / buckets)
    return {"/": tuple(network.names[network.caches[cache]] for cache in owner)}


def near(network: Network, asking: Floats, serving: Floats, reach: float) -> Homes:
    """Homes that cost little detour. With more `reach`, more caches share an origin's names.

    `asking` and `serving` are each node's share of the requests that enter and that it holds.
    """
    origins = np.array(network.with_role(Role.ORIGIN), np.int64)
    caches = np.array(network.caches, np.int64)
    delay_ms, users = network.paths.delay_ms, np.flatnonzero(asking)
    # A request goes to the home, and about half go on to the origin.
    cost = asking[users] @ delay_ms[np.ix_(users, caches)] + delay_ms[np.ix_(origins, caches)] / 2
    usable = np.flatnonzero(np.isfinite(cost).any(axis=1))
    if not len(usable):
        return {}
    extra = cost[usable] - cost[usable].min(axis=1, keepdims=True)
    typical = np.median(extra[np.isfinite(extra)]) or 1.0
    room = np.array([network.nodes[cache].cache.amount for cache in caches], np.float64)
    liking, load = room * np.exp(-extra / (reach * typical)), serving[origins][usable] + 1e-6
    share = liking
    for _ in range(_BALANCING_ROUNDS):  # A cache that is asked too much becomes less likeable.
        share = share / share.sum(axis=1, keepdims=True)
        crowding = (load @ share / load.sum()) / (room / room.sum())
        share = np.sqrt(share * liking / (crowding + 1e-3))
    # Rendezvous hashing: when shares move a little, few buckets do.
    luck = np.random.default_rng(0).exponential(size=(len(network.nodes), _BUCKETS_PER_ORIGIN))
    return {
        network.nodes[origins[origin]].prefix or "": tuple(
            network.names[cache] for cache in caches[(row[:, None] / luck[caches]).argmax(axis=0)]
        )
        for origin, row in zip(usable, share, strict=True)
    }


def shielded(
    network: Network, demand: Demand, pins: Pins, routes: Routes, table: tuple[Ints, Ints]
) -> Routes:
    """The routes, and more wherever a request for a pinned object would be sent to its home."""
    if not len(table[1]) or not len(pins.obj):
        return routes

    def grouped(obj: Ints, *columns: Ints) -> tuple[Ints, ...]:
        order = np.argsort(obj, kind="stable")
        start = np.searchsorted(obj[order], np.arange(len(demand.names) + 1))
        return start, *(column[order] for column in columns)

    home, rows = np.full(len(demand.names), -1), table[0][pins.origin]
    home[pins.obj] = np.where(rows < 0, -1, table[1][rows, pins.key % table[1].shape[1]])
    pinned = home[demand.obj] >= 0
    added = np.empty((3, int(pinned.sum())), np.int64)
    count = _shield(
        added,
        network.paths.next_hop,
        demand.origin,
        home,
        *grouped(demand.obj[pinned], demand.node[pinned]),
        *grouped(pins.obj, pins.node),
        *grouped(routes.obj, routes.node, routes.target),
    )
    old = routes.node, routes.obj, routes.target
    node, obj, target = (np.concatenate(pair) for pair in zip(old, added[:, :count], strict=True))
    return Routes(demand.names, node, obj, target, np.append(routes.probability, np.ones(count)))


@kernel
def _shield(
    added: Ints,
    next_hop: Ints,
    origin: Ints,
    home: Ints,
    row_start: Ints,
    entry: Ints,
    pin_start: Ints,
    holder: Ints,
    route_start: Ints,
    route_node: Ints,
    route_target: Ints,
) -> int:
    goal, count = np.empty(len(next_hop), np.int64), 0  # where a request at each node will end
    for obj in range(len(home)):
        if home[obj] < 0:
            continue
        goal[:] = -1
        for route in range(route_start[obj], route_start[obj + 1]):
            goal[route_node[route]] = route_target[route]
        for pin in range(pin_start[obj], pin_start[obj + 1]):
            goal[holder[pin]] = holder[pin]
        for row in range(row_start[obj], row_start[obj + 1]):
            here, fork = entry[row], -1
            while here >= 0 and goal[here] < 0:
                step = next_hop[here, origin[obj]]
                if fork < 0 and next_hop[here, home[obj]] != step:
                    fork = here
                here = step
            if here >= 0 and fork >= 0:
                goal[fork] = goal[here]
                added[0, count], added[1, count], added[2, count] = fork, obj, goal[here]
                count += 1
    return count
