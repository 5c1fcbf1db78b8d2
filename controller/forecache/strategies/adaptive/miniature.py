"""Miniature simulation (Waldspurger et al. 2017), which makes trials of large caches cheap.

A miniature sees one name in `factor`, and every cache in it is `factor` times smaller. Names are
chosen by their digests, so a name that is kept has all its requests. The miniature then has about
one in `factor` of the real network's misses. Its hit rate is less exact, since that depends on
which of the few most popular names were kept.

In a cache of bytes, one large object could fill the miniature or decide its result. A large object
is therefore scaled down in size and in requests, and to make up for that it is sampled more often.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from forecache.forecast import Outlook
from forecache.model import Capacity, Names, Network, Observation
from forecache.model.arrays import Floats, Ints
from forecache.strategies.adaptive.parameters import Parameters

_LARGE = 1 / 32
"""An object counts as large if it takes more than this share of the smallest miniature cache."""


def largest_factor(network: Network, size_bytes: Ints, parameters: Parameters) -> float:
    """Return the most by which the network may be scaled down, for objects of such sizes.

    The factor is 1 if an origin has a queue, because a queue's delay does not scale. It is also 1
    if some caches count bytes and others count objects.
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
    """Return the factor to scale down by: a power of two near `largest`.

    The present `factor` is kept while it is close enough, since a change empties the trials.
    """
    return factor if largest / 3 < factor <= 1.5 * largest else 1 << int(largest).bit_length() - 1


@dataclass(frozen=True, eq=False)
class Miniature:
    """A network, scaled down by a factor, and the sample of names that goes with it."""

    whole: Network
    factor: int = 1

    @cached_property
    def network(self) -> Network:
        """The network with its caches and its spare bandwidth divided by the factor."""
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
        """Return the expected demand for the sampled names."""
        if self.factor == 1:
            return whole
        weight = self._weights(whole.names, whole.size_bytes)
        sample = whole.take(np.flatnonzero(weight))
        weight = weight[weight > 0]
        size_bytes = _weighted(sample.size_bytes, weight)
        return replace(sample, size_bytes=size_bytes, rate_per_s=sample.rate_per_s * weight)

    def slot(self, whole: Observation) -> tuple[Observation, Floats]:
        """Return the requests for the sampled names, and the weight of each sampled object."""
        demand = whole.demand
        if self.factor == 1:
            return whole, np.ones(len(demand.names))
        weight = self._weights(demand.names, demand.size_bytes)
        is_kept = weight > 0
        weight = weight[is_kept]
        sample = demand.of_objects(is_kept)
        sample = replace(sample, size_bytes=_weighted(sample.size_bytes, weight))
        rows = is_kept[demand.obj]
        first_at = whole.first_at[rows]
        last_at = whole.last_at[rows]
        return Observation(sample, whole.seconds, first_at, last_at, whole.held), weight

    def _weights(self, names: Names, size_bytes: Ints) -> Floats:
        """Return the weight of each object in the sample, or 0 for an object that is left out."""
        caches = (node.cache for node in self.network.nodes)
        smallest_bytes = min((c.amount for c in caches if c.in_bytes and c.amount), default=np.inf)
        times_usual = np.clip(size_bytes / (_LARGE * smallest_bytes), 1, self.factor)
        # A digest's low bits choose the name's home, so the high ones choose here.
        return np.where(names.digests < times_usual / self.factor * 2.0**63, 1 / times_usual, 0)


def _weighted(size_bytes: Ints, weight: Floats) -> Ints:
    return np.ceil(size_bytes * weight).astype(np.int64)
