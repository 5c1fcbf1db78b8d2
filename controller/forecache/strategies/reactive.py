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
"""It completes a reaction that has the user's choices of eviction, filter and local share."""


def hash_routing(network: Network, chosen: Reaction, variant: str = "") -> Reaction:
    """Each name has one home, which its requests go by way of (Saino et al. 2013)."""
    return replace(chosen, homes=homes.even(network), local_share=0, variant=variant)


def edge_hash(network: Network, chosen: Reaction) -> Reaction:
    """Hash routing, behind local copies in a share of the first cache, as in a CDN."""
    admission = "edge" if chosen.local_share else "none"
    return replace(chosen, admission=admission, homes=homes.even(network))


def hash_on_path(network: Network, chosen: Reaction) -> Reaction:
    """Hash routing, with local copies in a share of every cache on the way."""
    admission = "lce" if chosen.local_share else "none"
    return replace(chosen, admission=admission, homes=homes.even(network))


def partition(network: Network, chosen: Reaction) -> Reaction:
    """Each node's requests go to its nearest cache, and on from there to the origin."""
    delay_ms, names = network.paths.delay_ms, network.names
    spread = {
        names[node]: ((names[cache], 1.0),)
        for node, caches in enumerate(network.caches_by_distance.tolist())
        for cache in caches[:1]
        if np.isfinite(delay_ms[node, cache]) and not network.nodes[node].prefix
    }
    return replace(chosen, admission="partition", spread=spread, local_share=0)


def path_replication(_: Network, chosen: Reaction) -> Reaction:
    """Greedy path replication (Ioannidis and Yeh 2016): every cache keeps what saves it most."""
    return replace(chosen, admission="lce", eviction="saved-delay", local_share=0)


def nearest_replica(_: Network, chosen: Reaction) -> Reaction:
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
"""With the reason."""
