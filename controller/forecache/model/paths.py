"""Shortest paths between all pairs of nodes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from forecache.model.arrays import Floats, Ints

# Delays are compared as whole picoseconds. Equal sums then tie exactly, and a link of no delay
# still costs one tick, so next hops cannot form a loop.
_TICKS_PER_MS = 1e9


@dataclass(frozen=True, eq=False)
class Paths:
    """The delay and the next hop of the shortest path between every two nodes."""

    delay_ms: Floats  # [from, to], one way; infinite where there is no path
    next_hop: Ints  # [from, to]; -1 on the diagonal and where there is no path

    def between(self, start: int, end: int) -> list[int]:
        """Return the nodes on the path from `start` to `end`, with both ends."""
        path = [start]
        while (step := int(self.next_hop[path[-1], end])) >= 0:
            path.append(step)
        return path

    def last_hop(self, start: Ints, end: Ints) -> Ints:
        """Return the node just before the end of each path, or its start if it has no links."""
        here = start
        while True:
            step = self.next_hop[here, end]
            goes_on = (step != end) & (step >= 0)
            if not goes_on.any():
                return here
            here = np.where(goes_on, step, here)


def shortest_paths(
    names: Sequence[str], links: Sequence[tuple[int, int, float]], transit: Sequence[bool]
) -> Paths:
    """Find the paths of least delay between all nodes, by Dijkstra's algorithm.

    Each link is (node, node, delay in ms). `transit` says whether paths may pass through each node.
    Where paths tie, a node takes the neighbour whose name sorts first.
    """
    count = len(names)
    arcs = [(a, b, max(1.0, round(delay_ms * _TICKS_PER_MS, 0))) for a, b, delay_ms in links]
    arcs += [(b, a, ticks) for a, b, ticks in arcs]
    # A node without transit is split in two, so that no path can pass through it. Links arrive at
    # the node itself, and leave from an extra node, where its own paths start.
    closed = np.flatnonzero(~np.array(transit, dtype=bool))
    source = np.arange(count, dtype=np.int32)
    source[closed] = count + np.arange(len(closed))
    table = np.array(arcs, dtype=np.float64).reshape(-1, 3)
    ends = source[table[:, 0].astype(np.int32)], table[:, 1].astype(np.int32)
    graph = csr_array((table[:, 2], ends), shape=(count + len(closed),) * 2)
    distance = np.ascontiguousarray(dijkstra(graph, indices=source)[:, :count])
    np.fill_diagonal(distance, 0)
    next_hop = np.full((count, count), -1, dtype=np.int64)
    for a, b, ticks in sorted(arcs, key=lambda arc: names[arc[1]], reverse=True):
        if transit[b]:
            next_hop[a, (distance[a] == distance[b] + ticks) & np.isfinite(distance[a])] = b
        elif distance[a, b] == ticks:
            next_hop[a, b] = b
    return Paths(distance / _TICKS_PER_MS, next_hop)
