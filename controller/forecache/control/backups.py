"""Backup next hops, which agents switch to by themselves when a neighbour fails.

The method is maximally redundant trees (RFC 7811). Each destination has two trees. From any node,
the two paths to the destination share only the nodes and links that every path must cross. So if
any other single node or link fails, one of the trees avoids it.

The network is split into biconnected blocks, and the nodes of each block are put in an st-ordering:
an order in which every node but the first and the last has a neighbour on each side. One tree
follows that order downward and the other upward (Itai and Rodeh 1988).
"""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from itertools import islice
from typing import cast

import networkx as nx

from forecache.model import Link, Network
from forecache_proto import names

MAX_DESTINATIONS = 64
"""How many nodes may have backup trees that lead to them. Origins get theirs first."""

Hops = dict[str, tuple[str, str]]
"""For each node, its next hop in the first tree and in the second."""


def redundant_trees(network: Network, destination: str) -> Hops:
    """Return each node's next hops toward a destination, in two maximally redundant trees."""
    no_transit = frozenset(node.name for node in network.nodes if not node.transit) - {destination}
    return _trees(network.links, no_transit, destination)


@lru_cache(maxsize=2 * MAX_DESTINATIONS)
def _trees(links: tuple[Link, ...], no_transit: frozenset[str], destination: str) -> Hops:
    whole: nx.Graph[str] = nx.empty_graph([destination])
    whole.add_weighted_edges_from((link.a, link.b, link.delay_ms) for link in links)
    graph = whole.copy()
    graph.remove_nodes_from(no_transit)
    depth = nx.single_source_shortest_path_length(graph, destination)
    hops = Hops()
    for block in cast(Iterable[set[str]], nx.biconnected_components(graph)):
        if next(iter(block)) in depth:
            hops |= _trees_in_block(graph, block, min(block, key=depth.__getitem__))
    # A node that carries no transit traffic is a leaf of both trees. It gets its two neighbours
    # that are nearest the destination, or the same one twice if it has only one.
    for node in no_transit.intersection(whole):
        if nearest := sorted((depth[other], other) for other in whole[node] if other in depth):
            hops[node] = nearest[0][1], nearest[:2][-1][1]
    return hops


def _trees_in_block(graph: "nx.Graph[str]", block: set[str], root: str) -> Hops:
    """Return the next hops of one block's nodes toward `root`, where paths leave the block.

    Each tree takes the shortest path that keeps to its direction in the st-ordering.
    """
    delays = {n: {m: e["weight"] for m, e in graph[n].items() if m in block} for n in block}
    if len(block) == 2:
        return dict.fromkeys(block - {root}, (root, root))
    order = _st_order(delays, root)
    last = order[-1]
    # Only the upward tree may use the link from the last node to the root.
    down = _hops_along(order, delays | {last: {n: d for n, d in delays[last].items() if n != root}})
    up = _hops_along(
        [root, *reversed(order[1:])],
        {
            node: {n: d for n, d in each.items() if n != root or node == last}
            for node, each in delays.items()
        },
    )
    return {node: (down[node], up[node]) for node in order[1:]}


def _hops_along(order: list[str], delays: dict[str, dict[str, float]]) -> dict[str, str]:
    """Return each node's next hop toward `order[0]`, on a path through earlier nodes only."""
    distance = {order[0]: 0.0}
    hop = {}
    for node in order[1:]:
        ways = (
            (distance[other] + d, other) for other, d in delays[node].items() if other in distance
        )
        distance[node], hop[node] = min(ways)
    return hop


def _st_order(neighbours: dict[str, dict[str, float]], source: str) -> list[str]:
    """Return an st-ordering of a block, which starts at `source` and ends at a neighbour of it.

    This is Tarjan's (1986) algorithm: each node is inserted beside its parent in a depth-first
    search, on the side that its low point decides.
    """
    parent, low = _depth_first_search(neighbours, source)
    sink, *others = parent
    order = [source, sink]
    is_before = {source: True}
    for node in others:
        goes_before = is_before[low[node]]
        order.insert(order.index(parent[node]) + (not goes_before), node)
        is_before[parent[node]] = not goes_before
    return order


def _depth_first_search(
    neighbours: dict[str, dict[str, float]], source: str
) -> tuple[dict[str, str], dict[str, str]]:
    """Return each node's parent, in preorder, and each node's low point.

    A node's low point is the earliest node in the search that its subtree has a link to.
    """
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
    """Return the backup trees for each origin's prefix, and for each prefix in `registered`.

    The first pair of trees uses only the `working` network, so it avoids the known failures. If
    there are failures, a second pair uses the `whole` network. Agents can then use a link that
    recovers while the controller is unreachable.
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
    """Return one node's backup next hops for each prefix, with "" where a tree lacks the node."""
    return {
        prefix: tuple(hop for pair in pairs for hop in pair.get(node, ("", "")))
        for prefix, pairs in trees.items()
        if any(node in pair for pair in pairs)
    }
