"""A network's nodes and links, and the look-up of the origin that holds a name."""

import math
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cache, cached_property

import networkx as nx
import numpy as np

from forecache.errors import InputError, quoted, unknown
from forecache.model.arrays import Bools, Ints
from forecache.model.paths import Paths, shortest_paths
from forecache_proto import names
from forecache_proto.origin_rules import OriginRules
from forecache_proto.units import Capacity

MAX_DELAY_MS = 60_000
MAX_PORT = (1 << 14) - 1
"""The highest port number of a switch. Two ports must fit in the id of an OpenFlow group."""
_MAX_DATAPATH_ID = (1 << 64) - 1
_MAX_QUEUE_SIZE = (1 << 32) - 1

_ByPrefix = dict[tuple[bytes, ...], int | None]


class Role(StrEnum):
    """What a node does: a user asks for content, a router may cache it, and an origin holds it."""

    USER = "user"
    ROUTER = "router"
    ORIGIN = "origin"


@dataclass(frozen=True)
class Node:
    """A user, a router or an origin. Making one raises InputError if a field does not suit it."""

    name: str
    role: Role = Role.ROUTER
    cache: Capacity = field(default_factory=Capacity)
    """The size of a router's cache, in objects or in bytes."""
    prefix: str | None = None
    """An origin holds every name that starts with its prefix."""
    service_rate_per_s: float = math.inf
    """How many requests an origin serves in a second. If finite, they wait in an M/M/1 queue."""
    transit: bool = True
    """Whether paths between other nodes may cross this one."""
    label: str | None = field(default=None, compare=False)
    """A name for display. Users may refer to the node by it, if no other node has the same."""
    url: str | None = None
    """The address from which HTTP routers fetch an origin's content."""
    rules: OriginRules = field(default_factory=OriginRules)
    """The rules by which HTTP routers cache an origin's content."""
    datapath_id: int | None = None
    """The OpenFlow id of the node's switch, or None for the default in `switch_numbers`."""
    agent_port: int | None = None
    """The port of that switch to which the node's agent is attached, or None for the default."""
    location: tuple[float, float] | None = field(default=None, compare=False)
    """The node's latitude and longitude in degrees, if they are known. Only maps use them."""

    @property
    def title(self) -> str:
        """The name to show to people."""
        return self.label or self.name

    def __post_init__(self) -> None:
        where = f"{self.role} {quoted(self.name)}"
        if not self.name:
            raise InputError("a node has no name")
        if self.cache.amount and self.role != Role.ROUTER:
            raise InputError(f"{where} has a cache, but only a router can")
        if self.prefix is None and self.role == Role.ORIGIN:
            raise InputError(f'{where} needs a prefix, such as "/videos"')
        if self.prefix is not None and self.role != Role.ORIGIN:
            raise InputError(f"{where} has a prefix, but only an origin can")
        if self.service_rate_per_s != math.inf and self.role != Role.ORIGIN:
            raise InputError(f"{where} has a service rate, but only an origin can")
        if not self.service_rate_per_s > 0:
            raise InputError(
                f"{where}: the service rate is {self.service_rate_per_s:g}, not above 0"
            )
        if not self.transit and self.role == Role.ROUTER:
            raise InputError(f"{where} has transit off, but only a user or an origin can")
        _check_range(where, "datapath_id", self.datapath_id, 1, _MAX_DATAPATH_ID)
        _check_range(where, "agent_port", self.agent_port, 1, MAX_PORT)
        if self.prefix is not None:
            object.__setattr__(self, "prefix", "/" + self.prefix.strip("/"))
        if not f"{self.prefix or ''}/".startswith(f"{self.rules.site}/"):
            # If an origin's rules list hosts, its objects' names start with the first, its *site*.
            raise InputError(f"{where} has hosts, so its prefix must start with {self.rules.site}")


@dataclass(frozen=True)
class Link:
    """A two-way link between the nodes that are named `a` and `b`."""

    a: str
    b: str
    delay_ms: float  # one way
    capacity_mbps: float = math.inf  # in each direction
    bypass: bool = False
    """Whether requests that reach an origin over this link skip the origin's queue.

    This models a network in which only some of the ways to an origin are congested.
    """
    port_a: int | None = None
    """The link's port on the switch of `a`, or None for the default in `switch_numbers`."""
    port_b: int | None = None
    """The link's port on the switch of `b`, or None for the default."""
    # Only live runs emulate the next three. Plans and the simulator take no account of them.
    loss_percent: float = 0.0
    """The chance that a packet is lost, in each direction, from 0 to 100."""
    jitter_ms: float = 0.0
    """The most by which a packet's delay may differ from `delay_ms`, either way."""
    max_queue_size: int | None = None
    """The most packets that may be waiting or delayed in one direction, or None for no limit."""
    measure_delay: bool = field(default=False, compare=False)
    """Whether `delay_ms` is a guess, which a controller replaces with what its agents measure."""

    def __post_init__(self) -> None:
        where = f"link {quoted(self.a)}-{quoted(self.b)}"
        if self.a == self.b:
            raise InputError(f"{where} joins a node to itself")
        if not 0 <= self.delay_ms <= MAX_DELAY_MS:
            raise InputError(f"{where}: delay_ms is {self.delay_ms:g}, not 0 to {MAX_DELAY_MS}")
        if not self.capacity_mbps > 0:
            raise InputError(f"{where}: capacity_mbps is {self.capacity_mbps:g}, not above 0")
        _check_range(where, "port_a", self.port_a, 1, MAX_PORT)
        _check_range(where, "port_b", self.port_b, 1, MAX_PORT)
        _check_range(where, "loss_percent", self.loss_percent, 0, 100)
        _check_range(where, "jitter_ms", self.jitter_ms, 0, MAX_DELAY_MS)
        _check_range(where, "max_queue_size", self.max_queue_size, 1, _MAX_QUEUE_SIZE)

    @property
    def is_impaired(self) -> bool:
        """Whether the link has any loss, jitter or queue limit to emulate."""
        return bool(self.loss_percent or self.jitter_ms or self.max_queue_size)


@dataclass(frozen=True)
class Network:
    """Nodes and the links between them, with their shortest paths.

    A network never changes: the `with_` methods return altered copies. Wherever a node is given as
    a number, that is its position in `nodes`.
    """

    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    spare_mbps: Mapping[tuple[str, str], float] = field(default_factory=dict, hash=False)
    """The bandwidth that other traffic leaves free, by (from, to), on links that were measured."""
    published: Mapping[str, str | None] = field(default_factory=dict, compare=False)
    """The prefixes that NDN applications have registered at run time, each with its node.

    They take precedence over the origins' prefixes. A prefix that a group of applications shares by
    multicast maps to None in place of a node, so its names have no origin and are not planned for.
    """

    def __post_init__(self) -> None:
        for position, node in enumerate(self.nodes):
            if self.index[node.name] != position:
                raise InputError(f"two nodes are called {quoted(node.name)}")
            if node.prefix and self.declared_origin_of(node.prefix) != position:
                raise InputError(f"two origins hold the prefix {quoted(node.prefix)}")
        for link in self.links:
            if self.link(self.position(link.a), self.position(link.b)) is not link:
                raise InputError(f"two links join {quoted(link.a)} and {quoted(link.b)}")
        self._check_hosts()

    def _check_hosts(self) -> None:
        """Check that origins which share an HTTP host name also name their objects alike."""
        sites: dict[str, str] = {}
        for node in self.nodes:
            for host in node.rules.hosts:
                if sites.setdefault(host, node.rules.site) != node.rules.site:
                    raise InputError(
                        f"the origins that serve {quoted(host)} must list the same host first"
                    )

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(node.name for node in self.nodes)

    @cached_property
    def index(self) -> dict[str, int]:
        """The position of each node, by its exact name."""
        return {name: position for position, name in enumerate(self.names)}

    @cached_property
    def paths(self) -> Paths:
        links = [(self.index[link.a], self.index[link.b], link.delay_ms) for link in self.links]
        return shortest_paths(self.names, links, [node.transit for node in self.nodes])

    @cached_property
    def neighbours(self) -> list[dict[int, Link]]:
        """The links of each node, keyed by the node at their other end."""
        table: list[dict[int, Link]] = [{} for _ in self.nodes]
        for link in self.links:
            a, b = self.position(link.a), self.position(link.b)
            table[a][b] = table[b][a] = link
        return table

    @cached_property
    def caches(self) -> tuple[int, ...]:
        """The positions of the routers whose cache size is above 0."""
        return tuple(position for position, node in enumerate(self.nodes) if node.cache.amount)

    @cached_property
    def has_caches_of_bytes(self) -> bool:
        """Whether the size of any cache is given in bytes, and not as a number of objects."""
        return any(node.cache.in_bytes for node in self.nodes)

    @cached_property
    def caches_by_distance(self) -> Ints:
        """[node, rank] All the caches, in order of their delay from each node."""
        caches = np.array(self.caches, np.int64)
        order = np.argsort(self.paths.delay_ms[:, caches], axis=1, kind="stable")
        return np.ascontiguousarray(caches[order])

    @cached_property
    def service_rates(self) -> dict[int, float]:
        """The service rate, in requests a second, of each origin that has a queue."""
        rates = enumerate(node.service_rate_per_s for node in self.nodes)
        return {origin: rate for origin, rate in rates if math.isfinite(rate)}

    @cached_property
    def centrality(self) -> list[float]:
        """Each node's betweenness centrality, with paths measured in hops."""
        graph: nx.Graph[int] = nx.empty_graph(len(self.nodes))
        graph.add_edges_from((self.index[link.a], self.index[link.b]) for link in self.links)
        found = nx.betweenness_centrality(graph)
        return [round(found[node], 12) for node in range(len(self.nodes))]

    def queues(self, last_hop: Ints, origin: Ints) -> Bools:
        """Return whether each request must queue when it reaches `origin` from `last_hop`."""
        count = len(self.nodes)
        entrances = [
            other * count + queue
            for queue in self.service_rates
            for other, link in self.neighbours[queue].items()
            if not link.bypass
        ]
        return np.isin(last_hop * count + origin, entrances)

    @cached_property
    def _declared(self) -> _ByPrefix:
        """The network's own origins, by the components of their prefixes."""
        return {names.components(n.prefix): i for i, n in enumerate(self.nodes) if n.prefix}

    @cached_property
    def _origins(self) -> _ByPrefix:
        """The network's own origins, and the nodes at which programs have published prefixes."""
        published = self.published.items()
        return self._declared | {names.components(p): self.index.get(n or "") for p, n in published}

    def objects_held(self, size_bytes: Ints) -> float:
        """Estimate how many objects all the caches hold together, given a sample of sizes."""
        typical = max(float(size_bytes.mean()), 1) if len(size_bytes) else math.inf
        caches = (node.cache for node in self.nodes)
        return sum(c.amount / typical if c.in_bytes else c.amount for c in caches)

    def with_role(self, role: Role) -> list[int]:
        return [position for position, node in enumerate(self.nodes) if node.role == role]

    def position(self, name: str) -> int:
        """Return the position of the node that has this name or label, or raise InputError."""
        if name in self.index:
            return self.index[name]
        # Some systems store an accented letter as two characters, and others as one.
        for position, known in enumerate(self.names):
            if unicodedata.normalize("NFC", known) == unicodedata.normalize("NFC", name):
                return position
        labelled = [position for position, node in enumerate(self.nodes) if node.label == name]
        if labelled[1:]:
            ids = ", ".join(quoted(self.names[position]) for position in labelled[:5])
            raise InputError(f"several nodes have the label {quoted(name)}: use an id ({ids})")
        if labelled:
            return labelled[0]
        raise InputError(unknown("node", name, self.names))

    def link(self, node: int, other: int) -> Link | None:
        return self.neighbours[node].get(other)

    def path(self, node: str, name: str) -> list[Node]:
        """Return the nodes on the way from a node to the origin of a name, with both ends."""
        return [
            self.nodes[n]
            for n in self.paths.between(self.position(node), self.require_origin(name))
        ]

    def available_mbps(self, sender: int, receiver: int) -> float:
        """Return the bandwidth that steered content may use on the link from sender to receiver."""
        capacity_mbps = self.neighbours[sender][receiver].capacity_mbps
        return self.spare_mbps.get((self.names[sender], self.names[receiver]), capacity_mbps)

    def origin_of(self, name: str) -> int | None:
        """Return the node that serves the longest prefix of the name, or None if there is none."""
        return _longest_match(self._origins, name)

    def origins_of(self, many: Iterable[str]) -> Ints:
        """Return the origin of each name, or -1 for a name that has none."""
        depth = max(map(len, self._origins), default=0) + 1  # A name may start with a slash.

        @cache
        def origin_under(*leading: str) -> int:
            origin = self.origin_of("/".join(leading))
            return -1 if origin is None else origin

        # Only a name's first components matter, and many names have the same.
        found = (origin_under(*name.split("/", depth)[:depth]) for name in many)
        return np.fromiter(found, np.int64)

    def declared_origin_of(self, name: str) -> int | None:
        """Return the origin of a name, ignoring the prefixes that programs have published."""
        return _longest_match(self._declared, name)

    def require_origin(self, name: str) -> int:
        """Return the origin of a name, or raise InputError if it has none."""
        if (origin := self.origin_of(name)) is None:
            held = [quoted(node.prefix) for node in self.nodes if node.prefix]
            listed = ", ".join(held[:5]) + (", ..." if held[5:] else "")
            raise InputError(f"no origin holds {quoted(name)} (prefixes: {listed or 'none'})")
        return origin

    def require_path(self, node: int, origin: int) -> None:
        """Raise InputError unless a path leads from the node to the origin."""
        if math.isinf(self.paths.delay_ms[node, origin]):
            ends = quoted(self.names[node]), quoted(self.names[origin])
            raise InputError(f"no path leads from {ends[0]} to origin {ends[1]}")

    def without_links(self, gone: Callable[[Link], bool]) -> "Network":
        """Return the network without the links for which `gone` is true."""
        links = tuple(link for link in self.links if not gone(link))
        return self if len(links) == len(self.links) else replace(self, links=links)

    def with_caches(self, caches: Mapping[str, Capacity]) -> "Network":
        """Return the network with the named routers' caches resized."""
        nodes = tuple(replace(n, cache=caches.get(n.name, n.cache)) for n in self.nodes)
        return self._keeping_paths(replace(self, nodes=nodes))

    def with_spare(self, spare_mbps: Mapping[tuple[str, str], float]) -> "Network":
        """Return the network with new measurements of its links' spare bandwidth."""
        return self._keeping_paths(replace(self, spare_mbps=spare_mbps)) if spare_mbps else self

    def with_published(self, more: Mapping[str, str | None]) -> "Network":
        """Return the network with more published prefixes."""
        if not more:
            return self
        return self._keeping_paths(replace(self, published={**self.published, **more}))

    def _keeping_paths(self, twin: "Network") -> "Network":
        """Return `twin`, which has the same links as this network, with our paths filled in."""
        twin.__dict__.update({k: v for k, v in vars(self).items() if k in ("paths", "centrality")})
        return twin


def _check_range(where: str, key: str, value: float | None, least: int, most: int) -> None:
    if value is not None and not least <= value <= most:
        raise InputError(f"{where}: {key} is {value}, not {least} to {most}")


def _longest_match(origins: _ByPrefix, name: str) -> int | None:
    parts = names.components(name)
    for length in range(len(parts), -1, -1):
        if (prefix := parts[:length]) in origins:
            return origins[prefix]
    return None
