"""The forms of hash routing that no agent can run, as Icarus has them (Saino et al. 2013).

In all but `clustered`, the Data of a miss may return by another path than its Interest took, which
NDN cannot do. In `clustered` a request is steered once in each cluster, and agents steer only once.
"""

import math
from typing import NamedTuple

import networkx as nx
import numpy as np

from forecache.compute.kernels import lean_function
from forecache.dataplane.caches import Stores, find, holds
from forecache.dataplane.eviction import admit, touch
from forecache.dataplane.tally import PathArrays, Requests, Tally, count, count_by_node
from forecache.model import Network
from forecache.model.arrays import Ints

VARIANTS = ("asymmetric", "multicast", "hybrid-am", "hybrid-sm", "clustered")
_ASYMMETRIC, _MULTICAST, _HYBRID_AM, _HYBRID_SM, _CLUSTERED = range(5)
_MAX_STRETCH = 0.2  # of the network's diameter in hops: the longest branch that hybrid-am sends


class Variant(NamedTuple):
    kind: int
    longest_branch: float  # in hops
    cluster: Ints  # [node]
    next_cluster: Ints  # [cluster, cluster]; -1 on the diagonal, and where there is no path
    home_start: Ints  # [cluster + 1]
    homes: Ints  # a name's is at its digest, modulo the number that its cluster has

    @classmethod
    def of(cls, name: str, network: Network, homes: Ints) -> "Variant":
        """`homes` has the buckets of the whole network."""
        graph: nx.Graph[int] = nx.empty_graph(len(network.nodes))
        graph.add_edges_from(
            (network.index[link.a], network.index[link.b]) for link in network.links
        )
        kind, cluster, diameter = VARIANTS.index(name), np.zeros(len(network.nodes), np.int64), 0
        if kind == _HYBRID_AM:
            diameter = max(nx.diameter(graph.subgraph(p)) for p in nx.connected_components(graph))
        members = [homes]
        if kind == _CLUSTERED and network.caches:
            cluster, caches = clusters(network), np.array(network.caches)
            members = [caches[cluster[caches] == each] for each in range(cluster.max() + 1)]
        quotient: nx.Graph[int] = nx.empty_graph(len(members))
        quotient.add_edges_from((cluster[a], cluster[b]) for a, b in graph.edges)
        next_cluster = np.full((len(members),) * 2, -1)
        for start, paths in nx.all_pairs_shortest_path(quotient):
            for end, path in paths.items():
                next_cluster[start, end] = path[1] if path[1:] else -1
        home_start = np.cumsum([0, *map(len, members)])
        return cls(
            kind,
            _MAX_STRETCH * diameter,
            cluster,
            next_cluster,
            home_start,
            np.concatenate(members),
        )


def clusters(network: Network) -> Ints:
    """[node] The nearest of some caches that lie far apart: half the root of their number."""
    caches, delay_ms = np.array(network.caches), network.paths.delay_ms
    between = delay_ms[np.ix_(caches, caches)]
    centres = [int(np.nan_to_num(between, posinf=0).sum(axis=1).argmin())]
    while (farthest := between[:, centres].min(axis=1)).max() > 0 and (
        len(centres) < max(round(math.sqrt(len(caches)) / 2), 2) or np.isinf(farthest.max())
    ):
        centres.append(int(farthest.argmax()))
    return np.asarray(delay_ms[:, caches[centres]].argmin(axis=1), np.int64)


@lean_function
def _hops(paths: PathArrays, here: int, end: int) -> int:
    hops = 0
    while paths.next_hop[here, end] >= 0:
        here, hops = paths.next_hop[here, end], hops + 1
    return hops


@lean_function
def _carry(
    paths: PathArrays, tally: Tally, here: int, end: int, size: float, awaited: bool
) -> float:
    """Send Data from one node to another. Returns its delay."""
    delay: float = paths.delay_ms[here, end]
    link_bytes = tally.link_bytes if awaited else tally.unawaited_bytes
    while link_bytes.size and paths.next_hop[here, end] >= 0:
        link_bytes[here, paths.next_hop[here, end]] += size
        here = paths.next_hop[here, end]
    return delay


@lean_function
def _return_miss(
    paths: PathArrays, tally: Tally, variant: Variant, ends: tuple[int, int, int], size: float
) -> tuple[float, float, bool]:
    """The Data's delay to the user, that of all links it crosses, and whether the home gets it."""
    entry, home, origin = ends
    fork = origin
    while fork != home and paths.next_hop[fork, home] == paths.next_hop[fork, entry]:
        fork = paths.next_hop[fork, home]
    branch = _hops(paths, fork, home)
    if variant.kind == _HYBRID_SM and _hops(paths, home, entry) <= _hops(paths, fork, entry):
        delay = _carry(paths, tally, origin, home, size, True)
        delay += _carry(paths, tally, home, entry, size, True)
        return delay, delay, True
    delay = _carry(paths, tally, origin, entry, size, True)
    too_far = variant.kind == _HYBRID_AM and branch >= variant.longest_branch
    if branch and (variant.kind == _ASYMMETRIC or too_far):
        return delay, delay, False
    return delay, delay + _carry(paths, tally, fork, home, size, False), True


@lean_function
def serve(
    stores: Stores, paths: PathArrays, variant: Variant, tally: Tally, requests: Requests
) -> int:
    """Returns how many requests it served. It stops if more entries are needed."""
    visited = paths.path  # the entry, and then each home that was asked
    for request in range(len(requests.node)):
        if stores.shared[0]["spare"] < len(visited):
            return request
        stores.shared[0]["requests"] += 1
        entry, obj = requests.node[request], requests.obj[request]
        key, origin, size = requests.key[obj], requests.origin[obj], requests.size_bytes[obj]
        visited[0], homes, hit, cluster = entry, 0, False, variant.cluster[entry]
        while cluster >= 0 and not hit:
            first, stop = variant.home_start[cluster], variant.home_start[cluster + 1]
            home = variant.homes[first + key % (stop - first)] if stop > first else -1
            if home >= 0 and paths.delay_ms[entry, home] < np.inf:
                homes, at = homes + 1, find(stores, home, key)
                visited[homes], hit = home, holds(stores, at)
                if hit:
                    touch(stores, at)
            cluster = variant.next_cluster[cluster, variant.cluster[origin]]
        last = homes + (not hit)
        visited[last] = visited[homes] if hit else origin
        out, hops = 0.0, 0
        for place in range(last):
            out += paths.delay_ms[visited[place], visited[place + 1]]
            hops += _hops(paths, visited[place], visited[place + 1])
        back, crossed, keeps = out, out, True
        if hit or not homes or variant.kind == _CLUSTERED:
            for place in range(last):
                _carry(paths, tally, visited[place + 1], visited[place], size, True)
        else:
            ends = entry, visited[1], origin
            back, crossed, keeps = _return_miss(paths, tally, variant, ends, size)
        for place in range(last - 1 if keeps else 0, 0, -1):
            admit(stores, visited[place], key, size, paths.delay_ms[visited[place], visited[last]])
        count_by_node(tally, visited, last, (out + back) / 2, 1.0, hit)
        before = visited[last - 1]  # `count` takes the node before the origin, for its queue.
        while not hit and paths.next_hop[before, origin] not in (origin, -1):
            before = paths.next_hop[before, origin]
        visited[1] = before
        count(tally, paths, origin, 2 * (hops > 0), (out + back) / 2, 1.0, size, 2 * hit)
        sums = tally.sums[0]
        sums["hops"] += hops - 2 * (hops > 0)
        sums["cost"] += size * (crossed - (out + back) / 2)
        sums["peer_hits"] += hit
    return len(requests.node)
