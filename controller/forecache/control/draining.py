"""Leading traffic round the routers that are drained, and finding the nodes that depend on one."""

from collections.abc import Collection
from functools import lru_cache

import numpy as np
from networkx.utils import UnionFind

from forecache.model import Link, Network, Role


def without_detours_through(network: Network, drained: Collection[str]) -> Network:
    """Return the network with as few links at drained routers as leave every node reachable.

    All those links are removed, and then put back, the shortest first, wherever one joins two parts
    that are still apart. This is Kruskal's algorithm. Links between two drained routers come last.
    A drained router then carries only its own requests, and those of nodes that have no other way.
    It stays reachable, so the routers that take over its pins can fetch them from it.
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
    dropped: set[Link] = set()
    for link in sorted(doubtful, key=lambda k: (k.a in drained and k.b in drained, k.delay_ms)):
        if ends := closed.intersection((link.a, link.b)):
            is_needed = not ends <= attached
            attached |= ends
        else:
            is_needed = parts[link.a] != parts[link.b]
            parts.union(link.a, link.b)
        if not is_needed:
            dropped.add(link)
    thinned = network.without_links(dropped.__contains__)
    if np.array_equal(np.isinf(thinned.paths.delay_ms), np.isinf(network.paths.delay_ms)):
        return thinned
    # One link was not enough for some node that no path may cross, so such nodes keep all theirs.
    return network.without_links(lambda k: k in dropped and closed.isdisjoint((k.a, k.b)))


@lru_cache(maxsize=32)  # A drain asks again and again, until it is done.
def cut_off_by(network: Network, router: str) -> list[str]:
    """Return the nodes that have no way round a router, and would be cut off if it stopped.

    The main part of the network is the largest that is left without the router.
    """
    others = network.without_links(lambda link: router in (link.a, link.b))
    is_reached = np.isfinite(others.paths.delay_ms)
    was_reached = np.isfinite(network.paths.delay_ms[network.index[router]])
    was_reached[network.index[router]] = False
    is_origin = np.array([node.role == Role.ORIGIN for node in network.nodes])
    # The main part is all that its best-connected node can reach. An origin breaks ties. Nodes that
    # no path may cross come last, since one of them may reach into several parts.
    size = (is_reached.sum(axis=1) + 0.5 * (is_reached & is_origin).any(axis=1)) * was_reached
    size *= np.where([node.transit for node in network.nodes], len(network.nodes), 1)
    is_lost = was_reached & ~is_reached[size.argmax()]
    return [network.names[node] for node in np.flatnonzero(is_lost)]
