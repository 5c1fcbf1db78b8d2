"""The forms of hash routing that only a simulator can run, as in Icarus (Saino et al. 2013).

A request always visits its object's home, and on a miss goes on to the origin. The forms differ in
how the content comes back. The *branch* is the part of the path from the origin to the home that is
not also on the path from the origin to the user.

- `asymmetric` sends it straight to the user. The home gets a copy only if it lies on that path.
- `multicast` also sends a copy along the branch.
- `hybrid-am` sends that copy only if the branch is short.
- `hybrid-sm` multicasts, unless returning the content through the home crosses no more links.
- `clustered` divides the network into clusters, each with homes of its own. A request visits one
  home in each cluster that it crosses, and the content returns the same way.

Agents cannot run these, since NDN's Data must retrace its Interest, and agents steer only once.
"""

import math
from typing import NamedTuple

import networkx as nx
import numpy as np

from forecache.compute.kernels import lean_function, lean_kernel
from forecache.dataplane.caches import NONE, Stores, is_fresh, locate
from forecache.dataplane.eviction import offer, touch
from forecache.dataplane.expiry import Expiry, begin, finish, reply_fresh_until
from forecache.dataplane.tally import PathArrays, Requests, Tally, count, count_by_node
from forecache.model import Network
from forecache.model.arrays import Ints

VARIANTS = ("asymmetric", "multicast", "hybrid-am", "hybrid-sm", "clustered")
_ASYMMETRIC, _MULTICAST, _HYBRID_AM, _HYBRID_SM, _CLUSTERED = range(len(VARIANTS))
_MAX_STRETCH = 0.2
"""The longest branch that `hybrid-am` uses, as a share of the network's diameter in hops."""


class Variant(NamedTuple):
    """A form of hash routing and its homes. All forms but `clustered` have a single cluster."""

    kind: int  # its index in VARIANTS
    longest_branch: float  # in hops
    cluster: Ints  # [node]
    next_cluster: Ints  # [from, to], the next hop among clusters, or -1 if there is none
    home_start: Ints  # [cluster + 1], where each cluster's homes start
    homes: Ints  # An object's key, modulo the number of its cluster's homes, picks one.

    @classmethod
    def of(cls, name: str, network: Network, homes: Ints) -> "Variant":
        """Set up the named form. `homes` has each hash bucket's home, if there is one cluster."""
        graph: nx.Graph[int] = nx.empty_graph(len(network.nodes))
        graph.add_edges_from(
            (network.index[link.a], network.index[link.b]) for link in network.links
        )
        kind = VARIANTS.index(name)
        cluster = np.zeros(len(network.nodes), np.int64)
        diameter = 0
        if kind == _HYBRID_AM:
            diameter = max(nx.diameter(graph.subgraph(p)) for p in nx.connected_components(graph))
        members = [homes]
        if kind == _CLUSTERED and network.caches:
            cluster = clusters(network)
            caches = np.array(network.caches)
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
    """Return the cluster of each node, by farthest-first traversal.

    The first centre is the most central cache, and each further one is the cache farthest from the
    centres so far. There are about half as many centres as the square root of the number of caches,
    and at least one in each connected part. Each node joins its nearest centre.
    """
    caches = np.array(network.caches)
    delay_ms = network.paths.delay_ms
    between = delay_ms[np.ix_(caches, caches)]
    centres = [int(np.nan_to_num(between, posinf=0).sum(axis=1).argmin())]
    while (farthest := between[:, centres].min(axis=1)).max() > 0 and (
        len(centres) < max(round(math.sqrt(len(caches)) / 2), 2) or np.isinf(farthest.max())
    ):
        centres.append(int(farthest.argmax()))
    return np.asarray(delay_ms[:, caches[centres]].argmin(axis=1), np.int64)


@lean_kernel
def _hops(paths: PathArrays, here: int, end: int) -> int:
    hops = 0
    while paths.next_hop[here, end] >= 0:
        here = paths.next_hop[here, end]
        hops += 1
    return hops


@lean_function
def _carry(
    paths: PathArrays, tally: Tally, here: int, end: int, size: float, awaited: bool
) -> float:
    """Count content on the links from one node to another, and return the delay of that path."""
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
    """Send the content of a miss back from the origin, as the variant directs.

    Return its delay to the user, the summed delay of all the links that it crosses, and whether the
    home gets a copy.
    """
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
    stores: Stores,
    paths: PathArrays,
    variant: Variant,
    tally: Tally,
    requests: Requests,
    expiry: Expiry,
) -> int:
    """Serve requests as `forwarding.serve` does, but under a variant of hash routing.

    A stale copy is always fetched again in full.
    """
    expires = len(expiry.time_s) > 0
    visited = paths.path  # the entry, and then each home that was asked
    for request in range(len(requests.node)):
        if stores.shared[0]["free_entries"] < len(visited):
            return request
        entry = requests.node[request]
        obj = requests.obj[request]
        key = requests.key[obj]
        origin = requests.origin[obj]
        size = requests.size_bytes[obj]
        if expires and not begin(stores, paths, expiry, request, obj, key):
            continue
        stores.shared[0]["requests"] += 1
        weight = requests.weight[request] if len(requests.weight) else 1.0
        sent_bytes = weight * size
        at = NONE
        visited[0] = entry
        homes = 0
        hit = False
        cluster = variant.cluster[entry]
        while cluster >= 0 and not hit:
            first, stop = variant.home_start[cluster], variant.home_start[cluster + 1]
            home = variant.homes[first + key % (stop - first)] if stop > first else -1
            if home >= 0 and paths.delay_ms[entry, home] < np.inf:
                homes += 1
                visited[homes] = home
                at = locate(stores, home, key)
                hit = is_fresh(stores, at)
                if at != NONE:
                    touch(stores, at)
            cluster = variant.next_cluster[cluster, variant.cluster[origin]]
        last = homes + (not hit)
        visited[last] = visited[homes] if hit else origin
        out = 0.0  # the delay of the request, on its way out
        hops = 0
        for place in range(last):
            out += paths.delay_ms[visited[place], visited[place + 1]]
            hops += _hops(paths, visited[place], visited[place + 1])
        back = out
        crossed = out
        keeps = True
        if hit or not homes or variant.kind == _CLUSTERED:
            for place in range(last):
                _carry(paths, tally, visited[place + 1], visited[place], sent_bytes, True)
        else:
            ends = entry, visited[1], origin
            back, crossed, keeps = _return_miss(paths, tally, variant, ends, sent_bytes)
        fresh_until_s = reply_fresh_until(stores, expiry, obj, at if hit else NONE)
        has_lifetime = fresh_until_s > stores.shared[0]["now_s"]
        for place in range(last - 1 if keeps else 0, 0, -1):
            home = visited[place]
            if has_lifetime and locate(stores, home, key) == NONE:
                offer(stores, home, key, size, paths.delay_ms[home, visited[last]])
        if expires:
            finish(stores, paths, expiry, request, last if keeps else 0, key, fresh_until_s)
        count_by_node(tally, visited, last, (out + back) / 2, weight, hit)
        # `count` looks at the last link of the path, to see whether a miss joins the origin's
        # queue. So it is given a path of two hops that ends with that link, and the tally's hops
        # are corrected afterwards. Hits are steered here, so `hit_at` is 2, which is no first hit.
        before = visited[last - 1]
        while not hit and paths.next_hop[before, origin] not in (origin, -1):
            before = paths.next_hop[before, origin]
        visited[1] = before
        count(tally, paths, origin, 2 * (hops > 0), (out + back) / 2, weight, sent_bytes, 2 * hit)
        sums = tally.sums[0]
        sums["hops"] += weight * (hops - 2 * (hops > 0))
        sums["cost"] += sent_bytes * (crossed - (out + back) / 2)
        sums["peer_hits"] += weight * hit
    return len(requests.node)
