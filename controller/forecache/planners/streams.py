"""A model of which requests reach each cache, for planners that fill one cache at a time."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from forecache.model import Demand, Network, Role
from forecache.model.arrays import Floats, Ints, ranges, sum_by


class Streams:
    """The demand, divided into streams that each follow one shortest path to an origin.

    A planner calls `arrivals` to learn what reaches a router, and chooses that router's contents.
    It then calls `absorb`, so that the requests which the router serves no longer reach the routers
    after it.
    """

    def __init__(self, network: Network, demand: Demand) -> None:
        self._demand = demand
        nodes = len(network.nodes)
        ends = demand.node * nodes + demand.origin[demand.obj]
        self._rows = np.argsort(ends, kind="stable")
        pairs, starts = np.unique(ends[self._rows], return_index=True)
        # The rows of the demand that take path p are _rows[_bounds[p]:_bounds[p + 1]].
        self._bounds = np.append(starts, len(ends))
        self.paths = [network.paths.between(*divmod(int(pair), nodes)) for pair in pairs]
        # For each node, the paths that pass it, each with the number of hops before the node.
        self._crossings: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for index, path in enumerate(self.paths):
            for hop, node in enumerate(path):
                self._crossings[node].append((index, hop))
        self._hops = np.full((len(pairs), max(map(len, self.paths), default=0)), -1)
        for index, path in enumerate(self.paths):
            self._hops[index, : len(path)] = path
        # _passing[_filter[node], object] is the share of the object's requests that get past the
        # node. Filter 0 is all ones, and serves every node that is not a router.
        self._filter = np.zeros(nodes, dtype=np.int64)
        routers = [node for node in self._crossings if network.nodes[node].role == Role.ROUTER]
        self._filter[routers] = np.arange(1, len(routers) + 1)
        self._passing = np.ones((len(routers) + 1, len(demand.names)), dtype=np.float32)

    def arcs(self) -> dict[tuple[int, int], float]:
        """Return the requests per second on each directed link, as if nothing were cached."""
        rates: dict[tuple[int, int], float] = defaultdict(float)
        for path, (start, stop) in zip(self.paths, pairwise(self._bounds), strict=True):
            rate = float(self._demand.rate_per_s[self._rows[start:stop]].sum())
            for arc in pairwise(path):
                rates[arc] += rate
        return rates

    def depth(self, node: int) -> int:
        """Return the most hops that any stream takes to reach the node."""
        return max((hop for _, hop in self._crossings.get(node, ())), default=0)

    def absorb(self, router: int, held: Ints, steered: Mapping[int, float] | None = None) -> None:
        """Record which requests stop at a router, in place of whatever was recorded for it before.

        Those are all the requests for the objects in `held`, and the share `steered[object]` of the
        requests for other objects.
        """
        if index := self._filter[router]:
            self._passing[index] = 1
            if steered:
                self._passing[index, list(steered)] = 1 - np.minimum(list(steered.values()), 1)
            self._passing[index, held] = 0

    def arrivals(self, routers: Sequence[int]) -> Floats:
        """Return an array [router, object] of the requests per second that reach `routers`.

        A request that passes several of these routers is counted only at the first.
        """
        first: dict[int, tuple[int, int]] = {}
        for member, router in enumerate(routers):
            for path, hop in self._crossings.get(router, ()):
                first[path] = min((hop, member), first.get(path, (hop, member)))
        paths = np.array(list(first), dtype=np.int64)
        hops, members = np.array(list(first.values()), dtype=np.int64).reshape(-1, 2).T
        positions, owner = ranges(self._bounds[paths], self._bounds[paths + 1])
        rows = self._rows[positions]
        obj = self._demand.obj[rows]
        rate = self._demand.rate_per_s[rows]
        for hop in range(hops.max(initial=0)):
            filters = np.where(hop < hops, self._filter[self._hops[paths, hop]], 0)
            if filters.any():
                rate = rate * self._passing[filters[owner], obj]
        objects = len(self._demand.names)
        flat = sum_by(members[owner] * objects + obj, rate, len(routers) * objects)
        return flat.reshape(len(routers), objects)
