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
NODE_SUMS = np.dtype(
    [(name, "f8") for name in ("requests", "delay_ms", "lookups", "hits", "fills", "origin_load")]
)
"""What is counted for each node. `NodeFigures` says what each field means."""


class PathArrays(NamedTuple):
    next_hop: Ints  # [node, end]
    delay_ms: Floats  # [node, end]
    waits: Bools  # [last hop, origin], whether a request joins a queue; empty if there is none
    by_distance: Ints  # [node, rank], the caches
    path: Ints  # scratch: the nodes of one request
    path_ms: Floats  # scratch: the delay from its entry to each


class Requests(NamedTuple):
    key: Ints  # [object]
    origin: Ints  # [object]
    size_bytes: Ints  # [object]
    node: Ints  # [request]
    obj: Ints  # [request]
    weight: Floats  # [request], what each counts for; empty if all count for 1


class Tally(NamedTuple):
    sums: NDArray[Any]  # one SUMS
    link_bytes: Floats  # [from, to], on the way to users; may be empty
    unawaited_bytes: Floats  # [from, to], that no user waits for, such as fills; may be empty
    queued: Floats  # [origin]
    histogram: Floats  # of delays; may be empty
    bins_per_ms: float
    by_node: NDArray[Any]  # [node] NODE_SUMS; may be empty


@lean_kernel
def count(
    tally: Tally,
    paths: PathArrays,
    origin: int,
    hops: int,
    delay: float,
    requests: float,
    size_bytes: float,
    hit_at: int,
) -> None:
    """Requests along `paths.path`. `hit_at` is 0 for misses, 1 at the first cache, and so on."""
    sums = tally.sums[0]
    sums["requests"] += requests
    sums["delay_ms"] += requests * 2 * delay
    sums["hops"] += requests * hops
    sums["bytes"] += size_bytes
    sums["cost"] += size_bytes * delay
    sums["uncached_cost"] += size_bytes * paths.delay_ms[paths.path[0], origin]
    if hit_at:
        sums["hits"] += requests
        sums["hit_bytes"] += size_bytes
        sums["first_hits"] += requests * (hit_at == 1)
    elif hops and paths.waits.size and paths.waits[paths.path[hops - 1], origin]:
        tally.queued[origin] += requests
    if len(tally.histogram):
        tally.histogram[
            min(int(2 * delay * tally.bins_per_ms + 0.5), len(tally.histogram) - 1)
        ] += requests


@lean_kernel
def count_by_node(
    tally: Tally, path: Ints, hops: int, delay: float, requests: float, is_hit: bool
) -> None:
    """Count requests at each node of the path that they took, if the tally is kept by node."""
    if not len(tally.by_node):
        return
    tally.by_node[path[0]]["requests"] += requests
    tally.by_node[path[0]]["delay_ms"] += requests * 2 * delay
    for hop in range(hops + 1):
        tally.by_node[path[hop]]["lookups"] += requests
    if is_hit:
        tally.by_node[path[hops]]["hits"] += requests
    else:
        tally.by_node[path[hops]]["origin_load"] += requests
