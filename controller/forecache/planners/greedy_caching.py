"""Greedy Caching (Banerjee, Kulkarni and Seetharam), for one origin or several."""

from collections.abc import Mapping

import networkx as nx

from forecache.model import Demand, Network, Plan
from forecache.planners.base import Planner, register
from forecache.planners.packing import pack
from forecache.planners.routing import routed
from forecache.planners.streams import Streams


@register("greedy-caching")
class GreedyCaching(Planner):
    """From the edge inward, each cache keeps what its incoming stream asks for most.

    These are the paper's Algorithms 1 and 2. Breaking cycles decides only the order of visits:
    demand that crosses a removed arc still counts at every cache that it passes.
    """

    def plan(self, network: Network, demand: Demand) -> Plan:
        streams = Streams(network, demand)
        placement = {}
        for router in visiting_order(streams.arcs()):
            if (cache := network.nodes[router].cache).amount:
                placement[router] = pack(cache, streams.arrivals([router])[0], demand.size_bytes)
                streams.absorb(router, placement[router])
        return routed(network, demand, placement, self.routing)


def visiting_order(arcs: Mapping[tuple[int, int], float]) -> list[int]:
    """The Eades-Lin-Smyth sequence of a directed graph, given the traffic on each arc.

    The arcs that point backward in it are a feedback arc set, and it is a topological order of the
    rest. An acyclic graph loses no arc. The method leaves ties open: here they go to the node that
    sends most more than it receives, so that light arcs are the ones removed.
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
