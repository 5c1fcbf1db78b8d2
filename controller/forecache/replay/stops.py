"""For strategies that choose among the caches on a way: their choices as tables, and a loop.

A stop is a place where a request that is never steered may end: a cache on its way, or its origin.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from forecache.compiled import lean_kernel
from forecache.model import Network
from forecache.model.arrays import Floats, Ints
from forecache.replay import callback
from forecache.replay.callback import call
from forecache.replay.stores import NONE, Stores, admit, draw, find, holds, touch
from forecache.replay.tally import Tally, Wires, count
from forecache_agent.reactive import Hop, Reactive, bands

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

    @classmethod
    def empty(cls, network: Network, one_copy: bool, admits: int) -> "Stops":
        column, first = (
            np.zeros(len(network.nodes), np.int64),
            np.full((len(network.nodes), 1), NONE),
        )
        return cls(first, column, np.zeros(0, STOP), np.zeros(0, COPY), one_copy, admits)

    def with_ways(self, network: Network, strategy: Reactive, nodes: Ints, ends: Ints) -> "Stops":
        """Ask the strategy about every stop of requests from these nodes to these origins."""
        size, unseen = len(network.nodes), np.unique(ends[self.origin_column[ends] == 0])
        self.origin_column[unseen] = self.first.shape[1] + np.arange(len(unseen))
        first = np.pad(self.first, ((0, 0), (0, len(unseen))), constant_values=NONE)
        central = network.centrality if strategy.uses_centrality else [0.0] * size
        hops = [Hop(node.cache.amount, central[place]) for place, node in enumerate(network.nodes)]

        @cache
        def keepers(way: Sequence[Hop]) -> list[tuple[int, float, float]]:
            chances = enumerate(bands(strategy, way))
            return [(place, low, high) for place, (low, high) in chances if low < high]

        stops, copies = list[tuple[int, ...]](), list[tuple[int, float, float]]()
        new = first[nodes, self.origin_column[ends]] == NONE
        for pair in set((nodes[new] * size + ends[new]).tolist()):
            entry, origin = divmod(pair, size)
            first[entry, self.origin_column[origin]] = len(self.stops) + len(stops)
            path = network.paths.between(entry, origin)
            way = tuple(hops[node] for node in path)
            caches = [place for place, hop in enumerate(way) if hop.cache]
            for hit_at, at in (*enumerate(caches, start=1), (0, len(path) - 1)):
                start = len(self.copies) + len(copies)
                copies += [(path[at - down], low, high) for down, low, high in keepers(way[at::-1])]
                end = len(self.copies) + len(copies)
                stops.append((path[at], hit_at, start, end, 0, 0, entry, origin))
        return self._replace(
            first=first,
            stops=np.concatenate([self.stops, np.array(stops, STOP)]),
            copies=np.concatenate([self.copies, np.array(copies, COPY)]),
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
