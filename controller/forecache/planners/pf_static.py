"""PF-Static (popularity first), a baseline of the CP-Dynamic paper."""

import numpy as np

from forecache.model import Demand, Network, Plan
from forecache.model.arrays import Ints
from forecache.planners.base import Planner, register
from forecache.planners.packing import pack_in_order
from forecache.planners.routing import routed
from forecache.planners.streams import Streams

_MAX_ROUNDS = 10


@register("pf-static")
class PopularityFirst(Planner):
    """A planner in which each cache keeps what is requested of it most (Xu et al. 2016, section 5).

    The requests that reach a cache depend on what the caches before it keep. The caches therefore
    choose again, for up to ten rounds, until no choice changes.
    """

    def plan(self, network: Network, demand: Demand) -> Plan:
        streams = Streams(network, demand)
        placement: dict[int, Ints] = {}
        for _ in range(_MAX_ROUNDS):
            before = dict(placement)
            for router in sorted(network.caches, key=streams.depth):
                asked = streams.arrivals([router])[0]
                held = pack_in_order(network.nodes[router].cache, asked, demand.size_bytes)
                placement[router] = held
                streams.absorb(router, held)
            if before and all(np.array_equal(before[r], placement[r]) for r in before):
                break
        return routed(network, demand, placement, self.routing)
