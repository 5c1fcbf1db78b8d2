"""Greedy Caching (Banerjee, Kulkarni and Seetharam), for one origin or several.

Requests follow their shortest paths, so what a cache is asked for depends on what the caches before
it hold. The planner therefore visits the caches from the users toward the origins. Each keeps the
objects that are requested of it most, and passes only its misses on.

With several origins, the paths can form cycles, and then no cache is first. The planner orders the
caches as if a few arcs were not there. Requests on those arcs still count at every cache that they
pass.
"""

from collections.abc import Mapping

import networkx as nx

from forecache.model import Demand, Network, Plan
from forecache.planners.base import Planner, register
from forecache.planners.packing import pack
from forecache.planners.routing import routed
from forecache.planners.streams import Streams


@register("greedy-caching")
class GreedyCaching(Planner):
    """The planner of the paper's Algorithms 1 and 2."""

    def plan(self, network: Network, demand: Demand) -> Plan:
        streams = Streams(network, demand)
        placement = {}
        for router in visiting_order(streams.arcs()):
            if (cache := network.nodes[router].cache).amount:
                placement[router] = pack(cache, streams.arrivals([router])[0], demand.size_bytes)
                streams.absorb(router, placement[router])
        return routed(network, demand, placement, self.routing)


def visiting_order(arcs: Mapping[tuple[int, int], float]) -> list[int]:
    """Return a directed graph's nodes in an order in which few arcs point backward.

    `arcs` gives the traffic on each arc. If the graph has no cycle, the result is a topological
    order. The method is the heuristic of Eades, Lin and Smyth for a feedback arc set. It repeatedly
    moves sinks to the end and sources to the front. If there is neither, it moves to the front the
    node whose outgoing arcs most outnumber its incoming ones. We break ties by the same difference
    in traffic, so that the arcs that point backward carry little.
    """
    graph: nx.DiGraph[int] = nx.DiGraph()
    graph.add_weighted_edges_from((a, b, rate) for (a, b), rate in sorted(arcs.items()))

    def surplus(node: int) -> tuple[float, float]:
        out, into = graph.succ[node].values(), graph.pred[node].values()
        return len(out) - len(into), sum(a["weight"] for a in out) - sum(a["weight"] for a in into)

    head: list[int] = []
    tail: list[int] = []
    while graph:
        if batch := [node for node, degree in graph.out_degree if not degree]:
            tail += batch
        elif batch := [node for node, degree in graph.in_degree if not degree]:
            head += batch
        else:
            batch = [max(graph, key=surplus)]
            head += batch
        graph.remove_nodes_from(batch)
    return head + tail[::-1]
