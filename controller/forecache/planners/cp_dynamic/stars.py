"""Splitting a network into stars, and merging the common routers of a star that are linked."""

from collections.abc import Sequence
from dataclasses import dataclass

import networkx as nx
import numpy as np

from forecache.model import Demand, Network, Role
from forecache.model.arrays import Bools, Floats, Ints
from forecache.model.demand import MBIT_PER_BYTE

CORE = 0
"""The core router's place among the members of its star."""


def decompose(network: Network) -> list[tuple[int, ...]]:
    """Every router in exactly one star, listed core first (section 3.1).

    The cores are a connected dominating set of each connected part of the routers' own graph. Each
    other router is a common router of the nearest core that it has a link to.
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
    """What may be reserved on the link from each common router to its core."""
    return {
        (network.names[common], network.names[core]): network.available_mbps(common, core)
        for core, *commons in stars
        for common in commons
    }


@dataclass(frozen=True, eq=False)
class Star:
    """One star's problem in one slot. A member is a router's place in `routers`.

    The paper's costs c0 and ci are link delays here. They are kept per member and object, because
    objects may have different origins, and the way to an origin need not lead through the core.
    """

    routers: Sequence[int]  # [member]
    objects: Ints  # [object], its index in the network's demand
    size_bytes: Ints  # [object]
    mbps: Floats  # [member, object], lambda * s: the demand that enters the star at the member
    origin_ms: Floats  # [member, object], c0 + ci
    via_core: Bools  # [member, object], whether the next hop to the origin is the core
    between_ms: Floats  # [member, member]
    uplink_mbps: Floats  # [member], U

    @classmethod
    def of(
        cls, network: Network, demand: Demand, routers: Sequence[int], arrivals: Floats
    ) -> "Star":
        objects = np.flatnonzero(arrivals.any(axis=0))
        size_bytes, paths = demand.size_bytes[objects], network.paths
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
    """The common routers in groups that each act as one cache (Theorem 1).

    The theorem needs every pair in a group to share a link that can carry the demand of either,
    and whose cost is negligible. We ask that the link be the shortest way between the two.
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
