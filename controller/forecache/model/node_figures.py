"""One slot's counts for each node, and the table of them that a run records."""

from dataclasses import dataclass

import numpy as np

from forecache.model.arrays import Floats, Ints, sum_by
from forecache.model.network import Network, Role


@dataclass(frozen=True, eq=False)
class NodeFigures:
    """One slot's counts. Each array has an entry for every node of the network."""

    requests: Floats
    """The requests that entered the network at the node."""
    answered: Floats
    """The number of those requests that were answered."""
    delay_ms: Floats
    """The sum of the latencies of the answered requests."""
    lookups: Floats
    """The requests that reached the node from anywhere."""
    hits: Floats
    """The requests that the node's own cache served."""
    fills: Floats
    """The fetches that the node made to obtain its pins."""
    origin_load: Floats
    """The requests and fills that no cache served. They are counted at the end of their path."""
    pinned: Floats
    """The room that pins take at the end of the slot, in the unit of the node's cache."""
    reactive: Floats
    """The room that other objects take."""


def router_rows(network: Network, figures: NodeFigures) -> list[dict[str, object]]:
    """Return a row of figures for each router.

    A user's requests and an origin's load are counted at the nearest router, so that the counts
    add up to those of the whole network.
    """
    routers = np.array(network.with_role(Role.ROUTER), np.int64)
    if not len(routers):
        return []
    nearest: Ints = network.paths.delay_ms[:, routers].argmin(axis=1)
    nearest[routers] = np.arange(len(routers))
    requests, answered, delay_ms, origin_load = (
        sum_by(nearest, column, len(routers))
        for column in (figures.requests, figures.answered, figures.delay_ms, figures.origin_load)
    )
    return [
        {
            "router": network.names[node],
            "requests": round(requests[place]),
            "latency_ms": float(delay_ms[place] / answered[place]) if answered[place] else None,
            "lookups": round(figures.lookups[node]),
            "hits": round(figures.hits[node]),
            "fills": round(figures.fills[node]),
            "origin_load": round(origin_load[place]),
            "occupancy": round(figures.pinned[node] + figures.reactive[node]),
            "pinned": round(figures.pinned[node]),
            "capacity": network.nodes[node].cache.amount,
        }
        for place, node in enumerate(routers.tolist())
    ]
