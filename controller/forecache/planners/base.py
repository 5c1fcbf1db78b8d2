"""The interface that every planner has, and the registry of their names."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, TypeVar

from forecache.errors import unknown
from forecache.model import Capacity, Demand, InputError, Link, Network, Node, Plan, Role, Routing


def unhurried() -> float:
    return math.inf


class Planner(ABC):
    """One instance plans one network, slot after slot, and may remember what it learnt."""

    name: ClassVar[str] = ""  # set by `register`
    default_routing: ClassVar[Routing] = Routing.ON_PATH
    settling_slots: ClassVar[int] = 1
    """How many slots of unchanged demand the planner needs to reach its best plan."""

    def __init__(self, routing: Routing | None = None) -> None:
        self.routing = routing or self.default_routing
        # Whoever runs the planner may set these two. A planner is free to ignore them.
        self.seconds_left: Callable[[], float] = unhurried  # until the plan is due
        self.horizon_s = math.inf  # the time within which a fill has to pay for itself

    @abstractmethod
    def plan(self, network: Network, demand: Demand) -> Plan:
        """The plan for the next slot, in which `demand` is expected."""

    def prepare(self) -> None:
        """Compile or load this kind of planner's hot loops, by planning a tiny network."""
        nodes = (
            Node("u", Role.USER),
            Node("r", cache=Capacity(1)),
            Node("o", Role.ORIGIN, prefix="/"),
        )
        network = Network(nodes, (Link("u", "r", 1), Link("r", "o", 1)))
        demand = Demand.from_rows(network, [("u", "/a", 2), ("u", "/b", 1)])
        copy.deepcopy(self).settle(network, demand, 2)

    def settle(self, network: Network, demand: Demand, slots: int | None = None) -> Plan:
        """The plan after some slots of the same demand."""
        for _ in range((slots or self.settling_slots) - 1):
            self.plan(network, demand)
        return self.plan(network, demand)


P = TypeVar("P", bound=type[Planner])
_PLANNERS: dict[str, type[Planner]] = {}


def register(name: str) -> Callable[[P], P]:
    def add(planner: P) -> P:
        _PLANNERS[name], planner.name = planner, name
        return planner

    return add


def names() -> list[str]:
    return sorted(_PLANNERS)


def create(name: str, routing: Routing | None = None) -> Planner:
    if name not in _PLANNERS:
        raise InputError(unknown("planner", name, names()))
    return _PLANNERS[name](routing)
