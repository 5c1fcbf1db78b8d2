"""A quick request loop for plans that steer nothing, and the table of admissions that it reads.

A request that is not steered follows the shortest path to its origin. The *servers* of that path
are the nodes where it may end: the caches, in order, and then the origin. An admission strategy
such as LCD or ProbCache is a Python class, but its choices depend only on the path and the server.
So it is asked once for each server, and its answers are kept in a table.

The loop visits only the servers of each path, and counts requests by server. Delays and link loads
are worked out from those counts at the end.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from forecache.compute.kernels import lean_function, lean_kernel
from forecache.dataplane import callback
from forecache.dataplane.caches import NONE, Stores, draw, find, holds
from forecache.dataplane.callback import call
from forecache.dataplane.eviction import offer, touch
from forecache.dataplane.tally import PathArrays, Requests, Tally, count, count_by_node
from forecache.model import Network
from forecache.model.arrays import Ints
from forecache_agent.policies.admission import Hop, Reactive, bands

SERVER = np.dtype(
    [
        ("node", "u4"),
        ("hit_at", "u4"),  # 1 for the first cache of the path, 2 for the next, and 0 for the origin
        ("first_copy", "u4"),  # the range of the copies that may be left on the way back from here
        ("end_copy", "u4"),
        ("requests", "f8"),  # what has ended here, and has not been added to the tally yet
        ("bytes", "f8"),
        ("entry", "i4"),  # the nodes at the two ends of the path
        ("origin", "i4"),
    ]
)
COPY = np.dtype([("node", "u4"), ("low", "f8"), ("high", "f8")], align=True)
"""A possible copy: its cache keeps it if a uniform random number is between `low` and `high`."""


class PathServers(NamedTuple):
    """An admission strategy's choices for the paths that requests have taken so far."""

    first: Ints  # [entry node, origin's column], the path's first server, or NONE until it is added
    origin_column: Ints  # [node]; column 0 has no paths, and stands for an origin not yet seen
    servers: NDArray[Any]  # SERVER; those of one path are together, in order
    copies: NDArray[Any]  # COPY
    one_copy: bool  # whether a path's caches share one random number and have disjoint ranges
    admits: int  # the address of a plug-in's callback that may refuse a copy, or 0


class PathTable:
    """Builds one strategy's `PathServers` for one network, adding paths as requests need them."""

    def __init__(self, network: Network, kind: type[Reactive]) -> None:
        self._network = network
        self._kind = kind
        count = len(network.nodes)
        self.servers = PathServers(
            first=np.full((count, 1), NONE),
            origin_column=np.zeros(count, np.int64),
            servers=np.zeros(0, SERVER),
            copies=np.zeros(0, COPY),
            one_copy=kind.one_copy,
            admits=0,
        )

    def has(self, node: int, origin: int) -> bool:
        """Return whether the path from a node to an origin has been added."""
        return bool(self.servers.first[node, self.servers.origin_column[origin]] != NONE)

    def add(self, nodes: Ints, origins: Ints) -> None:
        """Ask the strategy about every server on the paths from these nodes to these origins."""
        old = self.servers
        network = self._network
        strategy = self._kind()
        size = len(network.nodes)
        unseen = np.unique(origins[old.origin_column[origins] == 0])
        old.origin_column[unseen] = old.first.shape[1] + np.arange(len(unseen))
        first = np.pad(old.first, ((0, 0), (0, len(unseen))), constant_values=NONE)
        central = network.centrality if strategy.uses_centrality else [0.0] * size
        hops = [Hop(node.cache.amount, central[place]) for place, node in enumerate(network.nodes)]

        @cache
        def keepers(path: Sequence[Hop]) -> list[tuple[int, float, float]]:
            """Return each cache on a way back that may keep a copy, with its range of draws."""
            chances = enumerate(bands(strategy, path))
            return [(place, low, high) for place, (low, high) in chances if low < high]

        servers: list[tuple[int, ...]] = []
        copies: list[tuple[int, float, float]] = []
        new = first[nodes, old.origin_column[origins]] == NONE
        for pair in np.unique(nodes[new] * size + origins[new]).tolist():
            entry, origin = divmod(pair, size)
            first[entry, old.origin_column[origin]] = len(old.servers) + len(servers)
            path = network.paths.between(entry, origin)
            path_hops = tuple(hops[node] for node in path)
            caches = [place for place, hop in enumerate(path_hops) if hop.cache]
            for hit_at, at in (*enumerate(caches, start=1), (0, len(path) - 1)):
                start = len(old.copies) + len(copies)
                copies += [
                    (path[at - down], low, high) for down, low, high in keepers(path_hops[at::-1])
                ]
                end = len(old.copies) + len(copies)
                servers.append((path[at], hit_at, start, end, 0, 0, entry, origin))
        self.servers = old._replace(
            first=first,
            servers=np.concatenate([old.servers, np.array(servers, SERVER)]),
            copies=np.concatenate([old.copies, np.array(copies, COPY)]),
        )


@lean_kernel
def leave_copies(
    stores: Stores,
    paths: PathArrays,
    table: PathServers,
    server: int,
    key: int,
    size: int,
    expires: bool,
) -> None:
    """Offer an object to the caches that the strategy picks on the way back from a server.

    If copies can turn stale, a cache that the request passed may have one already.
    """
    chance = draw(stores) if table.one_copy else 0.5
    for at in range(table.servers[server]["first_copy"], table.servers[server]["end_copy"]):
        copy = table.copies[at]
        if not table.one_copy and copy["high"] < 1:
            chance = draw(stores)
        if expires and holds(stores, find(stores, copy["node"], key)):
            continue
        if copy["low"] <= chance < copy["high"] and (
            not table.admits or call(table.admits, callback.ADMITS, copy["node"], key, 0, 0) > 0
        ):
            saving_ms = paths.delay_ms[copy["node"], table.servers[server]["node"]]
            offer(stores, copy["node"], key, size, saving_ms)


@lean_function
def serve(
    stores: Stores,
    paths: PathArrays,
    table: PathServers,
    tally: Tally,
    requests: Requests,
) -> int:
    """Serve requests as `forwarding.serve` does, if none is steered and nothing expires."""
    keys, origins, sizes, nodes, objects, weights = requests
    served = 0
    while served < len(nodes):
        obj = objects[served]
        key = keys[obj]
        server = table.first[nodes[served], table.origin_column[origins[obj]]]
        if server == NONE or stores.shared[0]["free_entries"] < len(paths.path):
            break
        stores.shared[0]["requests"] += 1
        while table.servers[server]["hit_at"]:
            at = find(stores, table.servers[server]["node"], key)
            if holds(stores, at):
                touch(stores, at)
                break
            server += 1
        weight = weights[served] if len(weights) else 1.0
        table.servers[server]["requests"] += weight
        table.servers[server]["bytes"] += weight * sizes[obj]
        leave_copies(stores, paths, table, server, key, sizes[obj], False)
        served += 1
    _add_up(paths, table, tally)
    return served


@lean_kernel
def _add_up(paths: PathArrays, table: PathServers, tally: Tally) -> None:
    """Move the counts that the servers have gathered into the tally."""
    path = paths.path
    for server in table.servers:
        requests = server["requests"]
        if not requests:
            continue
        hops = 0
        delay = 0.0
        path[0] = server["entry"]
        while path[hops] != server["node"]:
            here = path[hops]
            step = paths.next_hop[here, server["origin"]]
            if tally.link_bytes.size:
                tally.link_bytes[step, here] += server["bytes"]
            delay += paths.delay_ms[here, step]
            hops += 1
            path[hops] = step
        hit_at = server["hit_at"]
        count(tally, paths, server["origin"], hops, delay, requests, server["bytes"], hit_at)
        count_by_node(tally, path, hops, delay, requests, hit_at > 0)
        server["requests"] = 0.0
        server["bytes"] = 0.0
