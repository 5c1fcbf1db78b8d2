"""What each router should run, and the differences that get it there."""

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

_NO_PINS, _NO_ROUTES = PinTable.of({}), RoutingMap.of({})


@dataclass(frozen=True)
class LocalReaction:
    """One node's part of a Reaction."""

    shared: Reaction = field(default_factory=Reaction)  # without its `spread`
    spread: Choices = ()
    centrality: float = 0.0
    counted_names: int = 0


@dataclass(frozen=True)
class RouterState:
    wiring: Wiring = field(default_factory=Wiring)
    pins: Mapping[str, int] = field(default_factory=dict)  # each object's size in bytes
    routes: Mapping[str, Choices] = field(default_factory=dict)
    reaction: LocalReaction = field(default_factory=LocalReaction)
    fetches: Mapping[str, Fetch] = field(default_factory=dict)  # of the pins, where known
    sources: Mapping[str, str] = field(default_factory=dict, compare=False)  # of new pins


@dataclass(frozen=True)
class Directive:
    """control.proto's Directive says what each field means."""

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
    """Each node's share of a plan, without its wiring."""
    routes = routing_maps(network, plan.routes)
    states, shared = {}, replace(plan.reaction, spread={})
    kind = STRATEGIES.get(shared.admission)
    centrality = network.centrality if kind and kind.uses_centrality else [0.0] * len(network.nodes)
    for index, node in enumerate(network.names):
        pins = _NO_PINS
        if placed := plan.placement.get(node):
            obj = demand.lookup(placed)
            # A cache that counts objects needs no sizes, so a better estimate of one sends nothing.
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
    """Brings one agent to the state wanted of it, with one directive in flight at a time."""

    def __init__(self) -> None:
        self.wanted = RouterState()
        self.release = False  # whether the agent may drop what it has retired
        self.version = 0  # of the last directive acknowledged
        self._issued = 0
        self._confirmed: RouterState | None = None  # None if what the agent runs is unknown
        self._in_flight: tuple[Directive, RouterState] | None = None
        self._rejected: RouterState | None = None
        self._holds_retired = False

    @property
    def running(self) -> RouterState:
        """What the agent last acknowledged."""
        return self._confirmed or RouterState()

    @property
    def settled(self) -> bool:
        unreleased = self.release and self._holds_retired
        return self._in_flight is None and self._confirmed == self.wanted and not unreleased

    @property
    def stuck(self) -> bool:
        """Whether the agent has rejected the state that is wanted of it now."""
        return self._rejected == self.wanted

    def connected(self, version: int) -> None:
        """The agent has opened a stream, and runs this version of ours, or 0 for none."""
        self.acked(version)
        if version != self.version or not version:
            self._confirmed = None
        self._in_flight = self._rejected = None

    def retry(self) -> None:
        self._rejected = None

    def next_directive(self) -> Directive | None:
        if self._in_flight or self.settled or self.stuck:
            return None
        whole, old, new = self._confirmed is None, self.running, self.wanted
        old_pins, pins = PinTable.of(old.pins), PinTable.of(new.pins)
        old_routes, routes = RoutingMap.of(old.routes), RoutingMap.of(new.routes)
        changed_routes = routes.select(routes.differs_from(old_routes))
        self._issued += 1
        directive = Directive(
            version=self._issued,
            base_version=0 if whole else self.version,
            wiring=new.wiring if whole or new.wiring != old.wiring else None,
            pin=pins.select(pins.differs_from(old_pins) | _fetched_otherwise(pins, old, new)),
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
        if self._in_flight and self._in_flight[0].version == version:
            (directive, self._confirmed), self._in_flight = self._in_flight, None
            self.version, self._rejected = version, None
            retired = bool(directive.unpin) or not directive.base_version
            self._holds_retired = (self._holds_retired or retired) and not directive.release

    def nacked(self, version: int, running_version: int) -> None:
        if self._in_flight and self._in_flight[0].version == version:
            (directive, state), self._in_flight = self._in_flight, None
            if directive.base_version and directive.base_version != running_version:
                self._confirmed = None  # Out of step: the whole state mends that.
            else:
                self._rejected = state


def _fetched_otherwise(pins: PinTable, old: RouterState, new: RouterState) -> Bools:
    if old.fetches == new.fetches:
        return np.zeros(len(pins), bool)
    return np.fromiter((old.fetches.get(name) != new.fetches.get(name) for name in pins), bool)
