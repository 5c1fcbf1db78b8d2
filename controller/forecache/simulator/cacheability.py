"""Statistics of a trace that show how much caches could gain on it."""

from dataclasses import dataclass, replace

import numpy as np

from forecache.dataplane import Catalogue, SimulatedNetwork
from forecache.model import Capacity, Demand, Link, Network, Node, Plan, Reaction, Requests, Role
from forecache.simulator.lifetimes import Lifetimes, expires
from forecache.simulator.run import catalogue_of

_BATCH = 1 << 18
_SHARES = (0.01, 0.1)
"""The cache sizes that are tried, as shares of the number of objects."""
_ONE_CACHE = Network(
    (Node("user", Role.USER), Node("cache"), Node("origin", Role.ORIGIN, prefix="/")),
    (Link("user", "cache", 1), Link("cache", "origin", 1)),
)


@dataclass(frozen=True)
class OneCache:
    """The hit rates of a single cache with room for `objects`, which sees every request."""

    objects: int
    lru_hit_rate: float
    best_fixed_hit_rate: float  # if it held the most requested objects from start to end, all fresh


@dataclass(frozen=True)
class Cacheability:
    """The size of a trace, how skewed its popularity is, and the hit rates that it allows."""

    requests: int
    objects: int
    bytes: int  # the total size of the distinct objects
    seconds: float  # from the first request to the last
    asked_once: float  # the share of the objects that have only one request
    highest_hit_rate: float  # that of a cache of unlimited size, in which copies still turn stale
    zipf_exponent: float | None  # fitted by least squares to the objects with several requests
    caches: list[OneCache]


def measure(trace: Requests) -> Cacheability:
    """Return the statistics of a trace."""
    counts = np.zeros(len(trace.names), np.int64)
    sizes = sorted({max(round(share * len(counts)), 1) for share in _SHARES})
    catalogue = catalogue_of(_ONE_CACHE, trace)
    for start in range(0, len(trace), _BATCH):
        obj = trace.between(start, start + _BATCH).obj
        counts += np.bincount(obj, minlength=len(counts))
    counts = -np.sort(-counts[counts > 0])
    repeated = np.log(counts[counts > 1])
    slope = (
        np.polyfit(np.log(np.arange(len(repeated)) + 1), repeated, 1)[0]
        if len(repeated) > 4
        else None
    )
    highest_hit_rate = 1 - len(counts) / len(trace)
    if expires(trace, None):
        highest_hit_rate = _lru_hit_rate(trace, catalogue, len(trace.names))
    first, last = (trace.between(at, at + 1).time_s for at in (0, len(trace) - 1))
    return Cacheability(
        requests=len(trace),
        objects=len(counts),
        bytes=sum(trace.size_bytes.tolist()),
        seconds=0.0 if first is None or last is None else round(float(last[0] - first[0]), 6),
        asked_once=float(np.mean(counts == 1)),
        highest_hit_rate=highest_hit_rate,
        zipf_exponent=None if slope is None else float(abs(slope)),
        caches=[
            OneCache(
                size, _lru_hit_rate(trace, catalogue, size), int(counts[:size].sum()) / len(trace)
            )
            for size in sizes
        ],
    )


def _lru_hit_rate(trace: Requests, catalogue: Catalogue, size: int) -> float:
    """Return the hit rate of one LRU cache of so many objects, which sees every request."""
    network = _ONE_CACHE.with_caches({"cache": Capacity(size)})
    plan = Plan(reaction=Reaction("lce", share=1))
    replica = SimulatedNetwork(network, detailed=False)
    replica.follow(Demand.from_rows(network, ()), plan)
    lifetimes = Lifetimes(replica, catalogue, None) if expires(trace, None) else None
    for start in range(0, len(trace), _BATCH):
        batch = trace.between(start, start + _BATCH)
        writes = batch.writes and replace(batch.writes, node=np.zeros_like(batch.writes.node))
        batch = replace(batch, node=np.zeros_like(batch.obj), writes=writes)
        if lifetimes:
            lifetimes.serve(batch)
        else:
            replica.serve(catalogue, batch.node, batch.obj)
    return float(replica.totals.sums["hits"][0]) / len(trace)
