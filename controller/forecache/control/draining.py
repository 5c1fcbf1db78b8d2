"""Leading traffic round the routers that are drained, and finding the nodes that depend on one."""

from collections.abc import Collection

import numpy as np
from networkx.utils import UnionFind

from forecache.model import Link, Network, Role


def without_detours_through(network: Network, drained: Collection[str]) -> Network:
    """Return the network without the links of drained routers that it can do without.

    The links of drained routers are taken from the shortest up, and one is kept only if it joins
    two parts that nothing else joins, as in Kruskal's algorithm. A drained router then carries only
    its own requests, and those of nodes that have no other way. It stays reachable, so the routers
    that take over its pins can fetch them from it.
    """
    if not drained:
        return network
    closed = {node.name for node in network.nodes if not node.transit}
    parts: UnionFind[str] = UnionFind()
    attached = set()  # the nodes without transit that have a link to use
    doubtful = []
    for link in network.links:
        if link.a in drained or link.b in drained:
            doubtful.append(link)
        elif closed.isdisjoint((link.a, link.b)):
            parts.union(link.a, link.b)
        elif not closed.issuperset((link.a, link.b)):
            attached |= closed.intersection((link.a, link.b))
    spared: set[Link] = set()
    for link in sorted(doubtful, key=lambda link: link.delay_ms):
        if ends := closed.intersection((link.a, link.b)):
            is_needed = not ends <= attached
            attached |= ends
        else:
            is_needed = parts[link.a] != parts[link.b]
            parts.union(link.a, link.b)
        if not is_needed:
            spared.add(link)
    # A node without transit may join two parts that no path runs between, and needs both links.
    thinned = network.without_links(spared.__contains__)
    if np.array_equal(np.isinf(thinned.paths.delay_ms), np.isinf(network.paths.delay_ms)):
        return thinned
    return network.without_links(lambda k: k in spared and closed.isdisjoint((k.a, k.b)))


def cut_off_by(network: Network, router: str) -> list[str]:
    """Return the nodes that have no way round a router, and would be cut off if it stopped.

    The main part of the network is the largest that is left without the router.
    """
    others = network.without_links(lambda link: router in (link.a, link.b))
    is_reached = np.isfinite(others.paths.delay_ms)
    was_reached = np.isfinite(network.paths.delay_ms[network.index[router]])
    was_reached[network.index[router]] = False
    is_origin = np.array([node.role == Role.ORIGIN for node in network.nodes])
    # Between parts of the same size, one with an origin counts as the main part. A node without
    # transit may reach several parts, so it stands for one only if no other node does.
    size = (is_reached.sum(axis=1) + 0.5 * (is_reached & is_origin).any(axis=1)) * was_reached
    size *= np.where([node.transit for node in network.nodes], len(network.nodes), 1)
    is_lost = was_reached & ~is_reached[size.argmax()]
    return [network.names[node] for node in np.flatnonzero(is_lost)]
