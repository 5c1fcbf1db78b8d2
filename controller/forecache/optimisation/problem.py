"""A network and its demand as arrays: what each request costs at each place that could serve it.

It is the problem of equation 1 in docs/explanation/optimisation.md. A *row* is a node's demand for
an object.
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
"""For hit rate, a miss costs 1 and the farthest hit this much, so that nearer caches win ties."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise the sum of weight times cost, plus the time spent in origins' queues.

    Objects are in order of promise, and object k has the rows from `start[k]` to `start[k + 1]`.
    Rows that pay the same at every cache share a profile. A placement is a Boolean array
    `held[object, cache]`, which may stop short of the last object.
    """

    network: Network
    groups: Groups  # An object here is one of these, though most often of a single member.
    routing: Routing
    objective: Objective
    caches: Ints  # [cache], its node
    objects: Ints  # [object], its index in the demand
    start: Ints  # [object + 1]
    node: Ints  # [row]
    rate_per_s: Floats  # [row]
    weight: Floats  # [row]
    profile: Ints  # [row]
    cost: Floats  # [profile, cache] of a hit; infinite if the cache is out of reach
    direct: Floats  # [row], the cost of the shortest way to the origin, without its queue
    potential: Floats  # [object], the most that copies of it could save on `direct`
    # With queues or limited links, a profile is a pair of a node and an origin.
    queue: Ints  # [profile], its place in `service_rate`, or -1 if the shortest way meets none
    relay: Ints  # [profile], the cache whose misses best avoid that queue
    relay_cost: Floats  # [profile]; infinite if there is no such cache
    service_rate: Floats  # [queue]
    limits: Limits | None

    @classmethod
    def of(
        cls,
        network: Network,
        wanted: Demand | Groups,
        routing: Routing,
        objective: Objective = Objective.LATENCY,
        limited: bool = False,
    ) -> "Problem":
        """Links' capacities are left out unless `limited`, as they seldom bind and cost memory."""
        groups = wanted if isinstance(wanted, Groups) else Groups.of_one(wanted)
        demand = groups.demand
        caches, count = np.array(network.caches, dtype=np.int64), len(network.nodes)
        table = csr_array(
            (demand.rate_per_s, (demand.obj, demand.node)), (len(demand.names), count)
        )
        table.eliminate_zeros()
        obj = np.repeat(np.arange(len(demand.names)), np.diff(table.indptr))
        node, origin = table.indices.astype(np.int64), demand.origin[obj]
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
        """[row]"""
        return np.repeat(np.arange(len(self.objects)), np.diff(self.start))

    @cached_property
    def origin(self) -> Ints:
        """[object]"""
        return self.demand.origin[self.objects]

    @cached_property
    def size_bytes(self) -> Floats:
        """[object]"""
        return self.groups.total_bytes[self.objects]

    @cached_property
    def members(self) -> Floats:
        """[object] The room that it takes in a cache that counts objects."""
        return self.groups.count[self.objects].astype(np.float64)

    @cached_property
    def bulk(self) -> Floats:
        """[object] The Mbit/s that a unit of weight puts on a link."""
        mbit = _mbit(self.demand)[self.objects]
        return np.ones(len(mbit)) if self.objective == Objective.COST else mbit

    @cached_property
    def room(self) -> Floats:
        """[cache]"""
        return np.array([self.network.nodes[c].cache.amount for c in self.caches], np.float64)

    @cached_property
    def in_bytes(self) -> Bools:
        """[cache]"""
        return np.array([self.network.nodes[c].cache.in_bytes for c in self.caches], bool)

    def footprint(self, obj: Ints, cache: Ints) -> Floats:
        return np.where(self.in_bytes[cache], self.size_bytes[obj], self.members[obj])

    def used(self, held: Bools) -> Floats:
        """[cache]"""
        obj, cache = cells(held)
        return sum_by(cache, self.footprint(obj, cache), len(self.caches))

    def held(
        self, placement: Mapping[int, Sequence[int] | Ints], objects: int | None = None
    ) -> Bools:
        """From each router's objects, by their indices in the demand."""
        held = np.zeros((len(self.objects) if objects is None else objects, len(self.caches)), bool)
        rank = np.empty_like(self.objects)
        rank[self.objects] = np.arange(len(rank))
        for cache, router in enumerate(self.caches.tolist()):
            ranks = rank[np.asarray(placement.get(router, ()), dtype=np.int64)]
            held[ranks[ranks < len(held)], cache] = True
        return held

    def placement(self, held: Bools) -> dict[int, Ints]:
        cache, obj = cells(held.T)
        shares = np.split(self.objects[obj], np.searchsorted(cache, np.arange(len(self.caches))))
        return dict(zip(self.caches.tolist(), shares[1:], strict=True))


def _mbit(demand: Demand) -> Floats:
    return demand.size_bytes.astype(np.float64) * MBIT_PER_BYTE
