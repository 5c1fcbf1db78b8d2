"""The default strategy: certified pins where popularity lasts, and reacting for the rest."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from forecache.dataplane.rules import home_table
from forecache.forecast import Learned
from forecache.model import (
    Abilities,
    Demand,
    Network,
    Objective,
    Observation,
    Plan,
    Reaction,
    Role,
    Routing,
)
from forecache.model.arrays import Bools, Floats, Ints, State, sum_by
from forecache.planners.base import tiny_case, unhurried
from forecache.planners.certified import Certified
from forecache.strategies import homes
from forecache.strategies.adaptive.pinning import Pinned, Terms
from forecache.strategies.adaptive.settings import EVEN, REACH, SIZE_AWARE, Setting, all_settings
from forecache.strategies.adaptive.trials import Trials
from forecache.strategies.base import Explanation, Strategy

GAP = 0.005
_DRIFT = 0.2  # of the origins' or users' shares, after which homes are drawn up again
# A fill must pay within so many slots, or so many requests for each object that the caches hold.
_PAYBACK_SLOTS, _PAYBACK_REQUESTS = 3, 6
_MUCH_TRAFFIC = 0.3  # saved by the caches, net of fills. With less, a fill must pay sooner.
_CROWDING = 3  # Caches of bytes keep small objects, and so more than the mean size suggests.
_DENSE_ROWS = 1_000_000
_GROUPS_PER_CACHE = 32
_WORK_PER_REQUEST, _LEAST_WORK = 5000, 2e8


class Adaptive(Strategy):
    """Beside the real network, it runs a simulated one for each setting, and follows the best."""

    def __init__(
        self,
        routing: Routing | None = None,
        eviction: str | None = None,
        objective: Objective = Objective.LATENCY,
        base: Reaction | None = None,
    ) -> None:
        """`base` has the user's choices for every setting, such as a limit on fills."""
        self.settings = all_settings(routing or Routing.ANY, eviction, objective)
        self.setting, self._base = self.settings[0], base or Reaction()
        self.trials = Trials(self.settings, routing, objective, self._base)
        self.forecast, self.planner = Learned(), Certified(routing, objective, GAP)
        self._counts_misses = objective == Objective.HIT_RATE and eviction is None
        self._choices, self._foresees_homes = (routing, eviction, objective), True
        self._homes: dict[str, homes.Homes] = {}
        self._traffic = np.zeros((2, 0))  # each node's share of the asking and of the serving
        self._homes_traffic = self._traffic
        self._homes_network: Network | None = None
        self._slot_s = self._pinned_share = 0.0

    def limit_to(self, abilities: Abilities, network: Network) -> None:
        routing, eviction, objective = self._choices
        no_homes: dict[str, homes.Homes] = {kind: {} for kind in (*REACH, EVEN)}
        settings = [
            setting
            for policy in ([eviction] if eviction else abilities.evictions)
            for setting in all_settings(routing or Routing.ANY, policy, objective)
            if not abilities.cannot(setting.reaction(no_homes, self._base))
        ]
        if settings:
            self.settings, self.setting = settings, settings[0]
            self.trials = Trials(settings, routing, objective, self._base)
        self._counts_misses &= any(setting.eviction in SIZE_AWARE for setting in settings)
        self._foresees_homes = not abilities.own_hash
        super().limit_to(abilities, network)

    def prepare(self) -> None:
        self.planner.prepare()
        network, demand = tiny_case()
        twin, times = Adaptive(), (np.zeros(len(demand.obj)), np.ones(len(demand.obj)))
        twin.start(network)
        for _ in range(3):
            twin.observe(network, Observation(demand, 10, *times, {}))
            twin.decide(network, unhurried)

    def start(self, network: Network) -> Plan:
        roles = [[node.role == role for node in network.nodes] for role in (Role.USER, Role.ORIGIN)]
        self._traffic = np.array(roles) * 1e-6
        self._draw_up_homes(network)
        return Plan(reaction=self.setting.reaction(self._homes, self._base))

    def observe(self, network: Network, slot: Observation) -> None:
        demand, count = slot.demand, len(network.nodes)
        if not len(demand.obj):
            return  # A quiet slot says nothing of what is popular.
        held = network.objects_held(demand.size_bytes)
        self.forecast.observe(demand, slot.seconds, held, (slot.first_at, slot.last_at))
        self._slot_s = 0.8 * (self._slot_s or slot.seconds) + 0.2 * slot.seconds
        ends, requests = (demand.node, demand.origin[demand.obj]), demand.rate_per_s * slot.seconds
        self._traffic = 0.9 * self._traffic + [sum_by(end, requests, count) for end in ends]
        self.trials.run(network, slot, self._homes)

    def decide(self, network: Network, seconds_left: Callable[[], float]) -> tuple[Demand, Plan]:
        held = network.objects_held(self.forecast.objects.size_bytes)
        in_bytes = any(node.cache.in_bytes for node in network.nodes)  # Small objects may crowd in.
        place = self.trials.best(
            self.settings.index(self.setting), self._pinned_share, self._barred(in_bytes)
        )
        self.setting = self.settings[place]
        self.trials.choose_running(place, self._barred(in_bytes))
        self._draw_up_homes(network)
        saved, most_patience = self.trials.traffic_saved(place), self.trials.caution.patience
        patience = float(np.interp(saved, (0, _MUCH_TRAFFIC), (1, most_patience)))
        horizon_s = patience * _PAYBACK_REQUESTS * held * (_CROWDING if in_bytes else 1)
        horizon_s /= self.forecast.pace_per_s or 1
        horizon_s = max(horizon_s, _PAYBACK_SLOTS * self._slot_s) or 1.0
        outlook = self.forecast.expected(round((10 if in_bytes else 2) * held) + 100, 1 / horizon_s)
        most_work = _WORK_PER_REQUEST * self.forecast.pace_per_s * self._slot_s + _LEAST_WORK
        terms = Terms(horizon_s, seconds_left, _DENSE_ROWS, _GROUPS_PER_CACHE, most_work)
        self.trials.plan(network, outlook, self._homes, terms)
        pinned = Pinned.planned(self.planner, network, self.setting.pinned, outlook, terms)
        self._pinned_share = pinned.share
        reaction = self.setting.given(pinned.leaves_room).reaction(self._homes, self._base)
        return pinned.groups.members, replace(
            pinned.plan,
            placement=pinned.placement(),
            routes=pinned.routes(home_table(network, reaction.homes), self._foresees_homes),
            # Requests for their homes are steered too, and a meter could not tell them apart.
            reserved_mbps={} if reaction.homes else pinned.plan.reserved_mbps,
            reaction=reaction,
            lower_bound_ms=None,  # It bounds the pins alone, on only the popular objects.
        )

    def explain(self) -> Explanation:
        rival, gain = self.trials.gain_over_reactive(self.settings.index(self.setting))
        return Explanation(str(self.setting), str(self.settings[rival]), gain)

    def size_of(self, name: str) -> int | None:
        return self.forecast.size_of(name)

    def forget(self, names: Sequence[str]) -> None:
        self.forecast.forget(names)

    def _barred(self, in_bytes: bool) -> Bools:
        """[setting] Homes take no account of links' capacities.

        And in caches of bytes, the fewest misses come of keeping small objects.
        """
        by_size = in_bytes and self._counts_misses
        return np.array(
            [
                (self.planner.limited and bool(each.homes))
                or (by_size and each.eviction not in SIZE_AWARE)
                for each in self.settings
            ]
        )

    def save(self) -> State:
        return self.trials.save() | {
            "learned": self.forecast.save(),
            "planners": {str(share): p.save() for share, p in self._planners().items()},
            "setting": list(self.setting),
            "slot_s": self._slot_s,
            "pinned_share": self._pinned_share,
            "traffic": self._traffic,
            "homes_traffic": self._homes_traffic,
        }

    def restore(self, state: State, network: Network, moved: Ints | None) -> None:
        self.forecast.restore(state["learned"], network, moved)
        self.trials.restore(state)
        self._slot_s = state["slot_s"]
        self._pinned_share = state.get("pinned_share", 0.0)
        if (setting := Setting(*state["setting"])) in self.settings:
            self.setting = setting
        if moved is None:
            for share, planner in self._planners().items():
                planner.restore(state["planners"].get(str(share), {}))
            self._traffic, self._homes_network = state["homes_traffic"], None
            self._draw_up_homes(network)  # as they were
            self._traffic = state["traffic"]

    def _planners(self) -> dict[float | None, Certified]:
        return dict([(None, self.planner), *self.trials.drafters.items()])

    def _draw_up_homes(self, network: Network) -> None:
        """Moving a home empties it, so they stay until the network or its traffic has changed."""
        shares: Floats = self._traffic / self._traffic.sum(axis=1, keepdims=True).clip(1e-300)
        old = self._homes_network
        same = old is not None and (old.nodes, old.links) == (network.nodes, network.links)
        if same and np.abs(shares - self._homes_traffic).sum(axis=1).max() / 2 < _DRIFT:
            return
        self._homes_network, self._homes_traffic = network, shares
        self._homes = {
            m: homes.near(network, shares[0], shares[1], reach) for m, reach in REACH.items()
        } | {EVEN: homes.even(network)}
