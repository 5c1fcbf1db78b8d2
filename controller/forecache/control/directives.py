"""What each router should run, and the differences that get it there."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from forecache.control.fetches import Fetch
from forecache.control.wiring import Wiring
from forecache.model import Demand, Network, Plan, Reaction
from forecache.model.plan import Choices
from forecache_agent.reactive import STRATEGIES


@dataclass(frozen=True)
class LocalReaction:
    """One node's part of a Reaction."""

    shared: Reaction = field(default_factory=Reaction)  # without its `spread`
    spread: Choices = ()
    centrality: float = 0.0


@dataclass(frozen=True)
class RouterState:
    wiring: Wiring = field(default_factory=Wiring)
    pins: Mapping[str, int] = field(default_factory=dict)  # each object's size in bytes
    routes: Mapping[str, Choices] = field(default_factory=dict)
    reaction: LocalReaction = field(default_factory=LocalReaction)
    fetches: Mapping[str, Fetch] = field(default_factory=dict)  # of the pins, where known


@dataclass(frozen=True)
class Directive:
    """control.proto's Directive says what each field means."""

    version: int
    base_version: int
    wiring: Wiring | None
    pin: Mapping[str, int]
    unpin: tuple[str, ...]
    routes: Mapping[str, Choices]
    release: bool
    reaction: LocalReaction | None
    fetches: Mapping[str, Fetch]


def router_states(
    network: Network,
    demand: Demand,
    plan: Plan,
    fetch_of: Callable[[str], Fetch | None] = lambda _: None,
) -> dict[str, RouterState]:
    """Each node's share of a plan, without its wiring."""
    routes: dict[str, dict[str, Choices]] = defaultdict(dict)
    for node, name, target, probability in sorted(plan.routes.rows(network)):
        # Rounded down, so that a change too small to matter is not sent, and sums stay within 1.
        if rounded := int(probability * 1000 + 1e-6) / 1000:
            routes[node][name] = (*routes[node].get(name, ()), (target, rounded))
    states, shared = {}, replace(plan.reaction, spread={})
    kind = STRATEGIES.get(shared.admission)
    centrality = network.centrality if kind and kind.uses_centrality else [0.0] * len(network.nodes)
    for index, node in enumerate(network.names):
        names = plan.placement.get(node, ())
        # A cache that counts objects needs no sizes, so a better estimate of one sends nothing.
        sized = network.nodes[index].cache.in_bytes
        sizes = [int(demand.size_bytes[demand.index[name]]) if sized else 0 for name in names]
        states[node] = RouterState(
            pins=dict(zip(names, sizes, strict=True)),
            routes=routes[node],
            reaction=LocalReaction(shared, plan.reaction.spread.get(node, ()), centrality[index]),
            fetches={name: fetch for name in names if (fetch := fetch_of(name))},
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

    def next_directive(self) -> Directive | None:
        if self._in_flight or self.settled or self.stuck:
            return None
        whole, old, new = self._confirmed is None, self.running, self.wanted
        self._issued += 1
        directive = Directive(
            version=self._issued,
            base_version=0 if whole else self.version,
            wiring=new.wiring if whole or new.wiring != old.wiring else None,
            pin={
                name: size
                for name, size in new.pins.items()
                if (old.pins.get(name), old.fetches.get(name)) != (size, new.fetches.get(name))
            },
            unpin=tuple(name for name in old.pins if name not in new.pins),
            routes={name: () for name in old.routes if name not in new.routes}
            | {name: to for name, to in new.routes.items() if old.routes.get(name) != to},
            release=self.release,
            reaction=new.reaction if whole or new.reaction != old.reaction else None,
            fetches=new.fetches,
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
