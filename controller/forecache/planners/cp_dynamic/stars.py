"""Splitting a network into stars, and merging the common routers of a star that are linked."""

from collections.abc import Sequence
from dataclasses import dataclass

import networkx as nx
import numpy as np

from forecache.model import Demand, Network, Role
from forecache.model.arrays import Bools, Floats, Ints
from forecache.model.demand import MBIT_PER_BYTE

CORE = 0
"""The index of the core router among the members of its star."""


def decompose(network: Network) -> list[tuple[int, ...]]:
    """Split the routers into stars, and return each star's routers with its core first.

    As in section 3.1 of the paper, the cores are a connected dominating set, so every other router
    has a link to some core. It joins the star of the nearest one.
    """
    routers = network.with_role(Role.ROUTER)
    graph: nx.Graph[int] = nx.Graph()
    graph.add_nodes_from(routers)
    graph.add_edges_from((a, b) for a in routers for b in network.neighbours[a] if b in graph)
    cores: set[int] = set()
    for part in nx.connected_components(graph):
        cores |= nx.connected_dominating_set(graph.subgraph(sorted(part)))
    stars = {core: [core] for core in sorted(cores)}
    for router in routers:
        if router not in cores:
            links = network.neighbours[router]
            stars[min(cores & links.keys(), key=lambda c: (links[c].delay_ms, c))].append(router)
    return [tuple(members) for members in stars.values()]


def uplinks(network: Network, stars: Sequence[Sequence[int]]) -> dict[tuple[str, str], float]:
    """Return the Mbit/s that may be reserved on the link from each common router to its core."""
    return {
        (network.names[common], network.names[core]): network.available_mbps(common, core)
        for core, *commons in stars
        for common in commons
    }


@dataclass(frozen=True, eq=False)
class Star:
    """The demand and the delays of one star in one slot. A *member* is an index into `routers`.

    The paper has a cost c0 from the core to the origin, and a cost ci from common router i to the
    core. We use link delays for both. Their sum is stored for each member and object, because
    objects may have different origins, and the path to an origin need not lead through the core.
    """

    routers: Sequence[int]
    """[member] The router's index in the network."""
    objects: Ints
    """[object] The object's index in the whole network's demand."""
    size_bytes: Ints
    """[object] The object's size."""
    mbps: Floats
    """[member, object] The demand that enters the star here. This is the paper's lambda times s."""
    origin_ms: Floats
    """[member, object] The one-way delay to the object's origin. This is c0 + ci."""
    via_core: Bools
    """[member, object] Whether the next hop toward the origin is the core."""
    between_ms: Floats
    """[member, member] The one-way delay between two members."""
    uplink_mbps: Floats
    """[member] The capacity of the member's uplink, which is infinite for the core. This is U."""

    @classmethod
    def of(
        cls, network: Network, demand: Demand, routers: Sequence[int], arrivals: Floats
    ) -> "Star":
        """Build a star from `arrivals[member, object]`, the requests per second that enter it."""
        objects = np.flatnonzero(arrivals.any(axis=0))
        size_bytes = demand.size_bytes[objects]
        paths = network.paths
        to_origin = np.ix_(np.array(routers), demand.origin[objects])
        spare = [network.available_mbps(common, routers[CORE]) for common in routers[1:]]
        return cls(
            routers,
            objects,
            size_bytes,
            arrivals[:, objects] * np.maximum(size_bytes, 1) * MBIT_PER_BYTE,
            paths.delay_ms[to_origin],
            paths.next_hop[to_origin] == routers[CORE],
            paths.delay_ms[np.ix_(routers, routers)],
            np.array([np.inf, *spare]),
        )


def merge_linked(network: Network, star: Star) -> list[tuple[int, ...]]:
    """Return the common routers that have a cache, in groups that can each act as one cache.

    The paper's Theorem 1 allows this if every pair in a group has a link that can carry the demand
    of either, and whose cost is negligible. For the second condition, we require that the link is
    the shortest path between the two.
    """

    def linked(one: int, other: int) -> bool:
        a, b = star.routers[one], star.routers[other]
        link = network.link(a, b)
        return (
            link is not None
            and network.paths.next_hop[a, b] == b
            and link.capacity_mbps >= max(star.mbps[one].sum(), star.mbps[other].sum())
            and network.nodes[a].cache.in_bytes == network.nodes[b].cache.in_bytes
        )

    groups: list[list[int]] = []
    for member in range(1, len(star.routers)):
        if network.nodes[star.routers[member]].cache.amount:
            group = next((g for g in groups if all(linked(member, other) for other in g)), None)
            if group is None:
                groups.append([member])
            else:
                group.append(member)
    return [tuple(group) for group in groups]
