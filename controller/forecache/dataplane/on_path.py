"""For strategies that choose among the caches on a path: their choices as tables, and a loop.

The *servers* of a path are where a request that is never steered may end: its caches, in order, and
then its origin.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from forecache.compute.kernels import lean_kernel
from forecache.dataplane import callback
from forecache.dataplane.caches import NONE, Stores, draw, find, holds
from forecache.dataplane.callback import call
from forecache.dataplane.eviction import admit, touch
from forecache.dataplane.tally import PathArrays, Requests, Tally, count, count_by_node
from forecache.model import Network
from forecache.model.arrays import Ints
from forecache_agent.policies.admission import Hop, Reactive, bands

# `hit_at` is as `tally.count` takes it. `requests` and `bytes` have not been counted there yet.
SERVER = np.dtype(
    [(name, "u4") for name in ("node", "hit_at", "first_copy", "end_copy")]
    + [(name, "f8") for name in ("requests", "bytes")]
    + [(name, "i4") for name in ("entry", "origin")]
)
COPY = np.dtype(
    [("node", "u4"), ("low", "f8"), ("high", "f8")], align=True
)  # the draws that leave one


class PathServers(NamedTuple):
    first: Ints  # [entry node, origin's column]; NONE until that path is added
    origin_column: Ints  # [node]; 0, which has no paths, until something is asked of the node
    servers: NDArray[Any]  # STOP
    copies: NDArray[Any]  # COPY
    one_copy: bool
    admits: int  # the address of a callback that has the last word, or 0


class PathTable:
    """One strategy's table for one network. They are added as requests come to need them."""

    def __init__(self, network: Network, kind: type[Reactive]) -> None:
        self._network, self._kind, count = network, kind, len(network.nodes)
        self.servers = PathServers(
            first=np.full((count, 1), NONE),
            origin_column=np.zeros(count, np.int64),
            servers=np.zeros(0, SERVER),
            copies=np.zeros(0, COPY),
            one_copy=kind.one_copy,
            admits=0,
        )

    def has(self, node: int, origin: int) -> bool:
        return bool(self.servers.first[node, self.servers.origin_column[origin]] != NONE)

    def add(self, nodes: Ints, origins: Ints) -> None:
        """Ask the strategy about every server on the paths from these nodes to these origins."""
        old, network, strategy = self.servers, self._network, self._kind()
        size, unseen = len(network.nodes), np.unique(origins[old.origin_column[origins] == 0])
        old.origin_column[unseen] = old.first.shape[1] + np.arange(len(unseen))
        first = np.pad(old.first, ((0, 0), (0, len(unseen))), constant_values=NONE)
        central = network.centrality if strategy.uses_centrality else [0.0] * size
        hops = [Hop(node.cache.amount, central[place]) for place, node in enumerate(network.nodes)]

        @cache
        def keepers(path: Sequence[Hop]) -> list[tuple[int, float, float]]:
            chances = enumerate(bands(strategy, path))
            return [(place, low, high) for place, (low, high) in chances if low < high]

        servers, copies = list[tuple[int, ...]](), list[tuple[int, float, float]]()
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
    stores: Stores, paths: PathArrays, table: PathServers, server: int, key: int, size: int
) -> None:
    chance = draw(stores) if table.one_copy else 0.5
    for at in range(table.servers[server]["first_copy"], table.servers[server]["end_copy"]):
        copy = table.copies[at]
        if not table.one_copy and copy["high"] < 1:
            chance = draw(stores)
        if copy["low"] <= chance < copy["high"] and (
            not table.admits or call(table.admits, callback.ADMITS, copy["node"], key, 0, 0) > 0
        ):
            saving_ms = paths.delay_ms[copy["node"], table.servers[server]["node"]]
            admit(stores, copy["node"], key, size, saving_ms)


@lean_kernel
def serve(
    stores: Stores,
    paths: PathArrays,
    table: PathServers,
    tally: Tally,
    requests: Requests,
) -> int:
    """`forwarding.serve` for when nothing is steered. It visits only servers, and adds up after."""
    keys, origins, sizes, nodes, objects, weights = requests
    served = 0
    while served < len(nodes):
        obj = objects[served]
        key, server = keys[obj], table.first[nodes[served], table.origin_column[origins[obj]]]
        if server == NONE or stores.shared[0]["spare"] < len(paths.path):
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
        leave_copies(stores, paths, table, server, key, sizes[obj])
        served += 1
    _add_up(paths, table, tally)
    return served


@lean_kernel
def _add_up(paths: PathArrays, table: PathServers, tally: Tally) -> None:
    for server in table.servers:
        if server["requests"]:
            path, hops, delay = paths.path, 0, 0.0
            path[0] = server["entry"]
            while path[hops] != server["node"]:
                here, step = path[hops], paths.next_hop[path[hops], server["origin"]]
                if tally.link_bytes.size:
                    tally.link_bytes[step, here] += server["bytes"]
                path[hops + 1], hops, delay = step, hops + 1, delay + paths.delay_ms[here, step]
            requests, size_bytes = server["requests"], server["bytes"]
            count(
                tally, paths, server["origin"], hops, delay, requests, size_bytes, server["hit_at"]
            )
            count_by_node(tally, path, hops, delay, requests, server["hit_at"] > 0)
            server["requests"] = server["bytes"] = 0.0
