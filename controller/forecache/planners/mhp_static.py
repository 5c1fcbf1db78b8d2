"""MHP-Static, a baseline of the CP-Dynamic paper that aims at a high hit rate in each star."""

import numpy as np

from forecache.model import Capacity, Demand, Network, Plan
from forecache.model.arrays import Floats, Ints
from forecache.planners.base import Planner, register
from forecache.planners.cp_dynamic.stars import CORE, decompose
from forecache.planners.packing import coarse, pack_in_order, weights
from forecache.planners.routing import routed
from forecache.planners.streams import Streams

LOCAL_SHARE = 0.6
"""The share of each cache that is used for the objects most requested at that cache."""


@register("mhp-static")
class MaximumHit(Planner):
    """A planner that splits each cache into a local and a shared part (Xu et al. 2016, section 5).

    The local part keeps the objects that are requested of that cache most. The shared parts of a
    star's caches together hold one copy each of the most popular remaining objects. The stars are
    those of `cp_dynamic`.
    """

    def plan(self, network: Network, demand: Demand) -> Plan:
        streams = Streams(network, demand)
        placement = dict[int, Ints]()
        for star in sorted(decompose(network), key=lambda star: streams.depth(star[CORE])):
            popularity = streams.arrivals(star).sum(axis=0)
            asked = {}
            for router in sorted(star, key=streams.depth):
                cache = network.nodes[router].cache
                asked[router] = streams.arrivals([router])[0]
                local = Capacity(round(LOCAL_SHARE * cache.amount), cache.in_bytes)
                placement[router] = pack_in_order(local, asked[router], demand.size_bytes)
                streams.absorb(router, placement[router])
                popularity[placement[router]] = 0
            for router, shared in _share_out(network, demand, placement, asked, popularity).items():
                placement[router] = np.concatenate([placement[router], np.array(shared, np.int64)])
                streams.absorb(router, placement[router])
        return routed(network, demand, placement, self.routing)


def _share_out(
    network: Network,
    demand: Demand,
    local: dict[int, Ints],
    asked: dict[int, Floats],
    popularity: Floats,
) -> dict[int, list[int]]:
    """Return the objects for the shared part of each cache in one star.

    The objects are taken in order of `popularity`. Each goes to the router that is asked for it
    most, among those that still have room.
    """
    size = {r: weights(network.nodes[r].cache, demand.size_bytes) for r in asked}
    room = {r: network.nodes[r].cache.amount - size[r][local[r]].sum() for r in asked}
    shared: dict[int, list[int]] = {router: [] for router in asked}
    order = np.argsort(-coarse(popularity), kind="stable")
    for obj in order[popularity[order] > 0].tolist():
        if not any(room.values()):
            break
        if fitting := [router for router in asked if size[router][obj] <= room[router]]:
            router = fitting[int(np.argmax(coarse(np.array([asked[r][obj] for r in fitting]))))]
            shared[router].append(obj)
            room[router] -= size[router][obj]
    return shared
