"""The interface that every planner has, and the registry of their names."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

from forecache.compute.kernels import one_blas_thread
from forecache.errors import unknown
from forecache.model import Capacity, Demand, InputError, Link, Network, Node, Plan, Role, Routing
from forecache.model.arrays import State
from forecache_runtime.plugins import Registry


def unhurried() -> float:
    return math.inf


def tiny_case() -> tuple[Network, Demand]:
    nodes = Node("u", Role.USER), Node("r", cache=Capacity(2)), Node("o", Role.ORIGIN, prefix="/")
    network = Network(nodes, (Link("u", "r", 1), Link("r", "o", 1)))
    return network, Demand.from_rows(network, [("u", "/a", 3), ("u", "/b", 2), ("u", "/c", 1)])


class Planner(ABC):
    """One instance plans one network, slot after slot, and may remember what it learnt."""

    name: ClassVar[str] = ""  # set by `register`
    default_routing: ClassVar[Routing] = Routing.ON_PATH
    settling_slots: ClassVar[int] = 1
    """How many slots of unchanged demand the planner needs to reach its best plan."""
    prices_fills: ClassVar[bool] = False
    """Whether it weighs each fill against `horizon_s` by itself. If not, its demand is adjusted."""

    routing = Routing.ON_PATH
    # Whoever runs the planner may set these two. A planner is free to ignore them.
    seconds_left: Callable[[], float] = staticmethod(unhurried)  # until the plan is due
    horizon_s = math.inf  # the time within which a fill has to pay for itself

    def __init__(self, routing: Routing | None = None) -> None:
        self.routing = routing or self.default_routing

    @abstractmethod
    def plan(self, network: Network, demand: Demand) -> Plan:
        """The plan for the next slot, in which `demand` is expected."""

    def prepare(self) -> None:
        """Compile or load the hot loops that it uses, by planning a tiny network."""
        if PLANNERS.is_built_in(self.name):
            copy.deepcopy(self).settle(*tiny_case(), 2)

    def save(self) -> State:
        """What it has learnt, for `restore` after a restart on the same nodes."""
        return {}

    def restore(self, state: State) -> None:
        pass

    def settle(self, network: Network, demand: Demand, slots: int | None = None) -> Plan:
        """The plan after some slots of the same demand."""
        with one_blas_thread():
            for _ in range((slots or self.settling_slots) - 1):
                self.plan(network, demand)
            return self.plan(network, demand)


PLANNERS = Registry[Planner](Planner)
register = PLANNERS.register
names = PLANNERS.names


def create(name: str, routing: Routing | None = None) -> Planner:
    if (kind := PLANNERS.get(name)) is None:
        raise InputError(unknown("planner", name, names()))
    planner = kind()
    planner.routing = routing or kind.default_routing
    return planner
