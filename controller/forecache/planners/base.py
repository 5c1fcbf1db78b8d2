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
    """Return infinity. This is the `seconds_left` of a planner that has no deadline."""
    return math.inf


def tiny_case() -> tuple[Network, Demand]:
    """Return a network with one cache, and a demand for three objects on it."""
    nodes = Node("u", Role.USER), Node("r", cache=Capacity(2)), Node("o", Role.ORIGIN, prefix="/")
    network = Network(nodes, (Link("u", "r", 1), Link("r", "o", 1)))
    return network, Demand.from_rows(network, [("u", "/a", 3), ("u", "/b", 2), ("u", "/c", 1)])


class Planner(ABC):
    """The base class of planners. A subclass needs only the method `plan`.

    The controller plans in rounds, which are called slots. One instance plans all the slots of one
    network, so it may remember what it learnt in earlier ones.
    """

    name: ClassVar[str] = ""
    """The planner's name, which `register` sets."""
    default_routing: ClassVar[Routing] = Routing.ON_PATH
    """The routing to use if the user chooses none."""
    settling_slots: ClassVar[int] = 1
    """The number of slots of unchanged demand that the planner needs to reach its best plan."""
    prices_fills: ClassVar[bool] = False
    """Whether the planner itself counts the cost of fills, which fetch new objects into caches.

    If it does not, the demand that it is given is adjusted to favour the objects already cached.
    """

    routing = Routing.ON_PATH
    """Whether requests may use only the caches on their path to the origin, or any cache."""
    seconds_left: Callable[[], float] = staticmethod(unhurried)
    """A function that returns the time until the plan is due. A planner may ignore it."""
    horizon_s = math.inf
    """The time within which a fill should pay for itself. A planner may ignore it."""

    def __init__(self, routing: Routing | None = None) -> None:
        self.routing = routing or self.default_routing

    @abstractmethod
    def plan(self, network: Network, demand: Demand) -> Plan:
        """Return the plan for the next slot, in which `demand` is expected."""

    def prepare(self) -> None:
        """Compile a built-in planner's code before it is needed, by planning a tiny network."""
        if PLANNERS.is_built_in(self.name):
            copy.deepcopy(self).settle(*tiny_case(), 2)

    def save(self) -> State:
        """Return what the planner has learnt, as a dictionary of arrays and JSON values."""
        return {}

    def restore(self, state: State) -> None:
        """Take back the result of `save`, after a restart on a network with the same nodes."""
        pass

    def settle(self, network: Network, demand: Demand, slots: int | None = None) -> Plan:
        """Plan the same demand for `slots` slots, or `settling_slots`, and return the last plan."""
        with one_blas_thread():
            for _ in range((slots or self.settling_slots) - 1):
                self.plan(network, demand)
            return self.plan(network, demand)


PLANNERS = Registry[Planner](Planner)
register = PLANNERS.register
"""A class decorator that gives a planner its name, as in `@register("my-planner")`."""
names = PLANNERS.names


def create(name: str, routing: Routing | None = None) -> Planner:
    """Return a new instance of the planner with this name, or raise InputError."""
    if (kind := PLANNERS.get(name)) is None:
        raise InputError(unknown("planner", name, names()))
    planner = kind()
    planner.routing = routing or kind.default_routing
    return planner
