"""One slot of CP-Dynamic over a whole network."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from forecache.model import Demand, Multiplier, Network, Plan, Routes, Routing
from forecache.model.arrays import Ints
from forecache.planners.base import Planner, register
from forecache.planners.cp_dynamic.placement import Placer, State
from forecache.planners.cp_dynamic.reservation import Route, reserve, routing_map
from forecache.planners.cp_dynamic.stars import CORE, Star, decompose, merge_linked, uplinks
from forecache.planners.packing import weights
from forecache.planners.routing import named
from forecache.planners.streams import Streams


@dataclass(frozen=True, eq=False)
class _Outcome:
    """What a star decided in one slot. Objects are indices into that slot's demand."""

    objects: Ints
    state: State
    routes: list[Route] = field(default_factory=list)

    def held(self, member: int) -> Ints:
        return self.objects[np.flatnonzero(self.state.held[member])]

    def renumbered(self, new_index: Ints) -> "_Outcome":
        """The same outcome in the indices of another slot, without the objects that it lacks."""
        kept = np.flatnonzero(new_index[self.objects] >= 0)
        routes = [(n, int(new_index[k]), to, p) for n, k, to, p in self.routes if new_index[k] >= 0]
        return _Outcome(new_index[self.objects[kept]], self.state.reindexed(kept), routes)


@register("cp-dynamic")
class CpDynamic(Planner):
    """Coordinated placement and dynamic request routing (Xu et al. 2016).

    `step` is the paper's theta: how far each multiplier moves toward its goal in a slot. With 0 the
    multipliers stay at 0.
    """

    default_routing = Routing.ANY
    settling_slots = 10

    def __init__(self, routing: Routing | None = None, step: float = 0.8) -> None:
        super().__init__(routing)
        self._step = step
        self._names: Sequence[str] = ()
        self._outcomes: dict[tuple[int, ...], _Outcome] = {}

    def save(self) -> dict[str, Any]:
        stars = [
            {"routers": routers, "objects": o.objects, "state": vars(o.state), "routes": o.routes}
            for routers, o in self._outcomes.items()
        ]
        return {"names": self._names, "stars": stars}

    def restore(self, state: dict[str, Any]) -> None:
        self._names = state["names"]
        self._outcomes = {
            tuple(s["routers"]): _Outcome(s["objects"], State(**s["state"]), s["routes"])
            for s in state["stars"]
        }

    def plan(self, network: Network, demand: Demand) -> Plan:
        stars, streams = decompose(network), Streams(network, demand)
        new_index = demand.lookup(self._names)
        outcomes = {s: o.renumbered(new_index) for s, o in self._outcomes.items() if s in stars}
        for routers, outcome in outcomes.items():
            _absorb(streams, routers, outcome)
        # A star's demand includes what other stars miss, so those nearest the users go first.
        for routers in sorted(stars, key=lambda star: streams.depth(star[CORE])):
            star = Star.of(network, demand, routers, streams.arrivals(routers))
            outcomes[routers] = self._plan_star(network, demand, star, outcomes.get(routers))
            _absorb(streams, routers, outcomes[routers])
        self._names, self._outcomes = demand.names, outcomes
        return reserve(network, demand, self._join(network, demand), uplinks(network, stars))

    def _plan_star(
        self, network: Network, demand: Demand, star: Star, last: _Outcome | None
    ) -> _Outcome:
        if last is None:
            state = State.empty(len(star.routers), len(star.objects))
        else:
            place = np.full(len(demand.names), -1)
            place[last.objects] = np.arange(len(last.objects))
            state = last.state.reindexed(place[star.objects])
        caches = [network.nodes[router].cache for router in star.routers]
        if self.routing == Routing.ON_PATH:
            alone = [(member,) for member in range(1, len(caches))]
            Placer(star, caches, alone, state, step=0, steering=False).sweep()
            return _Outcome(star.objects, state)
        groups = merge_linked(network, star)
        before = state.held.copy()
        Placer(star, caches, groups, state, self._step).sweep()
        candidates = [state]
        if state.uplink_price.any():
            # On scarce uplinks the most popular objects belong at the edge, but no common router
            # gains by taking one while the core has it. So also try starting from the edge.
            candidates.append(State.empty(*before.shape))
            placer = Placer(star, caches, groups, candidates[-1], step=1)
            placer.place_commons()
            placer.sweep()
            # Prices that are still moving can overshoot, and the last placement may be better.
            used = (
                weights(c, star.size_bytes) @ held for c, held in zip(caches, before, strict=True)
            )
            if all(amount <= cache.amount for amount, cache in zip(used, caches, strict=True)):
                candidates.append(replace(state, held=before))
        mapped = [(*routing_map(star, groups, each.held), each) for each in candidates]
        routes, _, best = max(mapped, key=lambda outcome: outcome[1])
        return _Outcome(star.objects, best, routes)

    def _join(self, network: Network, demand: Demand) -> Plan:
        outcomes = self._outcomes
        placement = {r: o.held(m) for star, o in outcomes.items() for m, r in enumerate(star)}
        return Plan(
            named(network, demand, placement),
            Routes.from_table(demand.names, [r for o in outcomes.values() for r in o.routes]),
            multipliers={
                name: Multiplier.of(getattr(o.state, name) for o in outcomes.values())
                for name in ("peer_saving", "peer_reward", "uplink_price")
            },
        )


def _absorb(streams: Streams, routers: Sequence[int], outcome: _Outcome) -> None:
    steered: dict[int, dict[int, float]] = {router: defaultdict(float) for router in routers}
    for router, obj, _, probability in outcome.routes:
        steered[router][obj] += probability
    for member, router in enumerate(routers):
        streams.absorb(router, outcome.held(member), steered[router])
