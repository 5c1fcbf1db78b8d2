"""Adding up what requests have cost."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from forecache.compute.kernels import lean_kernel
from forecache.model.arrays import Bools, Floats, Ints

_FIGURES = (
    "requests", "hits", "first_hits", "peer_hits", "delay_ms", "hops",
    "bytes", "hit_bytes", "cost", "uncached_cost",
    "fills", "fill_cost", "origin_fills", "fill_delay_ms",
)  # fmt: skip
SUMS = np.dtype([(name, "f8") for name in _FIGURES])


class Wires(NamedTuple):
    next_hop: Ints  # [node, end]
    delay_ms: Floats  # [node, end]
    waits: Bools  # [last hop, origin], whether a request joins a queue; empty if there is none
    way: Ints  # scratch: the nodes of one request


class Tally(NamedTuple):
    sums: NDArray[Any]  # one SUMS
    link_bytes: Floats  # [from, to]; may be empty
    queued: Floats  # [origin]
    histogram: Floats  # of delays; may be empty
    bins_per_ms: float


@lean_kernel
def count(
    t: Tally,
    w: Wires,
    origin: int,
    hops: int,
    delay: float,
    requests: float,
    size_bytes: float,
    hit_at: int,
) -> None:
    """Requests that went along `w.way`. `hit_at` is 0 for misses, 1 at the first cache, and on."""
    sums = t.sums[0]
    sums["requests"] += requests
    sums["delay_ms"] += requests * 2 * delay
    sums["hops"] += requests * hops
    sums["bytes"] += size_bytes
    sums["cost"] += size_bytes * delay
    sums["uncached_cost"] += size_bytes * w.delay_ms[w.way[0], origin]
    if hit_at:
        sums["hits"] += requests
        sums["hit_bytes"] += size_bytes
        sums["first_hits"] += requests * (hit_at == 1)
    elif hops and w.waits.size and w.waits[w.way[hops - 1], origin]:
        t.queued[origin] += requests
    if len(t.histogram):
        t.histogram[min(int(2 * delay * t.bins_per_ms + 0.5), len(t.histogram) - 1)] += requests
