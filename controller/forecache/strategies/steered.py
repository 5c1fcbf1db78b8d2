"""Two baselines from papers, in which caches react and the controller only steers requests."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from forecache.forecast import DecayedCounts
from forecache.model import Demand, Network, Observation, Plan, Reaction, Routes
from forecache.planners.cp_dynamic.reservation import reserve, routing_map
from forecache.planners.cp_dynamic.stars import CORE, Star, decompose, uplinks
from forecache.planners.joint_routing import p_lru
from forecache.planners.streams import Streams
from forecache.strategies.base import Forecasting


class LruDynamic(Forecasting):
    """LRU-Dynamic, the baseline of the CP-Dynamic paper (Xu et al. 2016).

    Every cache keeps what passes through it, and reports its contents. The controller steers
    requests to those contents, by the method that makes CP-Dynamic's routing maps.
    """

    def __init__(self, forecast: DecayedCounts, reaction: Reaction) -> None:
        super().__init__(forecast, replace(reaction, report_contents=True))
        self._held: Mapping[str, Sequence[str]] = {}

    def observe(self, network: Network, slot: Observation) -> None:
        super().observe(network, slot)
        self._held = slot.held

    def decide(self, network: Network, seconds_left: Callable[[], float]) -> tuple[Demand, Plan]:
        demand = self.expected(network)
        stars = decompose(network)
        routes = []
        streams = Streams(network, demand)
        for routers in sorted(stars, key=lambda star: streams.depth(star[CORE])):
            star = Star.of(network, demand, routers, streams.arrivals(routers))
            contents = (demand.lookup(self._held.get(network.names[r], ())) for r in routers)
            held = np.array([np.isin(star.objects, objects) for objects in contents])
            routes += routing_map(star, [], held)[0]
            for member, router in enumerate(routers):
                streams.absorb(router, star.objects[held[member]])
        plan = Plan(self._held, Routes.from_table(demand.names, routes), reaction=self.reaction)
        return demand, replace(
            reserve(network, demand, plan, uplinks(network, stars)), placement={}
        )


class PLru(Forecasting):
    """p-LRU, the baseline of the paper on joint routing and caching (Dehghan et al.).

    Each user sends a share of its requests to a random cache within reach, and the rest straight
    to the origin. The best share is estimated with Che's approximation of LRU's hit rate.
    """

    def start(self, network: Network) -> Plan:
        return self._plan(network, range(len(network.nodes)), 1.0)

    def decide(self, network: Network, seconds_left: Callable[[], float]) -> tuple[Demand, Plan]:
        demand = self.expected(network)
        share = p_lru.estimate(network, demand).share
        return demand, self._plan(network, np.unique(demand.node).tolist(), round(share, 3))

    def _plan(self, network: Network, nodes: Sequence[int], share: float) -> Plan:
        spread = {}
        for node in nodes if share else ():
            if (caches := p_lru.caches_in_reach(network, node)) and not network.nodes[node].prefix:
                spread[network.names[node]] = tuple(
                    (network.names[c], share / len(caches)) for c in caches
                )
        return Plan(reaction=replace(self.reaction, spread=spread))
