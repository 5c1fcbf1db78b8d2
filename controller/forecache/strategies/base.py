"""The interface of a strategy, and the two simplest kinds: planned and purely reactive."""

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
    """Which setting a strategy follows, and how much its pins gain over reactive caching."""

    setting: str
    """The setting that the real network follows."""
    best_reactive: str
    """The setting with no pins that has done best in the strategy's trials."""
    gain: float | None
    """The share of the cost of `best_reactive` that `setting` has lately saved, if it is known."""


class Strategy(ABC):
    """A method of running a network's caches, which makes a plan for each slot.

    The control loop calls `start` once. At the end of each slot, it calls `observe` with that
    slot's requests and then `decide`. A strategy therefore never sees a request before it is made.
    """

    name = ""
    listens = True
    """Whether the routers' reports can change the strategy's plan."""
    simulator_only: str | None = None
    """The reason why no real network could run the strategy, or None if one can."""
    foresees = False
    """Whether the strategy's caches are told the whole trace beforehand."""

    def prepare(self) -> None:
        """Compile or load the strategy's kernels, so that its first plan is not late."""

    @abstractmethod
    def start(self, network: Network) -> Plan:
        """Return the plan for the first slot, before any request has been seen."""

    def limit_to(self, abilities: Abilities, network: Network) -> None:
        """Restrict the strategy to what the routers can do. This is called before `start`.

        Raises InputError if such routers cannot run the strategy at all.
        """
        if action := abilities.cannot(self.start(network).reaction):
            raise InputError(f"{abilities.kind} cannot run {self.name}: it cannot {action}")

    def observe(self, network: Network, slot: Observation) -> None:
        """Take in the requests of the slot that has just ended."""

    @abstractmethod
    def decide(self, network: Network, seconds_left: Callable[[], float]) -> tuple[Demand, Plan]:
        """Return the demand that is expected in the next slot, and the plan for that demand."""

    def explain(self) -> Explanation | None:
        """Return the setting in force, or None if the strategy does not choose among settings."""
        return None

    def size_of(self, name: str) -> int | None:
        """Return an object's size in bytes, or None if no earlier report gave it."""
        return None

    def forget(self, names: Sequence[str]) -> None:
        """Stop planning for these objects until they are asked for again."""

    def save(self) -> State:
        """Return what the strategy has learned, for the controller's state file."""
        return {}

    def restore(self, state: State, network: Network, moved: Ints | None) -> None:
        """Take up a state that `save` returned. This is called after `start`.

        If the network's nodes have changed, `moved` has the new index of each old node, or -1.
        """

    def resume(self, network: Network, expected: Demand, plan: Plan) -> None:
        """Take note of the saved plan, which the routers still follow after a restart.

        This is called after `restore`. `expected` lists the objects that the plan names.
        """


class Forecasting(Strategy):
    """The base of strategies whose forecast is a count of requests that fades in each slot."""

    def __init__(self, forecast: DecayedCounts, reaction: Reaction) -> None:
        self.forecast = forecast
        self.reaction = reaction

    def start(self, network: Network) -> Plan:
        return Plan(reaction=self.reaction)

    def observe(self, network: Network, slot: Observation) -> None:
        objects_held = network.objects_held(slot.demand.size_bytes)
        self.forecast.observe(slot.demand, slot.seconds, objects_held)

    def expected(self, network: Network) -> Demand:
        """Return the forecast demand, without the requests that cannot reach their origin."""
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
    """A strategy that runs a planner on decayed counts in every slot, as `--decay` asks."""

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
        expected = self.expected(network)
        self.planner.seconds_left = seconds_left
        self.planner.horizon_s = float(self.forecast.seconds[0]) or 1
        room = pinnable(network, self.reaction.share)
        plan = self.planner.plan(room, expected)
        check_plan(room, expected, plan)
        return expected, replace(plan, reaction=self.reaction)


class Fixed(Strategy):
    """A strategy that sets up reactive caching once, and never changes its plan.

    It keeps the plan even when a router is lost, because moving names to other homes would empty
    caches that still work.
    """

    listens = False

    def __init__(self, reaction: Callable[[Network], Reaction]) -> None:
        self._reaction = reaction

    def start(self, network: Network) -> Plan:
        self._plan = Plan(reaction=self._reaction(network))
        return self._plan

    def decide(self, network: Network, seconds_left: Callable[[], float]) -> tuple[Demand, Plan]:
        return Demand.from_rows(network, ()), self._plan


def pinnable(network: Network, reactive_share: float) -> Network:
    """Return the network with only the part of each cache that is left for pins."""
    return network.with_caches(
        {
            node.name: Capacity(cache.amount - round(cache.amount * reactive_share), cache.in_bytes)
            for node in network.nodes
            if (cache := node.cache).amount
        }
    )
