"""Hash routing (Saino et al. 2013), and a form of it that avoids detours.

Names are hashed into buckets, and each bucket has one cache as its *home*. Requests for a name go
by way of its home, and only the home keeps a reactive copy. The caches then act as one large cache,
at the price of a detour.
"""

import numpy as np

from forecache.model import Network, Role
from forecache.model.arrays import Floats

Homes = dict[str, tuple[str, ...]]
"""For each prefix of names, the cache that is the home of each bucket."""

_BUCKETS_PER_CACHE = 16
_BUCKETS_PER_ORIGIN = 128
_BALANCING_ROUNDS = 30


def even(network: Network) -> Homes:
    """Return homes that give each cache a share of all names, in proportion to its size."""
    if not network.caches:
        return {}
    room = np.array([network.nodes[cache].cache.amount for cache in network.caches], np.float64)
    buckets = _BUCKETS_PER_CACHE * len(room)
    owner = np.searchsorted(np.cumsum(room) / room.sum(), (np.arange(buckets) + 0.5) / buckets)
    return {"/": tuple(network.names[network.caches[cache]] for cache in owner)}


def near(
    network: Network, asking: Floats, serving: Floats, reach: float, negligible: float = 0
) -> Homes:
    """Return homes for each origin's names, mostly at caches that cost little detour.

    `asking` has the share of all requests that enters at each node, and `serving` has the share
    that is for each origin's names. A cache's share of an origin's names falls by a factor of e
    for each `reach` times the median detour, so a larger `reach` pools more caches. If no detour
    is longer than `negligible` times the way to an origin, only the caches' sizes count.

    The shares are then balanced, so that each cache's load is near its share of all the room.
    """
    origins = np.array(network.with_role(Role.ORIGIN), np.int64)
    caches = np.array(network.caches, np.int64)
    delay_ms = network.paths.delay_ms
    users = np.flatnonzero(asking)
    to_home_ms = delay_ms[np.ix_(users, caches)]
    # A cache that some users cannot reach is a poor home, but it still serves the others.
    if (is_cut_off := np.isinf(to_home_ms)).any():
        to_home_ms[is_cut_off] = 2 * delay_ms[np.isfinite(delay_ms)].max()
    # [origin, cache] Every request goes to the home, and about half go on to the origin.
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
    # With rendezvous hashing, a small change of the shares moves only a few buckets.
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
