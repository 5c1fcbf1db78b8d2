"""The interface that every planner has, and the registry of their names."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, TypeVar

from forecache.errors import unknown
from forecache.model import Demand, InputError, Network, Plan, Routing


class Planner(ABC):
    """One instance plans one network, slot after slot, and may remember what it learnt."""

    name: ClassVar[str] = ""  # set by `register`
    default_routing: ClassVar[Routing] = Routing.ON_PATH
    settling_slots: ClassVar[int] = 1
    """How many slots of unchanged demand the planner needs to reach its best plan."""

    def __init__(self, routing: Routing | None = None) -> None:
        self.routing = routing or self.default_routing

    @abstractmethod
    def plan(self, network: Network, demand: Demand) -> Plan:
        """The plan for the next slot, in which `demand` is expected."""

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
