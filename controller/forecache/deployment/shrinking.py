"""Scaling down a trace of large objects, so that it can be run live.

The sizes of objects, the caches that are sized in bytes, and the links' capacities are all divided
by one factor, which keeps hit rates the same.
"""

from dataclasses import replace

import numpy as np

from forecache.model import Capacity, Network, Trace

MANY_BYTES = 10**9
"""A run that would fetch more than this takes minutes."""
_SUGGESTED_BYTES = 20 * 10**6


def shrink_network(network: Network, factor: int) -> Network:
    """Return the network with its caches of bytes and its link capacities divided by `factor`."""
    caches = {
        node.name: Capacity(max(node.cache.amount // factor, 1), in_bytes=True)
        for node in network.nodes
        if node.cache.in_bytes and node.cache.amount
    }
    links = (replace(link, capacity_mbps=link.capacity_mbps / factor) for link in network.links)
    return replace(network, links=tuple(links)).with_caches(caches)


def shrink_trace(trace: Trace, factor: int) -> Trace:
    """Return the trace with each size divided by `factor`. No object shrinks to nothing."""
    nearest = (trace.size_bytes + factor // 2) // factor
    return replace(trace, size_bytes=np.maximum(nearest, trace.size_bytes > 0))


def volume_warning(trace: Trace, factor: int) -> str | None:
    """Return a warning if a trace, already shrunk by `factor`, would still be slow to run."""
    total_bytes = float(trace.size_bytes[trace.obj].sum(dtype=np.float64))
    if total_bytes <= MANY_BYTES:
        return None
    suggested = int(float(f"{factor * total_bytes / _SUGGESTED_BYTES:.1g}"))
    return (
        f"these {len(trace):,} requests will fetch {total_bytes / 1e9:,.1f} GB, which is slow. "
        f"--shrink {suggested} divides objects, caches of bytes and link capacities alike, "
        "for the same hit rates"
    )
