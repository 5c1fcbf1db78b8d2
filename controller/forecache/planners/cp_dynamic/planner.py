"""The planner `cp-dynamic`, which plans each star in turn and joins the results."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from forecache.model import Demand, Multiplier, Network, Plan, Routes, Routing
from forecache.model.arrays import Ints
from forecache.planners.base import Planner, register
from forecache.planners.cp_dynamic.placement import StarPlacer, StarState
from forecache.planners.cp_dynamic.reservation import Route, reserve, routing_map
from forecache.planners.cp_dynamic.stars import CORE, Star, decompose, merge_linked, uplinks
from forecache.planners.packing import weights
from forecache.planners.routing import named
from forecache.planners.streams import Streams


@dataclass(frozen=True, eq=False)
class _StarDecision:
    """The placement and the routes that one star chose in one slot.

    `objects` has the index in that slot's demand of each object in `state`.
    """

    objects: Ints
    state: StarState
    routes: list[Route] = field(default_factory=list)

    def held(self, member: int) -> Ints:
        return self.objects[np.flatnonzero(self.state.held[member])]

    def renumbered(self, new_index: Ints) -> "_StarDecision":
        """Return this decision with each object at its `new_index`, and without those at -1."""
        kept = np.flatnonzero(new_index[self.objects] >= 0)
        routes = [(n, int(new_index[k]), to, p) for n, k, to, p in self.routes if new_index[k] >= 0]
        return _StarDecision(new_index[self.objects[kept]], self.state.reindexed(kept), routes)


@register("cp-dynamic")
class CpDynamic(Planner):
    """Coordinated content placement and dynamic request routing (Xu et al. 2016).

    `step` is the paper's theta: the share of the way to its goal that each multiplier moves in one
    slot. With a step of 0, the multipliers stay at 0.
    """

    default_routing = Routing.ANY
    settling_slots = 10

    def __init__(self, routing: Routing | None = None, step: float = 0.8) -> None:
        super().__init__(routing)
        self._step = step
        self._names: Sequence[str] = ()
        self._decisions: dict[tuple[int, ...], _StarDecision] = {}

    def save(self) -> dict[str, Any]:
        stars = [
            {"routers": routers, "objects": o.objects, "state": vars(o.state), "routes": o.routes}
            for routers, o in self._decisions.items()
        ]
        return {"names": self._names, "stars": stars}

    def restore(self, state: dict[str, Any]) -> None:
        self._names = state["names"]
        self._decisions = {
            tuple(s["routers"]): _StarDecision(s["objects"], StarState(**s["state"]), s["routes"])
            for s in state["stars"]
        }

    def plan(self, network: Network, demand: Demand) -> Plan:
        stars = decompose(network)
        streams = Streams(network, demand)
        new_index = demand.lookup(self._names)
        decisions = {s: o.renumbered(new_index) for s, o in self._decisions.items() if s in stars}
        for routers, decision in decisions.items():
            _absorb(streams, routers, decision)
        # A star's demand includes what other stars miss, so those nearest the users go first.
        for routers in sorted(stars, key=lambda star: streams.depth(star[CORE])):
            star = Star.of(network, demand, routers, streams.arrivals(routers))
            decisions[routers] = self._plan_star(network, demand, star, decisions.get(routers))
            _absorb(streams, routers, decisions[routers])
        self._names = demand.names
        self._decisions = decisions
        return reserve(network, demand, self._join(network, demand), uplinks(network, stars))

    def _plan_star(
        self, network: Network, demand: Demand, star: Star, last: _StarDecision | None
    ) -> _StarDecision:
        """Choose one star's placement and routes, starting from its `last` decision if any."""
        if last is None:
            state = StarState.empty(len(star.routers), len(star.objects))
        else:
            place = np.full(len(demand.names), -1)
            place[last.objects] = np.arange(len(last.objects))
            state = last.state.reindexed(place[star.objects])
        caches = [network.nodes[router].cache for router in star.routers]
        if self.routing == Routing.ON_PATH:
            alone = [(member,) for member in range(1, len(caches))]
            StarPlacer(star, caches, alone, state, step=0, steering=False).sweep()
            return _StarDecision(star.objects, state)
        groups = merge_linked(network, star)
        before = state.held.copy()
        StarPlacer(star, caches, groups, state, self._step).sweep()
        candidates = [state]
        if state.uplink_price.any():
            # When uplinks are full, routers can share little, so each should hold its own most
            # popular objects. But a common router will not take an object that the core already
            # has. So make a second candidate, in which the common routers choose before the core.
            candidates.append(StarState.empty(*before.shape))
            placer = StarPlacer(star, caches, groups, candidates[-1], step=1)
            placer.place_commons()
            placer.sweep()
            # Prices that are still moving can overshoot, and the last placement may be better.
            used = (
                weights(c, star.size_bytes) @ held for c, held in zip(caches, before, strict=True)
            )
            if all(amount <= cache.amount for amount, cache in zip(used, caches, strict=True)):
                candidates.append(replace(state, held=before))
        mapped = [(*routing_map(star, groups, each.held), each) for each in candidates]
        routes, _, best = max(mapped, key=lambda each: each[1])  # by the cost that is saved
        return _StarDecision(star.objects, best, routes)

    def _join(self, network: Network, demand: Demand) -> Plan:
        """Return one plan that holds the decisions of all the stars."""
        decisions = self._decisions
        placement = {r: o.held(m) for star, o in decisions.items() for m, r in enumerate(star)}
        return Plan(
            named(network, demand, placement),
            Routes.from_table(demand.names, [r for o in decisions.values() for r in o.routes]),
            multipliers={
                name: Multiplier.of(getattr(o.state, name) for o in decisions.values())
                for name in ("peer_saving", "peer_reward", "uplink_price")
            },
        )


def _absorb(streams: Streams, routers: Sequence[int], decision: _StarDecision) -> None:
    """Remove from the streams the requests that a star's routers serve or steer."""
    steered: dict[int, dict[int, float]] = {router: defaultdict(float) for router in routers}
    for router, obj, _, probability in decision.routes:
        steered[router][obj] += probability
    for member, router in enumerate(routers):
        streams.absorb(router, decision.held(member), steered[router])
