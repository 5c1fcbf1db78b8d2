"""Chooses which routers have a cache, when only so many may.

This is the k-median problem: pick the sites that leave the least mean delay from a request's entry
to its nearest site, or to its origin if that is nearer. Sites are added greedily, and single sites
are then swapped while that helps (Teitz and Bart 1968).
"""

import numpy as np

from forecache.model import Network, Routing
from forecache.model.arrays import Ints, sum_by
from forecache.sizing.demand import SiteDemand
from forecache.sizing.ranking import delays

_LEAST_GAIN = 1e-9


def best_sites(
    network: Network, demand: SiteDemand, candidates: Ints, count: int, routing: Routing
) -> Ints:
    """Return `count` of the candidate nodes, in the network's order, or all if there are fewer."""
    if count >= len(candidates):
        return candidates
    entries = np.flatnonzero(demand.profile)
    requests = demand.counts.sum(axis=1).astype(float)
    by_origin = sum_by(demand.catalogue.origin, requests, len(network.nodes))
    origins = np.flatnonzero(by_origin).tolist()
    # Each row below is a pair of an origin and an entry node.
    tables = [delays(network, entries, origin, candidates, routing) for origin in origins]
    direct_ms, site_ms = (np.concatenate(column) for column in zip(*tables, strict=True))
    weight = np.outer(by_origin[origins] / by_origin.sum(), demand.profile[entries]).ravel()

    def best_addition(others: list[int]) -> tuple[int, float]:
        """Return the site to add to some others, and the mean delay that results."""
        nearest_ms = site_ms[:, others].min(axis=1) if others else direct_ms
        mean_ms = weight @ np.minimum(site_ms, nearest_ms[:, None])
        mean_ms[others] = np.inf
        return int(mean_ms.argmin()), float(mean_ms.min())

    chosen: list[int] = []
    for _ in range(count):
        site, least_ms = best_addition(chosen)
        chosen.append(site)
    swaps_in_vain = 0
    while swaps_in_vain < count:
        old = chosen.pop(0)
        site, mean_ms = best_addition(chosen)
        helps = mean_ms < least_ms - _LEAST_GAIN
        chosen.append(site if helps else old)
        least_ms = min(least_ms, mean_ms)
        swaps_in_vain = 0 if helps else swaps_in_vain + 1
    return np.sort(candidates[chosen])
