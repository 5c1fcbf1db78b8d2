"""A network and its demand as arrays, which give the cost of serving each request at each cache.

This is equation 1 of docs/explanation/optimisation.md. The package uses these terms:

- A *row* is one node's demand for one object.
- A *profile* is a set of rows that have the same cost at every cache. Usually these are all the
  rows of one node. Costs are stored for each profile, which takes far less memory than for each
  row.
- A *copy* is one object in one cache. A *fill* is the fetch that brings a new copy there.
- A *placement* is a Boolean array `held[object, cache]`. It may cover only the first objects, and
  then the others are held nowhere.
- To *steer* a request is to send it to a cache that is off its shortest path to the origin.
- A *queue* is where requests wait at an origin that can serve only so many a second. The network
  may mark some links into that origin as `bypass`, and requests on those do not wait.
- A *relay* is a cache whose path to the origin ends in such a link. A request can avoid the queue
  by going through that cache, even if it misses there.
- An *arc* is one direction of a link that has a limited capacity.

To make a large problem smaller, the caller may put similar items of content into groups. An
*object* here is then a whole group, and the items are its *members*.

A comment such as `[row]` or `[profile, cache]` gives the axes of an array.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from forecache.model import Demand, Groups, Network, Objective, Routing
from forecache.model.arrays import Bools, Floats, Ints, cells, sum_by
from forecache.model.demand import MBIT_PER_BYTE
from forecache.optimisation import paths
from forecache.optimisation.paths import Limits

_TIE_BREAK = 1e-6
"""The cost of the farthest hit, if the objective is the hit rate.

A miss then costs 1. A hit costs slightly more than 0, so that the nearer of two caches is chosen.
"""


@dataclass(frozen=True, eq=False)
class Problem:
    """The arrays of one planning problem.

    The aim is to minimise the sum over the rows of weight times cost, plus the time spent in
    queues. A weight is normally a rate of requests, and a cost is a round trip in ms. Under
    `Objective.COST`, the weight is the row's Mbit/s instead. Under `Objective.HIT_RATE`, a miss
    costs 1 and a hit almost 0.

    The objects are renumbered, so that those that could save most for their size come first. A
    planner can then leave out the tail of rare objects by cutting its arrays short. The rows are
    sorted by object.
    """

    network: Network
    groups: Groups
    """The groups of objects that are planned together. Each group is one object of this problem."""
    routing: Routing
    objective: Objective
    caches: Ints
    """[cache] The index of the cache's node in the network."""
    objects: Ints
    """[object] The object's index in the demand."""
    start: Ints
    """[object + 1] Object k has the rows from `start[k]` up to `start[k + 1]`."""
    node: Ints
    """[row] The node at which the row's requests enter."""
    rate_per_s: Floats
    """[row] The row's requests per second."""
    weight: Floats
    """[row] What the row's cost is multiplied by: its requests per second, or its Mbit/s."""
    profile: Ints
    """[row] The index of the row's profile."""
    cost: Floats
    """[profile, cache] The cost of a hit, which is infinite if the cache may not be used."""
    direct: Floats
    """[row] The cost of the shortest way to the origin, without any wait in its queue."""
    potential: Floats
    """[object] The most that copies of the object could save, compared with `direct`."""
    queue: Ints
    """[profile] The queue on the shortest way to the origin, or -1 if there is none."""
    relay: Ints
    """[profile] The cache through which a miss avoids that queue at the least cost."""
    relay_cost: Floats
    """[profile] The cost of a miss through the relay, which is infinite if there is no relay."""
    service_rate: Floats
    """[queue] The requests per second that the origin can serve."""
    limits: Limits | None
    """The capacities of the links, or None if they are ignored."""

    @classmethod
    def of(
        cls,
        network: Network,
        wanted: Demand | Groups,
        routing: Routing,
        objective: Objective = Objective.LATENCY,
        limited: bool = False,
    ) -> "Problem":
        """Build the problem for a demand, or for groups of objects.

        Link capacities are included only if `limited` is true, because they take much memory and
        are seldom reached.
        """
        groups = wanted if isinstance(wanted, Groups) else Groups.of_one(wanted)
        demand = groups.demand
        caches = np.array(network.caches, dtype=np.int64)
        count = len(network.nodes)
        table = csr_array(
            (demand.rate_per_s, (demand.obj, demand.node)), (len(demand.names), count)
        )
        table.eliminate_zeros()
        obj = np.repeat(np.arange(len(demand.names)), np.diff(table.indptr))
        node = table.indices.astype(np.int64)
        origin = demand.origin[obj]
        queued = bool(network.service_rates) and objective == Objective.LATENCY
        by_pair = routing == Routing.ON_PATH or queued or limited
        profile, entry, end = paths.profiles(node, origin if by_pair else None, count)
        cost = 2 * paths.hit_delays(
            network, entry, end if routing == Routing.ON_PATH else None, caches
        )
        direct = 2 * network.paths.delay_ms[node, origin]
        queue, relay, relay_cost = paths.queues(
            network, entry, end if queued else None, caches, cost
        )
        if routing == Routing.ON_PATH:
            relay_cost[:] = np.inf
        if objective == Objective.HIT_RATE:
            cost *= _TIE_BREAK / cost.max(initial=1, where=np.isfinite(cost))
            direct = np.ones(len(node))
        weight = table.data * (_mbit(demand)[obj] if objective == Objective.COST else 1)
        saving = (direct - cost.min(axis=1, initial=np.inf)[profile]).clip(0)
        potential = sum_by(obj, weight * saving, len(demand.names))
        promise = sum_by(obj, weight, len(potential)) if queued else potential
        in_bytes = any(network.nodes[cache].cache.in_bytes for cache in caches)
        promise = promise / (groups.total_bytes if in_bytes else groups.count)
        order = np.argsort(-promise, kind="stable")
        lengths = np.diff(table.indptr).astype(np.int64)[order]
        start = np.concatenate([[0], np.cumsum(lengths)])
        rows = np.arange(len(node)) + np.repeat(table.indptr[order] - start[:-1], lengths)
        return cls(
            network=network,
            groups=groups,
            routing=routing,
            objective=objective,
            caches=caches,
            objects=order,
            start=start,
            node=node[rows],
            rate_per_s=table.data[rows],
            weight=weight[rows],
            profile=profile[rows],
            cost=cost,
            direct=direct[rows],
            potential=potential[order],
            queue=queue,
            relay=relay,
            relay_cost=relay_cost,
            service_rate=np.array(list(network.service_rates.values()) if queued else [], float),
            limits=paths.limits(network, entry, end, caches, cost)
            if limited and end is not None
            else None,
        )

    @property
    def demand(self) -> Demand:
        return self.groups.demand

    @cached_property
    def obj(self) -> Ints:
        """[row] The object that the row asks for."""
        return np.repeat(np.arange(len(self.objects)), np.diff(self.start))

    @cached_property
    def origin(self) -> Ints:
        """[object] The node of the object's origin."""
        return self.demand.origin[self.objects]

    @cached_property
    def size_bytes(self) -> Floats:
        """[object] The room that the object takes in a cache that is sized in bytes."""
        return self.groups.total_bytes[self.objects]

    @cached_property
    def members(self) -> Floats:
        """[object] The number of members, which is the room taken in a cache sized by count."""
        return self.groups.count[self.objects].astype(np.float64)

    @cached_property
    def mbit_per_weight(self) -> Floats:
        """[object] The Mbit/s that a row with a weight of 1 puts on a link."""
        mbit = _mbit(self.demand)[self.objects]
        return np.ones(len(mbit)) if self.objective == Objective.COST else mbit

    @cached_property
    def room(self) -> Floats:
        """[cache] The cache's size, in its own unit."""
        return np.array([self.network.nodes[c].cache.amount for c in self.caches], np.float64)

    @cached_property
    def in_bytes(self) -> Bools:
        """[cache] Whether the cache is sized in bytes, and not in objects."""
        return np.array([self.network.nodes[c].cache.in_bytes for c in self.caches], bool)

    def footprint(self, obj: Ints, cache: Ints) -> Floats:
        """Return the room that each of the given copies takes, in the unit of its cache."""
        return np.where(self.in_bytes[cache], self.size_bytes[obj], self.members[obj])

    def used(self, held: Bools) -> Floats:
        """Return the room that a placement takes in each cache."""
        obj, cache = cells(held)
        return sum_by(cache, self.footprint(obj, cache), len(self.caches))

    def held(
        self, placement: Mapping[int, Sequence[int] | Ints], objects: int | None = None
    ) -> Bools:
        """Convert a mapping from routers to objects into an array `held[object, cache]`.

        The mapping uses indices into the network's nodes and into the demand. If `objects` is
        given, the array covers only that many of the first objects.
        """
        held = np.zeros((len(self.objects) if objects is None else objects, len(self.caches)), bool)
        rank = np.empty_like(self.objects)
        rank[self.objects] = np.arange(len(rank))
        for cache, router in enumerate(self.caches.tolist()):
            ranks = rank[np.asarray(placement.get(router, ()), dtype=np.int64)]
            held[ranks[ranks < len(held)], cache] = True
        return held

    def placement(self, held: Bools) -> dict[int, Ints]:
        """Convert an array `held[object, cache]` back into a mapping from routers to objects."""
        cache, obj = cells(held.T)
        shares = np.split(self.objects[obj], np.searchsorted(cache, np.arange(len(self.caches))))
        return dict(zip(self.caches.tolist(), shares[1:], strict=True))


def _mbit(demand: Demand) -> Floats:
    return demand.size_bytes.astype(np.float64) * MBIT_PER_BYTE
