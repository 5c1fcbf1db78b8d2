"""Miniature simulation (Waldspurger et al. 2017), which makes trials of large caches cheap.

One name in `factor` is kept, chosen by its digest so that all its requests are, and every cache is
divided by `factor`. Such a network has about one in `factor` of the whole one's misses. Its hit
rate is less exact, since that turns on which of the few most popular names were kept.

In a cache of bytes, one large object could fill the miniature or sway it. So a large object is kept
with a greater chance, and its size and its requests then count for that much less.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from forecache.forecast import Outlook
from forecache.model import Capacity, Names, Network, Observation
from forecache.model.arrays import Floats, Ints
from forecache.strategies.adaptive.parameters import Parameters

_LARGE = 1 / 32  # of the smallest cache in miniature


def largest_factor(network: Network, size_bytes: Ints, parameters: Parameters) -> float:
    """Return the most by which the network may be scaled down, for objects of such sizes.

    It is 1 where an origin has a queue, whose delay does not scale, or caches differ in unit.
    """
    caches = [network.nodes[node].cache for node in network.caches]
    if network.service_rates or len({cache.in_bytes for cache in caches}) != 1:
        return 1
    held = network.objects_held(size_bytes)
    in_smallest = held * min(c.amount for c in caches) / sum(c.amount for c in caches)
    by_total = held / parameters.least_miniature_held
    by_smallest = in_smallest / parameters.least_miniature_cache
    return max(min(by_total, by_smallest), 1)


def next_factor(factor: int, largest: float) -> int:
    """A power of two. It is slow to change, since the trials then start again."""
    return factor if largest / 3 < factor <= 1.5 * largest else 1 << int(largest).bit_length() - 1


@dataclass(frozen=True, eq=False)
class Miniature:
    whole: Network
    factor: int = 1

    @cached_property
    def network(self) -> Network:
        """Caches and the bandwidth that plans may use are divided."""
        if self.factor == 1:
            return self.whole
        network = self.whole
        caches = {
            node.name: Capacity(round(node.cache.amount / self.factor), node.cache.in_bytes)
            for node in network.nodes
        }
        spare_mbps = {
            (network.names[sender], network.names[receiver]): mbps / self.factor
            for sender, links in enumerate(network.neighbours)
            for receiver in links
            if np.isfinite(mbps := network.available_mbps(sender, receiver))
        }
        return network.with_caches(caches).with_spare(spare_mbps)

    def outlook(self, whole: Outlook) -> Outlook:
        if self.factor == 1:
            return whole
        weight = self._weights(whole.names, whole.size_bytes)
        sample, weight = whole.take(np.flatnonzero(weight)), weight[weight > 0]
        size_bytes = _weighted(sample.size_bytes, weight)
        return replace(sample, size_bytes=size_bytes, rate_per_s=sample.rate_per_s * weight)

    def slot(self, whole: Observation) -> tuple[Observation, Floats]:
        """The sample, and what a request for each of its objects counts for."""
        demand = whole.demand
        if self.factor == 1:
            return whole, np.ones(len(demand.names))
        weight = self._weights(demand.names, demand.size_bytes)
        is_kept = weight > 0
        weight = weight[is_kept]
        sample = demand.of_objects(is_kept)
        sample = replace(sample, size_bytes=_weighted(sample.size_bytes, weight))
        rows = is_kept[demand.obj]
        times = {"first_at": whole.first_at[rows], "last_at": whole.last_at[rows]}
        return Observation(sample, whole.seconds, **times, held=whole.held), weight

    def _weights(self, names: Names, size_bytes: Ints) -> Floats:
        """[object] What it counts for, or 0 if it is left out."""
        caches = (node.cache for node in self.network.nodes)
        smallest_bytes = min((c.amount for c in caches if c.in_bytes and c.amount), default=np.inf)
        times_usual = np.clip(size_bytes / (_LARGE * smallest_bytes), 1, self.factor)
        # A digest's low bits choose the name's home, so the high ones choose here.
        return np.where(names.digests < times_usual / self.factor * 2.0**63, 1 / times_usual, 0)


def _weighted(size_bytes: Ints, weight: Floats) -> Ints:
    return np.ceil(size_bytes * weight).astype(np.int64)
