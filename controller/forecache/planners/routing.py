"""Turning a placement into a plan."""

from collections.abc import Mapping

import numpy as np

from forecache.model import Demand, Network, Plan, Routes, Routing
from forecache.model.arrays import Bools, Ints, ranges

Placement = Mapping[int, Ints]
"""The objects that each router holds, by index."""


def named(network: Network, demand: Demand, placement: Placement) -> dict[str, list[str]]:
    """A placement as a plan states it. Every cache is listed, empty or not."""
    return {
        network.names[router]: [demand.names[obj] for obj in placement.get(router, ())]
        for router in network.caches
    }


def routed(network: Network, demand: Demand, placement: Placement, routing: Routing) -> Plan:
    """The plan in which each request goes to the nearest holder that the routing allows."""
    if routing == Routing.ON_PATH:
        return Plan(named(network, demand, placement))
    return Plan(named(network, demand, placement), nearest_routes(network, demand, placement))


def nearest_routes(network: Network, demand: Demand, placement: Placement) -> Routes:
    """Steer requests, where they enter, to the nearest holder that is nearer than the origin."""
    delay_ms, objects = network.paths.delay_ms, len(demand.names)
    node, obj = np.divmod(np.unique(demand.node * objects + demand.obj), max(objects, 1))
    order = np.argsort(obj, kind="stable")
    node, obj = node[order], obj[order]
    target = demand.origin[obj]
    for router, held in sorted(placement.items()):
        rows, _ = ranges(np.searchsorted(obj, held), np.searchsorted(obj, held, side="right"))
        nearer = delay_ms[node[rows], router] < delay_ms[node[rows], target[rows]]
        target[rows[nearer]] = router
    keep = ~_on_path(network, node, demand.origin[obj], target)
    return Routes(demand.names, node[keep], obj[keep], target[keep], np.ones(int(keep.sum())))


def _on_path(network: Network, node: Ints, origin: Ints, target: Ints) -> Bools:
    """Whether each request passes its target anyway, on its way to the origin."""
    passes: Bools = node == target
    while (moving := node != origin).any():
        node = np.where(moving, network.paths.next_hop[node, origin], node)
        passes |= node == target
    return passes
