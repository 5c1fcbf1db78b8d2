"""For strategies that choose among the caches on a way: their choices as tables, and a loop.

A stop is a place where a request that is never steered may end: a cache on its way, or its origin.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from forecache.compute.kernels import lean_kernel
from forecache.dataplane import callback
from forecache.dataplane.caches import NONE, Stores, admit, draw, find, holds, touch
from forecache.dataplane.callback import call
from forecache.dataplane.tally import Tally, Wires, count
from forecache.model import Network
from forecache.model.arrays import Floats, Ints
from forecache_agent.policies.admission import Hop, Reactive, bands

# `hit_at` is as `tally.count` takes it. `requests` and `bytes` have not been counted there yet.
STOP = np.dtype(
    [(name, "u4") for name in ("node", "hit_at", "first_copy", "end_copy")]
    + [(name, "f8") for name in ("requests", "bytes")]
    + [(name, "i4") for name in ("entry", "origin")]
)
COPY = np.dtype(
    [("node", "u4"), ("low", "f8"), ("high", "f8")], align=True
)  # the draws that leave one


class Stops(NamedTuple):
    first: Ints  # [entry node, origin's column]; NONE until that way is added
    origin_column: Ints  # [node]; 0, which has no ways, until something is asked of the node
    stops: NDArray[Any]  # STOP
    copies: NDArray[Any]  # COPY
    one_copy: bool
    admits: int  # the address of a callback that has the last word, or 0


class StopTable:
    """One strategy's stops on one network. They are added as requests come to need them."""

    def __init__(self, network: Network, kind: type[Reactive]) -> None:
        self._network, self._kind, count = network, kind, len(network.nodes)
        self.stops = Stops(
            first=np.full((count, 1), NONE),
            origin_column=np.zeros(count, np.int64),
            stops=np.zeros(0, STOP),
            copies=np.zeros(0, COPY),
            one_copy=kind.one_copy,
            admits=0,
        )

    def has(self, node: int, origin: int) -> bool:
        return bool(self.stops.first[node, self.stops.origin_column[origin]] != NONE)

    def add(self, nodes: Ints, origins: Ints) -> None:
        """Ask the strategy about every stop of requests from these nodes to these origins."""
        old, network, strategy = self.stops, self._network, self._kind()
        size, unseen = len(network.nodes), np.unique(origins[old.origin_column[origins] == 0])
        old.origin_column[unseen] = old.first.shape[1] + np.arange(len(unseen))
        first = np.pad(old.first, ((0, 0), (0, len(unseen))), constant_values=NONE)
        central = network.centrality if strategy.uses_centrality else [0.0] * size
        hops = [Hop(node.cache.amount, central[place]) for place, node in enumerate(network.nodes)]

        @cache
        def keepers(way: Sequence[Hop]) -> list[tuple[int, float, float]]:
            chances = enumerate(bands(strategy, way))
            return [(place, low, high) for place, (low, high) in chances if low < high]

        stops, copies = list[tuple[int, ...]](), list[tuple[int, float, float]]()
        new = first[nodes, old.origin_column[origins]] == NONE
        for pair in np.unique(nodes[new] * size + origins[new]).tolist():
            entry, origin = divmod(pair, size)
            first[entry, old.origin_column[origin]] = len(old.stops) + len(stops)
            path = network.paths.between(entry, origin)
            way = tuple(hops[node] for node in path)
            caches = [place for place, hop in enumerate(way) if hop.cache]
            for hit_at, at in (*enumerate(caches, start=1), (0, len(path) - 1)):
                start = len(old.copies) + len(copies)
                copies += [(path[at - down], low, high) for down, low, high in keepers(way[at::-1])]
                end = len(old.copies) + len(copies)
                stops.append((path[at], hit_at, start, end, 0, 0, entry, origin))
        self.stops = old._replace(
            first=first,
            stops=np.concatenate([old.stops, np.array(stops, STOP)]),
            copies=np.concatenate([old.copies, np.array(copies, COPY)]),
        )


@lean_kernel
def leave_copies(s: Stores, p: Stops, stop: int, key: int, size: int) -> None:
    chance = draw(s) if p.one_copy else 0.5
    for at in range(p.stops[stop]["first_copy"], p.stops[stop]["end_copy"]):
        copy = p.copies[at]
        if not p.one_copy and copy["high"] < 1:
            chance = draw(s)
        if copy["low"] <= chance < copy["high"] and (
            not p.admits or call(p.admits, callback.ADMITS, copy["node"], key, 0, 0) > 0
        ):
            admit(s, copy["node"], key, size)


@lean_kernel
def serve(
    s: Stores,
    w: Wires,
    p: Stops,
    t: Tally,
    keys: Ints,
    origins: Ints,
    sizes: Ints,
    nodes: Ints,
    objects: Ints,
    weights: Floats,
) -> int:
    """`loop.serve` for when nothing is steered. It skips from stop to stop, and adds up after."""
    served = 0
    while served < len(nodes):
        obj = objects[served]
        key, stop = keys[obj], p.first[nodes[served], p.origin_column[origins[obj]]]
        if stop == NONE or s.shared[0]["spare"] < len(w.way):
            break
        while p.stops[stop]["hit_at"]:
            at = find(s, p.stops[stop]["node"], key)
            if holds(s, at):
                touch(s, at)
                break
            stop += 1
        weight = weights[served] if len(weights) else 1.0
        p.stops[stop]["requests"] += weight
        p.stops[stop]["bytes"] += weight * sizes[obj]
        leave_copies(s, p, stop, key, sizes[obj])
        served += 1
    _add_up(w, p, t)
    return served


@lean_kernel
def _add_up(w: Wires, p: Stops, t: Tally) -> None:
    for stop in p.stops:
        if stop["requests"]:
            way, hops, delay = w.way, 0, 0.0
            way[0] = stop["entry"]
            while way[hops] != stop["node"]:
                here, step = way[hops], w.next_hop[way[hops], stop["origin"]]
                if t.link_bytes.size:
                    t.link_bytes[step, here] += stop["bytes"]
                way[hops + 1], hops, delay = step, hops + 1, delay + w.delay_ms[here, step]
            requests, size_bytes = stop["requests"], stop["bytes"]
            count(t, w, stop["origin"], hops, delay, requests, size_bytes, stop["hit_at"])
            stop["requests"] = stop["bytes"] = 0.0
