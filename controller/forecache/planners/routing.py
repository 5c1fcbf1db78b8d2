"""Helpers that turn a placement, which uses indices, into a `Plan`, which uses names."""

from collections.abc import Mapping

from forecache.model import Demand, Network, Plan, Routing
from forecache.model.arrays import Ints
from forecache.optimisation.routing import best_plan

Placement = Mapping[int, Ints]
"""A mapping from the index of each router to the indices of the objects that it holds."""


def named(network: Network, demand: Demand, placement: Placement) -> dict[str, list[str]]:
    """Return a placement with names in place of indices. Empty caches are listed too."""
    return {
        network.names[router]: [demand.names[obj] for obj in placement.get(router, ())]
        for router in network.caches
    }


def routed(network: Network, demand: Demand, placement: Placement, routing: Routing) -> Plan:
    """Return the plan for a placement, in which each request takes the best way that is allowed."""
    if routing == Routing.ON_PATH:
        return Plan(named(network, demand, placement))
    return best_plan(network, demand, placement, routing)
