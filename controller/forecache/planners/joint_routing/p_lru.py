"""p-LRU, the baseline of Dehghan et al. 2015 (section VII-A), by Che's approximation."""

from dataclasses import dataclass

import numpy as np
import scipy

from forecache.model import Demand, Network
from forecache.model.arrays import Bools, Floats, Ints, sum_by
from forecache.model.evaluate import waiting_ms
from forecache.planners.packing import weights


@dataclass(frozen=True)
class Estimate:
    share: float  # p: of the requests that have a cache in reach, those sent to one
    latency_ms: float
    hit_rate: float


def che(rate: Floats, size: Floats, room: float) -> Floats:
    """[object] The chance that an LRU cache holds it, if requests are independent."""
    rate = np.where(size <= room, rate, 0)
    if size[rate > 0].sum() <= room:
        return (rate > 0).astype(np.float64)

    def excess(log_time: float) -> float:
        return float(size @ -np.expm1(-rate / rate.max() * np.exp(log_time)) - room)

    held: Floats = -np.expm1(-rate / rate.max() * np.exp(scipy.optimize.brentq(excess, -100, 700)))
    return held


def caches_in_reach(network: Network, node: int) -> list[int]:
    """Those that a node reaches without passing another cache or an origin."""
    stops = [n.cache.amount > 0 or n.prefix is not None for n in network.nodes]
    ways = ((cache, network.paths.between(node, cache)) for cache in network.caches)
    return [c for c, way in ways if way[-1] == c and not any(stops[n] for n in way[:-1])]


def estimate(network: Network, demand: Demand) -> Estimate:
    """The best share, and what it gives. A request sent to a cache picks one in reach at random."""
    delay_ms, rate, origin = network.paths.delay_ms, demand.rate_per_s, demand.origin[demand.obj]
    reach = np.zeros((len(network.nodes),) * 2, bool)
    for node in np.unique(demand.node).tolist():
        reach[node, caches_in_reach(network, node)] = True
    choices = reach.sum(axis=1)[demand.node]
    cached_ms, hits, cached_load = 0.0, 0.0, np.zeros(len(network.nodes))
    for cache in network.caches:
        sent, room = rate * reach[demand.node, cache] / choices.clip(1), network.nodes[cache].cache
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
    direct_ms, queued = (
        2 * rate * delay_ms[demand.node, origin],
        rate * _waits(network, demand.node, origin),
    )
    load, movable = (sum_by(origin, q, len(cached_load)) for q in (queued, queued * (choices > 0)))

    def total_ms(share: float) -> float:
        loads = load + share * (cached_load - movable)
        waiting = sum(waiting_ms(loads[o], mu) for o, mu in network.service_rates.items())
        return float(direct_ms.sum() + share * (cached_ms - direct_ms[choices > 0].sum()) + waiting)

    # It is convex, and infinite below the share that keeps every queue stable.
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
    share, total = float(min(shares, key=total_ms)), float(rate.sum()) or 1.0
    return Estimate(share, total_ms(share) / total, float(share * hits / total))


def _waits(network: Network, node: Ints, origin: Ints) -> Bools:
    return network.queues(network.paths.last_hop(node, origin), origin)
