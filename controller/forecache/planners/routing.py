"""Turning a placement into a plan."""

from collections.abc import Mapping

from forecache.model import Demand, Network, Plan, Routing
from forecache.model.arrays import Ints
from forecache.optimisation.routing import best_plan

Placement = Mapping[int, Ints]
"""The objects that each router holds, by index."""


def named(network: Network, demand: Demand, placement: Placement) -> dict[str, list[str]]:
    """A placement as a plan states it. Every cache is listed, empty or not."""
    return {
        network.names[router]: [demand.names[obj] for obj in placement.get(router, ())]
        for router in network.caches
    }


def routed(network: Network, demand: Demand, placement: Placement, routing: Routing) -> Plan:
    """The plan in which each request takes the best way that the routing allows."""
    if routing == Routing.ON_PATH:
        return Plan(named(network, demand, placement))
    return best_plan(network, demand, placement, routing)
