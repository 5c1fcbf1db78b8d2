"""p-LRU, the baseline of Dehghan et al. 2015 (section VII-A).

The caches are ordinary LRU caches. A share p of the requests goes to a random cache in reach, and
the rest go straight to the origin. This module finds the p with the least latency. It estimates the
caches' hit rates by Che's approximation, and then minimises over p numerically.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from forecache.model import Demand, Network
from forecache.model.arrays import Bools, Floats, Ints, sum_by
from forecache.model.evaluate import waiting_ms
from forecache.planners.packing import weights


@dataclass(frozen=True)
class Estimate:
    """The best share p, and the mean latency and the hit rate that it is expected to give."""

    share: float
    """The share that is sent to a cache, of the requests that have a cache in reach."""
    latency_ms: float
    hit_rate: float


def che(rate: Floats, size: Floats, room: float) -> Floats:
    """Return the probability that an LRU cache holds each object, by Che's approximation.

    The approximation assumes independent requests, and that every object stays for the same time T
    after its last request. An object is then held with probability 1 - exp(-rate * T). T is the
    time at which the expected contents just fill the cache.
    """
    rate = np.where(size <= room, rate, 0)
    if size[rate > 0].sum() <= room:
        return (rate > 0).astype(np.float64)

    def excess(log_time: float) -> float:
        return float(size @ -np.expm1(-rate / rate.max() * np.exp(log_time)) - room)

    held: Floats = -np.expm1(-rate / rate.max() * np.exp(scipy.optimize.brentq(excess, -100, 700)))
    return held


def caches_in_reach(network: Network, node: int) -> list[int]:
    """Return the caches that a node can reach without passing another cache or an origin."""
    stops = [n.cache.amount > 0 or n.prefix is not None for n in network.nodes]
    ways = ((cache, network.paths.between(node, cache)) for cache in network.caches)
    return [c for c, way in ways if way[-1] == c and not any(stops[n] for n in way[:-1])]


def estimate(network: Network, demand: Demand) -> Estimate:
    """Return the share p that gives the least latency for this demand."""
    delay_ms = network.paths.delay_ms
    rate = demand.rate_per_s
    origin = demand.origin[demand.obj]
    reach = np.zeros((len(network.nodes),) * 2, bool)
    for node in np.unique(demand.node).tolist():
        reach[node, caches_in_reach(network, node)] = True
    choices = reach.sum(axis=1)[demand.node]
    cached_ms = 0.0
    hits = 0.0
    cached_load = np.zeros(len(network.nodes))
    for cache in network.caches:
        sent = rate * reach[demand.node, cache] / choices.clip(1)
        room = network.nodes[cache].cache
        size = weights(room, demand.size_bytes).astype(np.float64)
        missed = sent * (
            1 - che(sum_by(demand.obj, sent, len(size)), size, room.amount)[demand.obj]
        )
        used = sent > 0
        cached_ms += 2 * sent[used] @ delay_ms[demand.node[used], cache]
        cached_ms += 2 * missed[used] @ delay_ms[cache, origin[used]]
        hits += sent.sum() - missed.sum()
        waits = _waits(network, np.full(len(origin), cache), origin)
        cached_load += sum_by(origin, missed * waits, len(cached_load))
    direct_ms = 2 * rate * delay_ms[demand.node, origin]
    queued = rate * _waits(network, demand.node, origin)
    # At each origin's queue: the load with p = 0, and the part of it that has a cache in reach.
    load = sum_by(origin, queued, len(cached_load))
    movable = sum_by(origin, queued * (choices > 0), len(cached_load))

    def total_ms(share: float) -> float:
        loads = load + share * (cached_load - movable)
        waiting = sum(waiting_ms(loads[o], mu) for o, mu in network.service_rates.items())
        return float(direct_ms.sum() + share * (cached_ms - direct_ms[choices > 0].sum()) + waiting)

    # The latency is convex in the share, and infinite if the share is too low for some queue.
    lowest = max(
        [0.0]
        + [
            (load[o] - mu) / (movable[o] - cached_load[o])
            for o, mu in network.service_rates.items()
            if movable[o] > cached_load[o]
        ]
    )
    shares = [1.0, 0.0]
    if lowest < 1 and np.isfinite(total_ms(1.0)):
        shares.append(
            scipy.optimize.minimize_scalar(total_ms, bounds=(lowest, 1), options={"xatol": 1e-9}).x
        )
    share = float(min(shares, key=total_ms))
    total = float(rate.sum()) or 1.0
    return Estimate(share, total_ms(share) / total, float(share * hits / total))


def _waits(network: Network, node: Ints, origin: Ints) -> Bools:
    """Return whether requests from each node wait in the queue of the corresponding origin."""
    return network.queues(network.paths.last_hop(node, origin), origin)
