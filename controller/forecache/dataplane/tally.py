"""The inputs that the request loops share, and the tally in which they add up their costs."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from forecache.compute.kernels import lean_kernel
from forecache.model.arrays import Bools, Floats, Ints

_FIGURES = (
    "requests",
    "hits",
    "first_hits",  # at the first cache that the request met
    "peer_hits",  # of steered requests
    "revalidations",  # requests that passed a stale copy
    "delay_ms",  # round trips
    "hops",  # one way
    "bytes",
    "hit_bytes",
    "cost",  # bytes, times the one-way delay of the links that they crossed
    "uncached_cost",  # what the cost would have been with no caches
    "fills",
    "fill_cost",
    "origin_fills",
    "fill_delay_ms",
)
SUMS = np.dtype([(name, "f8") for name in _FIGURES])
"""The totals over the whole network."""
NODE_SUMS = np.dtype(
    [(name, "f8") for name in ("requests", "delay_ms", "lookups", "hits", "fills", "origin_load")]
)
"""What is counted for each node. `NodeFigures` says what each field means."""


class PathArrays(NamedTuple):
    """A network's shortest paths, and scratch space for the path of one request."""

    next_hop: Ints  # [node, end]
    delay_ms: Floats  # [node, end]
    waits: Bools  # [last hop, origin], whether a miss queues there; empty if no origin has a queue
    by_distance: Ints  # [node, rank], the caches, with the nearest first
    path: Ints  # [hop], the nodes that the present request has visited
    path_ms: Floats  # [hop], the delay from where it entered to each of them
    has_content: Bools  # [hop], whether each had a copy, though perhaps a stale one


class Requests(NamedTuple):
    """A batch of requests, and the objects that they refer to."""

    key: Ints  # [object]
    origin: Ints  # [object]
    size_bytes: Ints  # [object]
    node: Ints  # [request]
    obj: Ints  # [request]
    weight: Floats  # [request], how many real requests each stands for; empty if all are 1


class Tally(NamedTuple):
    """The running totals of a simulated network. An array that is empty is not being kept."""

    sums: NDArray[Any]  # one record of SUMS
    link_bytes: Floats  # [from, to], the content on its way to users
    unawaited_bytes: Floats  # [from, to], the content that no user waits for, such as fills
    queued: Floats  # [origin], the requests that joined its queue
    histogram: Floats  # [bin], the requests by their round trip
    bins_per_ms: float
    by_node: NDArray[Any]  # [node] NODE_SUMS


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
    """Add to the tally some requests that all took the first `hops` links of `paths.path`.

    `delay` is one way, and `size_bytes` is for all of them together. `hit_at` is 1 if the first
    cache on the path served them, 2 if the second did, and so on, or 0 if the origin did.
    """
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
        nearest_bin = int(2 * delay * tally.bins_per_ms + 0.5)
        tally.histogram[min(nearest_bin, len(tally.histogram) - 1)] += requests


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
