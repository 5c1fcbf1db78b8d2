"""The strategies in which caches only react, and the controller sets them up once."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from forecache.dataplane.hash_variants import VARIANTS
from forecache.model import Network, Reaction
from forecache.strategies import homes

DEFAULT_LOCAL_SHARE = 0.25

Scheme = Callable[[Network, Reaction], Reaction]
"""A function that returns what a network's caches are to do. It is given a reaction that has only
the user's choices: the eviction policy, the admission filter and the local share."""


def hash_routing(network: Network, chosen: Reaction, variant: str = "") -> Reaction:
    """Send each name's requests by way of one cache, its home (Saino et al. 2013)."""
    return replace(chosen, homes=homes.even(network), local_share=0, variant=variant)


def edge_hash(network: Network, chosen: Reaction) -> Reaction:
    """Use hash routing, and also keep local copies in part of the first cache, as CDNs do."""
    admission = "edge" if chosen.local_share else "none"
    return replace(chosen, admission=admission, homes=homes.even(network))


def hash_on_path(network: Network, chosen: Reaction) -> Reaction:
    """Use hash routing, and also keep local copies in part of every cache on the way."""
    admission = "lce" if chosen.local_share else "none"
    return replace(chosen, admission=admission, homes=homes.even(network))


def partition(network: Network, chosen: Reaction) -> Reaction:
    """Send each node's requests to its nearest cache, and on from there to the origin."""
    delay_ms = network.paths.delay_ms
    names = network.names
    spread = {
        names[node]: ((names[cache], 1.0),)
        for node, caches in enumerate(network.caches_by_distance.tolist())
        for cache in caches[:1]
        if np.isfinite(delay_ms[node, cache]) and not network.nodes[node].prefix
    }
    return replace(chosen, admission="partition", spread=spread, local_share=0)


def path_replication(_: Network, chosen: Reaction) -> Reaction:
    """Let every cache on the way keep the objects that save it most delay.

    This is the greedy path replication of Ioannidis and Yeh (2016).
    """
    return replace(chosen, admission="lce", eviction="saved-delay", local_share=0)


def nearest_replica(_: Network, chosen: Reaction) -> Reaction:
    """Send each request to the nearest copy, wherever that is at the moment."""
    return replace(chosen, nearest=True, local_share=0)


SCHEMES: dict[str, Scheme] = {
    "hash-routing": hash_routing,
    "edge-hash": edge_hash,
    "hash-on-path": hash_on_path,
    "partition": partition,
    "path-replication": path_replication,
    "nearest-replica": nearest_replica,
    **{f"hash-{name}": partial(hash_routing, variant=name) for name in VARIANTS},
}

SIMULATOR_ONLY = (
    {f"hash-{name}": "returns Data by another path, which NDN cannot do" for name in VARIANTS}
    | {"hash-clustered": "steers a request once in each cluster, and agents steer only once"}
    | {"nearest-replica": "needs instant global knowledge"}
)
"""The strategies that no real network can run, each with the reason."""
