"""The interface of a strategy, and its two plain kinds: planned, and purely reactive."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from forecache.forecast import DecayedCounts
from forecache.model import (
    Abilities,
    Capacity,
    Demand,
    InputError,
    Network,
    Observation,
    Plan,
    Reaction,
)
from forecache.model.arrays import Ints, State
from forecache.model.checks import check_plan
from forecache.planners import Planner


@dataclass(frozen=True)
class Explanation:
    setting: str  # the one that it follows
    best_reactive: str  # the setting with no pins whose trials have done best
    gain: float | None  # by how much the first has lately beaten the second, as a share of its cost


class Strategy(ABC):
    """It sees each slot only when that is over."""

    name = ""
    listens = True  # whether reports can change its plan
    simulator_only: str | None = None  # why no real network could run it
    foresees = False  # whether its caches are told the trace beforehand

    def prepare(self) -> None:
        """Compile or load its hot loops."""

    @abstractmethod
    def start(self, network: Network) -> Plan:
        """The plan for the first slot."""

    def limit_to(self, abilities: Abilities, network: Network) -> None:
        """Before it starts: keep to what the routers can do, or raise InputError."""
        if action := abilities.cannot(self.start(network).reaction):
            raise InputError(f"{abilities.kind} cannot run {self.name}: it cannot {action}")

    def observe(self, network: Network, slot: Observation) -> None:
        pass

    @abstractmethod
    def decide(self, network: Network, seconds_left: Callable[[], float]) -> tuple[Demand, Plan]:
        """The demand that it expects, and the plan for that."""

    def explain(self) -> Explanation | None:
        """If it chooses among settings."""
        return None

    def size_of(self, name: str) -> int | None:
        """An object's size in bytes, if an earlier report gave it."""
        return None

    def forget(self, names: Sequence[str]) -> None:
        """These objects are not to be planned for, until they are asked for again."""

    def save(self) -> State:
        return {}

    def restore(self, state: State, network: Network, moved: Ints | None) -> None:
        """It follows `start`. If the nodes have changed, `moved` has their new places, or -1."""

    def resume(self, network: Network, expected: Demand, plan: Plan) -> None:
        """Follows `restore` if the saved plan is still in force. `expected` has its objects."""


class Forecasting(Strategy):
    """One that expects what decayed counts say."""

    def __init__(self, forecast: DecayedCounts, reaction: Reaction) -> None:
        self.forecast, self.reaction = forecast, reaction

    def start(self, network: Network) -> Plan:
        return Plan(reaction=self.reaction)

    def observe(self, network: Network, slot: Observation) -> None:
        objects_held = network.objects_held(slot.demand.size_bytes)
        self.forecast.observe(slot.demand, slot.seconds, objects_held)

    def expected(self, network: Network) -> Demand:
        expected = self.forecast.expected()
        return expected.select(expected.reachable(network))

    def size_of(self, name: str) -> int | None:
        return self.forecast.size_of(name)

    def forget(self, names: Sequence[str]) -> None:
        self.forecast.forget(names)

    def save(self) -> State:
        return {"counts": self.forecast.save()}

    def restore(self, state: State, network: Network, moved: Ints | None) -> None:
        self.forecast.restore(state["counts"], network, moved)


class Planned(Forecasting):
    """Runs a planner on decayed counts in every slot, with the room that the reaction leaves."""

    def __init__(self, planner: Planner, forecast: DecayedCounts, reaction: Reaction) -> None:
        super().__init__(forecast, reaction)
        self.planner = planner

    def prepare(self) -> None:
        self.planner.prepare()

    def save(self) -> State:
        return super().save() | {"planner": self.planner.save()}

    def restore(self, state: State, network: Network, moved: Ints | None) -> None:
        super().restore(state, network, moved)
        if moved is None:
            self.planner.restore(state["planner"])

    def decide(self, network: Network, seconds_left: Callable[[], float]) -> tuple[Demand, Plan]:
        expected, planner = self.expected(network), self.planner
        planner.seconds_left, planner.horizon_s = seconds_left, float(self.forecast.seconds[0]) or 1
        room = pinnable(network, self.reaction.share)
        check_plan(room, expected, plan := planner.plan(room, expected))
        return expected, replace(plan, reaction=self.reaction)


class Fixed(Strategy):
    """Caches react, and nothing is planned."""

    listens = False

    def __init__(self, reaction: Callable[[Network], Reaction]) -> None:
        self._reaction = reaction

    def start(self, network: Network) -> Plan:
        self._plan = Plan(reaction=self._reaction(network))
        return self._plan

    def decide(self, network: Network, seconds_left: Callable[[], float]) -> tuple[Demand, Plan]:
        return Demand.from_rows(network, ()), self._plan  # A router that is lost moves no home.


def pinnable(network: Network, reactive_share: float) -> Network:
    """The network with only the part of each cache that is left for pins."""
    return network.with_caches(
        {
            node.name: Capacity(cache.amount - round(cache.amount * reactive_share), cache.in_bytes)
            for node in network.nodes
            if (cache := node.cache).amount
        }
    )
