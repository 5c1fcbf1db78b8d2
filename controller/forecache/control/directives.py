"""The state that each router should run, and the directives that bring it to that state."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from forecache.control.fetches import Fetch
from forecache.control.router_tables import PinTable, RoutingMap, routing_maps
from forecache.control.wiring import Wiring
from forecache.model import Demand, Names, Network, Plan, Reaction
from forecache.model.arrays import Bools
from forecache.model.plan import Choices
from forecache_agent.policies.admission import STRATEGIES

_NO_PINS = PinTable.of({})
_NO_ROUTES = RoutingMap.of({})


@dataclass(frozen=True)
class LocalReaction:
    """How one router caches the objects that are not pinned: its part of a plan's Reaction."""

    shared: Reaction = field(default_factory=Reaction)
    """The settings that all routers share. `shared.spread` is empty, as it differs by node."""
    spread: Choices = ()
    """The caches among which this node spreads the requests that `routes` does not steer."""
    centrality: float = 0.0
    """The node's betweenness centrality, if the admission policy uses it."""
    counted_names: int = 0
    """How many names the agent should be able to count in a slot, or 0 for its default."""


@dataclass(frozen=True)
class RouterState:
    """Everything that the controller tells one router."""

    wiring: Wiring = field(default_factory=Wiring)
    pins: Mapping[str, int] = field(default_factory=dict)
    """The objects to fetch and keep, each with its size, or 0 in a cache sized in objects."""
    routes: Mapping[str, Choices] = field(default_factory=dict)
    """For each object, the caches that its requests are steered to, with their probabilities."""
    reaction: LocalReaction = field(default_factory=LocalReaction)
    fetches: Mapping[str, Fetch] = field(default_factory=dict)
    """How to fetch each pin, where that is known."""
    sources: Mapping[str, str] = field(default_factory=dict, compare=False)
    """The router to fetch each new pin from, where that is not the origin."""


@dataclass(frozen=True)
class Directive:
    """A change to one router's state. control.proto's Directive describes each field."""

    version: int
    base_version: int
    wiring: Wiring | None
    pin: PinTable
    unpin: Names
    routes: RoutingMap
    release: bool
    reaction: LocalReaction | None
    fetches: Mapping[str, Fetch]
    sources: Mapping[str, str]


def router_states(
    network: Network,
    demand: Demand,
    plan: Plan,
    fetch_of: Callable[[str], Fetch | None] | None = None,
    counted_names: int = 0,
) -> dict[str, RouterState]:
    """Return each node's part of a plan. The wiring is left empty, for the caller to add."""
    routes = routing_maps(network, plan.routes)
    states = {}
    shared = replace(plan.reaction, spread={})
    kind = STRATEGIES.get(shared.admission)
    centrality = network.centrality if kind and kind.uses_centrality else [0.0] * len(network.nodes)
    for index, node in enumerate(network.names):
        pins = _NO_PINS
        if placed := plan.placement.get(node):
            obj = demand.lookup(placed)
            # If the capacity is a number of objects, sizes are sent as 0 and so never change.
            size_bytes = demand.size_bytes[obj] * network.nodes[index].cache.in_bytes
            pins = PinTable(demand.names.take(obj), size_bytes)
        states[node] = RouterState(
            pins=pins,
            routes=routes.get(index, _NO_ROUTES),
            reaction=LocalReaction(
                shared, plan.reaction.spread.get(node, ()), centrality[index], counted_names
            ),
            fetches={name: fetch for name in pins if (fetch := fetch_of(name))} if fetch_of else {},
        )
    return states


class Sync:
    """Brings one agent to its `wanted` state, with one directive in flight at a time.

    Each directive is the difference between the wanted state and the state that the agent last
    acknowledged. If the agent's state is unknown, the directive has the whole state. An object that
    a directive unpins is retired: the router still serves it until a directive releases it.
    """

    def __init__(self) -> None:
        self.wanted = RouterState()
        self.release = False  # whether the agent may drop what it has retired
        self.version = 0  # the version of the last directive that the agent acknowledged
        self._issued = 0
        self._confirmed: RouterState | None = None  # None if what the agent runs is unknown
        self._in_flight: tuple[Directive, RouterState] | None = None
        self._rejected: RouterState | None = None
        self._holds_retired = False

    @property
    def running(self) -> RouterState:
        """The state that the agent last acknowledged."""
        return self._confirmed or RouterState()

    @property
    def settled(self) -> bool:
        """Whether the agent runs the wanted state, and nothing remains to be sent."""
        unreleased = self.release and self._holds_retired
        return self._in_flight is None and self._confirmed == self.wanted and not unreleased

    @property
    def stuck(self) -> bool:
        """Whether the agent has rejected the state that is wanted of it now."""
        return self._rejected == self.wanted

    def connected(self, version: int) -> None:
        """Record that the agent has connected, and runs this directive version, or 0 for none."""
        self.acked(version)
        if version != self.version or not version:
            self._confirmed = None
        self._in_flight = self._rejected = None

    def retry(self) -> None:
        """Allow a state that the agent rejected to be sent again."""
        self._rejected = None

    def next_directive(self) -> Directive | None:
        """Return the directive to send now, or None if there is nothing to send yet."""
        if self._in_flight or self.settled or self.stuck:
            return None
        whole = self._confirmed is None
        old = self.running
        new = self.wanted
        old_pins = PinTable.of(old.pins)
        pins = PinTable.of(new.pins)
        old_routes = RoutingMap.of(old.routes)
        routes = RoutingMap.of(new.routes)
        changed_routes = routes.select(routes.differs_from(old_routes))
        self._issued += 1
        directive = Directive(
            version=self._issued,
            base_version=0 if whole else self.version,
            wiring=new.wiring if whole or new.wiring != old.wiring else None,
            pin=pins.select(pins.differs_from(old_pins) | _fetch_has_changed(pins, old, new)),
            unpin=old_pins.dropped_by(pins),
            routes=changed_routes.after_removing(old_routes.dropped_by(routes)),
            release=self.release,
            reaction=new.reaction if whole or new.reaction != old.reaction else None,
            fetches=new.fetches,
            sources=new.sources,
        )
        self._in_flight = directive, new
        return directive

    def acked(self, version: int) -> None:
        """Record that the agent has applied a directive."""
        if self._in_flight and self._in_flight[0].version == version:
            (directive, self._confirmed) = self._in_flight
            self._in_flight = None
            self.version = version
            self._rejected = None
            retired = bool(directive.unpin) or not directive.base_version
            self._holds_retired = (self._holds_retired or retired) and not directive.release

    def nacked(self, version: int, running_version: int) -> None:
        """Record that the agent has rejected a directive, and still runs `running_version`."""
        if self._in_flight and self._in_flight[0].version == version:
            (directive, state) = self._in_flight
            self._in_flight = None
            if directive.base_version and directive.base_version != running_version:
                self._confirmed = None  # The agent is out of step, so it gets its whole state.
            else:
                self._rejected = state


def _fetch_has_changed(pins: PinTable, old: RouterState, new: RouterState) -> Bools:
    """Return, for each pin, whether the way to fetch it differs between two states."""
    if old.fetches == new.fetches:
        return np.zeros(len(pins), bool)
    return np.fromiter((old.fetches.get(name) != new.fetches.get(name) for name in pins), bool)
