"""Backup next hops that agents can use by themselves: maximally redundant trees (RFC 7811).

For one destination there are two trees. From any node, their two paths share only the nodes and
links that every path must cross, so whichever single one fails, one of the trees avoids it. Within
a biconnected block, one tree goes down an st-numbering and the other up (Itai and Rodeh 1988).
"""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from itertools import islice
from typing import cast

import networkx as nx

from forecache.model import Link, Network
from forecache_proto import names

MAX_DESTINATIONS = 64
"""The nodes that have backup trees toward them, origins first."""

Hops = dict[str, tuple[str, str]]
"""Each node's next hop in either tree."""


def redundant_trees(network: Network, destination: str) -> Hops:
    closed = frozenset(node.name for node in network.nodes if not node.transit) - {destination}
    return _trees(network.links, closed, destination)


@lru_cache(maxsize=2 * MAX_DESTINATIONS)
def _trees(links: tuple[Link, ...], closed: frozenset[str], destination: str) -> Hops:
    whole: nx.Graph[str] = nx.empty_graph([destination])
    whole.add_weighted_edges_from((link.a, link.b, link.delay_ms) for link in links)
    graph = whole.copy()
    graph.remove_nodes_from(closed)
    depth, hops = nx.single_source_shortest_path_length(graph, destination), Hops()
    for block in cast(Iterable[set[str]], nx.biconnected_components(graph)):
        if next(iter(block)) in depth:
            hops |= _within(graph, block, min(block, key=depth.__getitem__))
    for node in closed.intersection(whole):  # No path crosses it, so any two neighbours will do.
        if nearest := sorted((depth[other], other) for other in whole[node] if other in depth):
            hops[node] = nearest[0][1], nearest[:2][-1][1]
    return hops


def _within(graph: "nx.Graph[str]", block: set[str], root: str) -> Hops:
    """Toward the block's way out. Each tree takes the shortest path that keeps its direction."""
    delays = {n: {m: e["weight"] for m, e in graph[n].items() if m in block} for n in block}
    if len(block) == 2:
        return dict.fromkeys(block - {root}, (root, root))
    order = _st_order(delays, root)
    last = order[-1]
    # The link from the last node to the root is the upward tree's alone.
    down = _shortest(order, delays | {last: {n: d for n, d in delays[last].items() if n != root}})
    up = _shortest(
        [root, *reversed(order[1:])],
        {
            node: {n: d for n, d in each.items() if n != root or node == last}
            for node, each in delays.items()
        },
    )
    return {node: (down[node], up[node]) for node in order[1:]}


def _shortest(order: list[str], delays: dict[str, dict[str, float]]) -> dict[str, str]:
    """Each node's next hop to the first, by way of nodes that come before it."""
    distance, hop = {order[0]: 0.0}, {}
    for node in order[1:]:
        ways = (
            (distance[other] + d, other) for other, d in delays[node].items() if other in distance
        )
        distance[node], hop[node] = min(ways)
    return hop


def _st_order(neighbours: dict[str, dict[str, float]], source: str) -> list[str]:
    """From the source to one of its neighbours, with all others between two of theirs.

    This is Tarjan's (1986) form: each node goes beside its parent in a depth-first search, on the
    side that its low point decides.
    """
    parent, low = _search(neighbours, source)
    sink, *others = parent
    order, is_before = [source, sink], {source: True}
    for node in others:
        goes_before = is_before[low[node]]
        order.insert(order.index(parent[node]) + (not goes_before), node)
        is_before[parent[node]] = not goes_before
    return order


def _search(
    neighbours: dict[str, dict[str, float]], source: str
) -> tuple[dict[str, str], dict[str, str]]:
    """In preorder, each node's parent. And the earliest node that its subtree has a link to."""
    links = ((node, other) for node in sorted(neighbours) for other in neighbours[node])
    parent = {child: above for above, child in nx.dfs_edges(nx.from_edgelist(links), source)}
    number = {node: at for at, node in enumerate([source, *parent])}
    low = {node: min(neighbours[node], key=number.__getitem__) for node in number}
    for node in reversed(parent):
        low[parent[node]] = min(low[parent[node]], low[node], key=number.__getitem__)
    return parent, low


def for_prefixes(
    working: Network, whole: Network, registered: Mapping[bytes, str]
) -> dict[bytes, list[Hops]]:
    """For origins' prefixes and those that programs have registered at some node.

    The first two trees avoid what is known to have failed. If anything has, two more do not, since
    it may come back while the controller is away.
    """
    origins = {names.from_text(node.prefix): node.name for node in whole.nodes if node.prefix}
    destinations = origins | dict(registered)
    networks = [working] if working.links == whole.links else [working, whole]
    trees = {
        node: [redundant_trees(network, node) for network in networks]
        for node in islice(dict.fromkeys(destinations.values()), MAX_DESTINATIONS)
    }
    return {prefix: trees[node] for prefix, node in destinations.items() if node in trees}


def at_node(trees: Mapping[bytes, list[Hops]], node: str) -> dict[bytes, tuple[str, ...]]:
    return {
        prefix: tuple(hop for pair in pairs for hop in pair.get(node, ("", "")))
        for prefix, pairs in trees.items()
        if any(node in pair for pair in pairs)
    }
