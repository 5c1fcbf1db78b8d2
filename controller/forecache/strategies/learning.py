"""Strategies that plan on the learned forecast, as often as its evidence calls for."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from forecache.dataplane import Pins
from forecache.forecast import ForecastParameters, Learned
from forecache.model import Demand, Network, Observation, Plan, Reaction
from forecache.model.arrays import Ints, State
from forecache.model.checks import check_plan
from forecache.planners.base import PLANNERS, Planner, tiny_case, unhurried
from forecache.planners.greedy_caching import GreedyCaching
from forecache.strategies.base import Strategy, pinnable
from forecache.strategies.hysteresis import with_fills_priced


class Learning(Strategy):
    """A strategy whose plan stands until the forecast is due for an update or the network changes.

    While the plan stands, `decide` returns the very same objects, which tells the control loop that
    there is nothing to check or to send.
    """

    def __init__(self, parameters: ForecastParameters | None = None) -> None:
        self.forecast = Learned(parameters)
        self._planned_for: Network | None = None

    def observe(self, network: Network, slot: Observation) -> None:
        self.forecast.observe(slot)

    def decide(self, network: Network, seconds_left: Callable[[], float]) -> tuple[Demand, Plan]:
        old = self._planned_for
        self._planned_for = None  # If planning fails, the next slot tries again.
        if old is None or self.forecast.is_due or not _has_same_layout(old, network):
            self._learn(network, self.forecast.update(network))
            self._decision = self._plan(network, seconds_left)
        elif self._must_plan_again(network, old):
            self._decision = self._plan(network, seconds_left)
        self._planned_for = network
        return self._decision

    def size_of(self, name: str) -> int | None:
        return self.forecast.size_of(name)

    def forget(self, names: Sequence[str]) -> None:
        self.forecast.forget(names)

    @abstractmethod
    def _learn(self, network: Network, batch: Observation | None) -> None:
        """React to an update of the forecast. `batch` has the requests that it took in, if any."""

    @abstractmethod
    def _plan(self, network: Network, seconds_left: Callable[[], float]) -> tuple[Demand, Plan]:
        """Return the demand that is expected, and a plan for it."""

    @abstractmethod
    def _must_plan_again(self, network: Network, old: Network) -> bool:
        """Return whether to plan though neither the forecast nor the layout has changed."""


class LearningPlanner(Learning):
    """A strategy that runs a planner on the learned forecast, and changes a pin only if it pays."""

    def __init__(
        self, planner: Planner, reaction: Reaction, parameters: ForecastParameters | None = None
    ) -> None:
        super().__init__(parameters)
        self.planner = planner
        self.reaction = reaction
        self._plans_since_update = 0
        self._has_moved_pins = False

    def prepare(self) -> None:
        self.planner.prepare()
        rehearse(LearningPlanner(GreedyCaching(), self.reaction))

    def start(self, network: Network) -> Plan:
        self._pins = Pins.of(network, Demand.from_rows(network, ()), Plan())
        return Plan(reaction=self.reaction)

    def resume(self, network: Network, expected: Demand, plan: Plan) -> None:
        self._pins = Pins.of(network, expected, plan)

    def save(self) -> State:
        return {"counts": self.forecast.save(), "planner": self.planner.save()}

    def restore(self, state: State, network: Network, moved: Ints | None) -> None:
        self.forecast.restore(state["counts"], network, moved)
        if moved is None:
            self.planner.restore(state["planner"])

    def _learn(self, network: Network, batch: Observation | None) -> None:
        outlook = self.forecast.expected(self._pins.key, everything=bool(network.service_rates))
        each = np.arange(len(outlook.names))
        demand = outlook.demand(each, each, self.forecast.parameters.dense_rows)
        self._expected = demand.select(demand.reachable(network))
        self._plans_since_update = 0

    def _plan(self, network: Network, seconds_left: Callable[[], float]) -> tuple[Demand, Plan]:
        planner = self.planner
        planner.seconds_left = seconds_left
        planner.horizon_s = self.forecast.horizon_s
        room = pinnable(network, self.reaction.share)
        shown = self._expected
        if not planner.prices_fills:
            held = shown.names.find_digests(self._pins.key)
            holder = self._pins.node[held >= 0]
            shown = with_fills_priced(room, shown, holder, held[held >= 0], planner.horizon_s)
        plan = planner.plan(room, shown)
        check_plan(room, shown, plan)
        pins = Pins.of(network, shown, plan)
        self._has_moved_pins = _copies(pins) != _copies(self._pins)
        self._pins = pins
        self._plans_since_update += 1
        return self._expected, replace(plan, reaction=self.reaction)

    def _must_plan_again(self, network: Network, old: Network) -> bool:
        """Return whether to run the planner again on the same forecast.

        A planner with Lagrange multipliers runs in every slot until it has settled. A plug-in
        always does, since it may count on that.
        """
        planner = self.planner
        is_settling = self._has_moved_pins and self._plans_since_update < planner.settling_slots
        is_plugin = not PLANNERS.is_built_in(planner.name)
        return is_settling or is_plugin or network.spare_mbps != old.spare_mbps


def rehearse(strategy: Strategy) -> None:
    """Run a strategy on a tiny network, which compiles or loads the hot loops that it uses."""
    network, demand = tiny_case()
    rows = len(demand.obj)
    strategy.start(network)
    for _ in range(2):
        strategy.observe(network, Observation(demand, 10, np.zeros(rows), np.ones(rows), held={}))
        strategy.decide(network, unhurried)


def _has_same_layout(one: Network, other: Network) -> bool:
    return (one.nodes, one.links, one.published) == (other.nodes, other.links, other.published)


def _copies(pins: Pins) -> set[tuple[int, int]]:
    return set(zip(pins.node.tolist(), pins.key.tolist(), strict=True))
