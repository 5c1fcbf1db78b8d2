"""The default strategy: certified pins where popularity lasts, and reacting for the rest."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from forecache.forecast import Learned
from forecache.model import Demand, Network, Observation, Plan, Reaction, Role, Routing
from forecache.model.arrays import Floats, Ints, State, sum_by
from forecache.planners.base import tiny_case, unhurried
from forecache.planners.certified import Certified
from forecache.replay import Pins, Replica, RouteTable
from forecache.replay.rules import home_table
from forecache.strategies import homes, miniature
from forecache.strategies.base import Strategy, pinnable
from forecache.strategies.trials import Rerun

GAP = 0.005
# Ties go to the first. Until trials have had pins to tell them apart, every pin that pays is made.
_PINNED_SHARES = (1.0, 0.85, 0.7, 0.5)
_REACH = {"near": 0.08, "wide": 0.25, "widest": 1.0}  # of the modes that use homes
_DENSE_ROWS = 1_000_000
_EVEN = "hash-routing"
_MEMORY = 0.8  # what a trial's cost is worth one slot later
_WORST = 2  # the most that a slot counts against a setting, as a multiple of the best one's cost
_MARGIN = 0.003  # by which another setting must lead
_DRIFT = 0.2  # of the origins' or users' shares, after which homes are drawn up again
# A fill must pay within so many slots, or so many requests for each object that the caches hold.
_PAYBACK_SLOTS, _PAYBACK_REQUESTS = 3, 6


class Setting(NamedTuple):
    pinned: float  # the share of each cache
    mode: str  # a reactive strategy, or a reach of homes
    eviction: str


def _settings(routing: Routing, eviction: str | None) -> list[Setting]:
    """The first is the one to start with."""
    modes = [*(_REACH if routing == Routing.ANY else ()), "lcd", "lce"]
    evictions = [eviction] if eviction else ["lru", "slru", "s3fifo"]
    with_pins = itertools.product(_PINNED_SHARES, modes, evictions[:2])
    without = itertools.product(
        [0.0],
        [*modes, *[_EVEN] * (routing == Routing.ANY), "random", "cl4m", "probcache"],
        evictions,
    )
    return [Setting(*setting) for setting in (*with_pins, *without)]


class Adaptive(Strategy):
    """Beside the real network, it runs a simulated one for each setting, and follows the best."""

    def __init__(self, routing: Routing | None = None, eviction: str | None = None) -> None:
        self.settings = _settings(routing or Routing.ANY, eviction)
        self.setting, self.costs = self.settings[0], np.zeros(len(self.settings))
        self.forecast, self.planner = Learned(), Certified(routing, gap=GAP)
        # The trials' plans are only polished, and not searched for.
        self._drafters = {share: Certified(routing, gap=1) for share in _PINNED_SHARES}
        self._replicas: list[Replica] = []
        self._homes: dict[str, homes.Homes] = {}
        self._traffic = np.zeros((2, 0))  # each node's share of the asking and of the serving
        self._homes_traffic = self._traffic
        self._homes_network: Network | None = None
        self._slot_s = 0.0
        self._trials_ready = True  # After a restart they are empty, and their first slot is unfair.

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
        small = miniature.scaled(network, miniature.factor_of(network))
        self._replicas = [Replica(small, detailed=False) for _ in self.settings]
        self._draw_up_homes(network)
        nothing = Demand.from_rows(network, ())
        self._install(small, nothing, dict.fromkeys((0.0, *_PINNED_SHARES), Plan()))
        return Plan(reaction=self._reaction(self.setting))

    def observe(self, network: Network, slot: Observation) -> None:
        demand, count = slot.demand, len(network.nodes)
        if not len(demand.obj):
            return  # A quiet slot says nothing of what is popular.
        self.forecast.observe(demand, slot.seconds, network.objects_held(demand.size_bytes))
        self._slot_s = 0.8 * (self._slot_s or slot.seconds) + 0.2 * slot.seconds
        ends, requests = (demand.node, demand.origin[demand.obj]), demand.rate_per_s * slot.seconds
        self._traffic = 0.9 * self._traffic + [sum_by(end, requests, count) for end in ends]
        rerun = Rerun.of(network, miniature.sampled_slot(slot, miniature.factor_of(network)))
        scores = np.array([rerun.cost_ms(replica) for replica in self._replicas])
        # An overloaded origin costs so much that one such slot would never be forgotten.
        scores = requests.sum() * (scores / (scores.min() or 1e-9)).clip(max=_WORST)
        self.costs = _MEMORY * self.costs + (scores if self._trials_ready else 0)
        self._trials_ready = True

    def decide(self, network: Network, seconds_left: Callable[[], float]) -> tuple[Demand, Plan]:
        held = network.objects_held(self.forecast.objects.size_bytes)
        in_bytes = any(node.cache.in_bytes for node in network.nodes)  # Small objects may crowd in.
        outlook = self.forecast.expected(round((10 if in_bytes else 2) * held) + 100)
        singly = np.arange(len(outlook.names))
        expected = outlook.demand(singly, singly, _DENSE_ROWS)
        expected = expected.select(expected.reachable(network))
        self._choose()
        self._draw_up_homes(network)
        horizon_s = _PAYBACK_REQUESTS * held / (self.forecast.pace_per_s or 1)
        horizon_s = max(horizon_s, _PAYBACK_SLOTS * self._slot_s) or 1.0

        def plan_with(planner: Certified, pinned: float, caches: Network, demand: Demand) -> Plan:
            planner.seconds_left, planner.horizon_s = seconds_left, horizon_s
            return planner.plan(pinnable(caches, 1 - pinned), demand) if pinned else Plan()

        factor = miniature.factor_of(network)
        small, sample = miniature.scaled(network, factor), miniature.sampled(expected, factor)
        drafts = {
            share: plan_with(planner, share, small, sample)
            for share, planner in self._drafters.items()
        }
        self._install(small, sample, {0.0: Plan(), **drafts})
        plan = plan_with(self.planner, self.setting.pinned, network, expected)
        reaction = self._reaction(self.setting)
        pins, table = Pins.of(network, expected, plan), home_table(network, reaction.homes)
        return expected, replace(
            plan,
            routes=homes.shielded(network, expected, pins, plan.routes, table),
            # Requests for their homes are steered too, and a meter could not tell them apart.
            reserved_mbps={} if reaction.homes else plan.reserved_mbps,
            reaction=reaction,
            lower_bound_ms=None,  # It bounds the pins alone, on only the popular objects.
        )

    def size_of(self, name: str) -> int | None:
        return self.forecast.size_of(name)

    def forget(self, names: Sequence[str]) -> None:
        self.forecast.forget(names)

    def _choose(self) -> None:
        # Homes take no account of links' capacities.
        barred = [self.planner.limited and setting.mode in self._homes for setting in self.settings]
        costs = np.where(barred, np.inf, self.costs)
        if costs.min() < costs[self.settings.index(self.setting)] * (1 - _MARGIN):
            self.setting = self.settings[int(costs.argmin())]

    def save(self) -> State:
        return {
            "learned": self.forecast.save(),
            "planners": {str(share): p.save() for share, p in self._planners().items()},
            "setting": list(self.setting),
            "costs": {
                str(tuple(s)): cost
                for s, cost in zip(self.settings, self.costs.tolist(), strict=True)
            },
            "slot_s": self._slot_s,
            "traffic": self._traffic,
            "homes_traffic": self._homes_traffic,
        }

    def restore(self, state: State, network: Network, moved: Ints | None) -> None:
        self.forecast.restore(state["learned"], network, moved)
        self._slot_s, self._trials_ready = state["slot_s"], False
        if all(str(tuple(setting)) in state["costs"] for setting in self.settings):
            self.costs = np.array([state["costs"][str(tuple(s))] for s in self.settings])
        if (setting := Setting(*state["setting"])) in self.settings:
            self.setting = setting
        if moved is None:
            for share, planner in self._planners().items():
                planner.restore(state["planners"].get(str(share), {}))
            self._traffic, self._homes_network = state["homes_traffic"], None
            self._draw_up_homes(network)  # as they were
            self._traffic = state["traffic"]

    def _planners(self) -> dict[float | None, Certified]:
        return dict([(None, self.planner), *self._drafters.items()])

    def _reaction(self, setting: Setting) -> Reaction:
        admission = "none" if setting.mode in self._homes else setting.mode
        table = self._homes.get(setting.mode, {})
        return Reaction(admission, setting.eviction, 1.0, table, report_times=True)

    def _draw_up_homes(self, network: Network) -> None:
        """Moving a home empties it, so they stay until the network or its traffic has changed."""
        shares: Floats = self._traffic / self._traffic.sum(axis=1, keepdims=True).clip(1e-300)
        old = self._homes_network
        same = old is not None and (old.nodes, old.links) == (network.nodes, network.links)
        if not same:
            small = miniature.scaled(network, miniature.factor_of(network))
            for replica in self._replicas:
                replica.set_network(small)
        elif np.abs(shares - self._homes_traffic).sum(axis=1).max() / 2 < _DRIFT:
            return
        self._homes_network, self._homes_traffic = network, shares
        self._homes = {
            m: homes.near(network, shares[0], shares[1], reach) for m, reach in _REACH.items()
        } | {_EVEN: homes.even(network)}

    def _install(self, network: Network, expected: Demand, plans: dict[float, Plan]) -> None:
        pins = {}
        for share, plan in plans.items():
            pins[share] = Pins.of(network, expected, plan)
        tables = {mode: home_table(network, table) for mode, table in self._homes.items()}

        @cache
        def routes(share: float, mode: str | None) -> RouteTable:
            made = plans[share].routes
            if mode is not None:
                made = homes.shielded(network, expected, pins[share], made, tables[mode])
            return RouteTable.of(made)

        for (share, mode, eviction), replica in zip(self.settings, self._replicas, strict=True):
            reaction = self._reaction(Setting(share, mode, eviction))
            replica.install(pins[share], routes(share, mode if mode in tables else None), reaction)
