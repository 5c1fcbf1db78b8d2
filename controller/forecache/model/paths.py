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
    delay_ms: Floats  # [from, to], one way; infinite where there is no path
    next_hop: Ints  # [from, to]; -1 on the diagonal and where there is no path

    def between(self, start: int, end: int) -> list[int]:
        """The nodes on the way, both ends included."""
        path = [start]
        while (step := int(self.next_hop[path[-1], end])) >= 0:
            path.append(step)
        return path

    def last_hop(self, start: Ints, end: Ints) -> Ints:
        """The node before the end of each path, or its start if it goes nowhere."""
        while (onward := ((step := self.next_hop[start, end]) != end) & (step >= 0)).any():
            start = np.where(onward, step, start)
        return start


def shortest_paths(
    names: Sequence[str], links: Sequence[tuple[int, int, float]], transit: Sequence[bool]
) -> Paths:
    """Shortest by delay. Among equals, a node takes the neighbour whose name sorts first."""
    count = len(names)
    arcs = [(a, b, max(1.0, round(delay_ms * _TICKS_PER_MS, 0))) for a, b, delay_ms in links]
    arcs += [(b, a, ticks) for a, b, ticks in arcs]
    # Links leave a node without transit from a twin, at which paths start and never arrive.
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
