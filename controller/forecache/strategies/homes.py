"""Hash routing (Saino et al. 2013), and a form of it that avoids detours.

Names are hashed into buckets. A bucket's *home* is the one cache that keeps its names reactively:
their requests go by way of it.
"""

import numpy as np

from forecache.model import Network, Role
from forecache.model.arrays import Floats

Homes = dict[str, tuple[str, ...]]

_BUCKETS_PER_CACHE = 16
_BUCKETS_PER_ORIGIN = 128
_BALANCING_ROUNDS = 30


def even(network: Network) -> Homes:
    """Hash routing (Saino et al. 2013): each cache has a share of all names, by its size."""
    if not network.caches:
        return {}
    room = np.array([network.nodes[cache].cache.amount for cache in network.caches], np.float64)
    buckets = _BUCKETS_PER_CACHE * len(room)
    owner = np.searchsorted(np.cumsum(room) / room.sum(), (np.arange(buckets) + 0.5) / buckets)
    return {"/": tuple(network.names[network.caches[cache]] for cache in owner)}


def near(
    network: Network, asking: Floats, serving: Floats, reach: float, negligible: float = 0
) -> Homes:
    """Homes that cost little detour. With more `reach`, more caches share an origin's names.

    `asking` and `serving` are each node's share of the requests that enter and that it holds.
    `reach` is a share of the median detour. If no detour is more than the share `negligible` of
    the way to an origin, the caches share the names by their sizes alone.
    """
    origins = np.array(network.with_role(Role.ORIGIN), np.int64)
    caches = np.array(network.caches, np.int64)
    delay_ms, users = network.paths.delay_ms, np.flatnonzero(asking)
    to_home_ms = delay_ms[np.ix_(users, caches)]
    # A cache that some users cannot reach is a poor home, but it still serves the others.
    if (is_cut_off := np.isinf(to_home_ms)).any():
        to_home_ms[is_cut_off] = 2 * delay_ms[np.isfinite(delay_ms)].max()
    # A request goes to the home, and about half go on to the origin.
    cost = asking[users] @ to_home_ms + delay_ms[np.ix_(origins, caches)] / 2
    usable = np.flatnonzero(np.isfinite(cost).any(axis=1))
    if not len(usable):
        return {}
    extra = cost[usable] - cost[usable].min(axis=1, keepdims=True)
    typical = np.median(extra[np.isfinite(extra)]) or 1.0
    room = np.array([network.nodes[cache].cache.amount for cache in caches], np.float64)
    to_origin_ms = delay_ms[np.ix_(users, origins)]
    to_origin_ms = to_origin_ms[np.isfinite(to_origin_ms)]
    miss_ms = to_origin_ms.mean() if len(to_origin_ms) else 0
    is_finite = np.isfinite(extra)
    if extra[is_finite].max() <= negligible * miss_ms:
        extra[is_finite] = 0
    preference = room * np.exp(-extra / (reach * typical))
    load = serving[origins][usable] + 1e-6
    share = preference
    for _ in range(_BALANCING_ROUNDS):  # A cache with more than its share of load gets less.
        share = share / share.sum(axis=1, keepdims=True)
        load_ratio = (load @ share / load.sum()) / (room / room.sum())
        share = np.sqrt(share * preference / (load_ratio + 1e-3))
    # Rendezvous hashing: when shares move a little, few buckets do.
    rendezvous_hash = np.random.default_rng(0).exponential(
        size=(len(network.nodes), _BUCKETS_PER_ORIGIN)
    )
    return {
        network.nodes[origins[origin]].prefix or "": tuple(
            network.names[cache]
            for cache in caches[(row[:, None] / rendezvous_hash[caches]).argmax(axis=0)]
        )
        for origin, row in zip(usable, share, strict=True)
    }
