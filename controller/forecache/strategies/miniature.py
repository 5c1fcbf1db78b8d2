"""Miniature simulation (Waldspurger et al. 2017), which makes trials of large caches cheap.

One name in `factor` is kept, chosen by a hash so that all its requests are, and every cache is
divided by `factor`. Such a network has about one in `factor` of the whole one's misses. Its hit
rate is less exact, since that turns on which of the few most popular names were kept.
"""

import zlib
from dataclasses import replace

import numpy as np

from forecache.model import Capacity, Demand, Network, Observation
from forecache.model.arrays import Bools

SMALLEST_CACHE = 128
"""In objects. No cache is scaled below it, or the sample's noise would pick the winner."""


def factor_of(network: Network) -> int:
    """A power of two, so that when it changes one sample lies within the other.

    It is 1 for caches of bytes, where a few large objects can sway a sample, and where an origin
    has a queue, whose delay does not scale.
    """
    caches = [network.nodes[node].cache for node in network.caches]
    if not caches or network.service_rates or any(cache.in_bytes for cache in caches):
        return 1
    return 1 << max(min(cache.amount for cache in caches) // SMALLEST_CACHE, 1).bit_length() - 1


def scaled(network: Network, factor: int) -> Network:
    """Caches and the bandwidth that plans may use are divided."""
    if factor == 1:
        return network
    caches = {node.name: Capacity(round(node.cache.amount / factor)) for node in network.nodes}
    spare_mbps = {
        (network.names[sender], network.names[receiver]): mbps / factor
        for sender, links in enumerate(network.neighbours)
        for receiver in links
        if np.isfinite(mbps := network.available_mbps(sender, receiver))
    }
    return network.with_caches(caches).with_spare(spare_mbps)


def sampled(demand: Demand, factor: int) -> Demand:
    return demand if factor == 1 else _sample(demand, factor)[0]


def sampled_slot(slot: Observation, factor: int) -> Observation:
    if factor == 1:
        return slot
    demand, rows = _sample(slot.demand, factor)
    return replace(slot, demand=demand, first_at=slot.first_at[rows], last_at=slot.last_at[rows])


def _sample(demand: Demand, factor: int) -> tuple[Demand, Bools]:
    """The demand for the names that are kept, and which rows those are."""
    checksums = np.fromiter((zlib.crc32(name.encode()) for name in demand.names), np.uint32)
    # A CRC's own bits follow patterns in the names. The top bits of this product mix them all.
    kept = checksums * np.uint32(0x9E3779B1) < (1 << 32) // factor
    objects, rows = np.flatnonzero(kept), kept[demand.obj]
    sample = Demand(
        names=demand.names.take(objects),
        size_bytes=demand.size_bytes[objects],
        origin=demand.origin[objects],
        node=demand.node[rows],
        obj=(np.cumsum(kept) - 1)[demand.obj[rows]],
        rate_per_s=demand.rate_per_s[rows],
    )
    return sample, rows
