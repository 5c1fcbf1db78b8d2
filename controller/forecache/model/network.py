"""Nodes, links, and which origin holds a name."""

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

_ByPrefix = dict[tuple[bytes, ...], int | None]


class Role(StrEnum):
    USER = "user"
    ROUTER = "router"
    ORIGIN = "origin"


@dataclass(frozen=True)
class Node:
    name: str
    role: Role = Role.ROUTER
    cache: Capacity = field(default_factory=Capacity)
    prefix: str | None = None  # an origin holds every name under it
    service_rate_per_s: float = math.inf  # An origin with one is an M/M/1 queue.
    transit: bool = True  # whether paths between other nodes may cross it
    label: str | None = field(
        default=None, compare=False
    )  # It names the node too, if no other has it.
    url: str | None = None  # where HTTP routers fetch an origin's content
    rules: OriginRules = field(default_factory=OriginRules)  # by which they cache it

    @property
    def title(self) -> str:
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
        if self.prefix is not None:
            object.__setattr__(self, "prefix", "/" + self.prefix.strip("/"))
        if not f"{self.prefix or ''}/".startswith(f"{self.rules.site}/"):
            raise InputError(f"{where} has hosts, so its prefix must start with {self.rules.site}")


@dataclass(frozen=True)
class Link:
    a: str
    b: str
    delay_ms: float  # one way
    capacity_mbps: float = math.inf  # in each direction
    bypass: bool = False  # Requests that reach an origin over it do not wait in its queue.

    def __post_init__(self) -> None:
        where = f"link {quoted(self.a)}-{quoted(self.b)}"
        if self.a == self.b:
            raise InputError(f"{where} joins a node to itself")
        if not 0 <= self.delay_ms <= MAX_DELAY_MS:
            raise InputError(f"{where}: delay_ms is {self.delay_ms:g}, not 0 to {MAX_DELAY_MS}")
        if not self.capacity_mbps > 0:
            raise InputError(f"{where}: capacity_mbps is {self.capacity_mbps:g}, not above 0")


@dataclass(frozen=True)
class Network:
    """Arrays throughout the model refer to a node by its position in `nodes`."""

    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    # What other traffic leaves for steered content, where it was measured, by (from, to).
    spare_mbps: Mapping[tuple[str, str], float] = field(default_factory=dict, hash=False)
    # Prefixes that running programs serve, each with its node, or None for a multicast group.
    published: Mapping[str, str | None] = field(default_factory=dict, compare=False)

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
        return {name: position for position, name in enumerate(self.names)}

    @cached_property
    def paths(self) -> Paths:
        links = [(self.index[link.a], self.index[link.b], link.delay_ms) for link in self.links]
        return shortest_paths(self.names, links, [node.transit for node in self.nodes])

    @cached_property
    def neighbours(self) -> list[dict[int, Link]]:
        """For each node, its links by the node at their other end."""
        table: list[dict[int, Link]] = [{} for _ in self.nodes]
        for link in self.links:
            a, b = self.position(link.a), self.position(link.b)
            table[a][b] = table[b][a] = link
        return table

    @cached_property
    def caches(self) -> tuple[int, ...]:
        """The routers that have room for anything."""
        return tuple(position for position, node in enumerate(self.nodes) if node.cache.amount)

    @cached_property
    def has_caches_of_bytes(self) -> bool:
        """Whether the size of any cache is given in bytes, and not as a number of objects."""
        return any(node.cache.in_bytes for node in self.nodes)

    @cached_property
    def caches_by_distance(self) -> Ints:
        """[node, rank] The nearest first."""
        caches = np.array(self.caches, np.int64)
        order = np.argsort(self.paths.delay_ms[:, caches], axis=1, kind="stable")
        return np.ascontiguousarray(caches[order])

    @cached_property
    def service_rates(self) -> dict[int, float]:
        """For each origin that has a queue, the requests that it serves in a second."""
        rates = enumerate(node.service_rate_per_s for node in self.nodes)
        return {origin: rate for origin, rate in rates if math.isfinite(rate)}

    @cached_property
    def centrality(self) -> list[float]:
        """Each node's betweenness, counting hops."""
        graph: nx.Graph[int] = nx.empty_graph(len(self.nodes))
        graph.add_edges_from((self.index[link.a], self.index[link.b]) for link in self.links)
        found = nx.betweenness_centrality(graph)
        return [round(found[node], 12) for node in range(len(self.nodes))]

    def queues(self, last_hop: Ints, origin: Ints) -> Bools:
        """Whether each request, arriving at an origin from a node, has to wait in a queue."""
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
        return {names.components(n.prefix): i for i, n in enumerate(self.nodes) if n.prefix}

    @cached_property
    def _origins(self) -> _ByPrefix:
        published = self.published.items()
        return self._declared | {names.components(p): self.index.get(n or "") for p, n in published}

    def objects_held(self, size_bytes: Ints) -> float:
        """About how many objects of such sizes all the caches hold together."""
        typical = max(float(size_bytes.mean()), 1) if len(size_bytes) else math.inf
        caches = (node.cache for node in self.nodes)
        return sum(c.amount / typical if c.in_bytes else c.amount for c in caches)

    def with_role(self, role: Role) -> list[int]:
        return [position for position, node in enumerate(self.nodes) if node.role == role]

    def position(self, name: str) -> int:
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
        """The nodes from one to the origin of a name, both included."""
        return [
            self.nodes[n]
            for n in self.paths.between(self.position(node), self.require_origin(name))
        ]

    def available_mbps(self, sender: int, receiver: int) -> float:
        """The content that a plan may steer over a link, in the direction that the Data takes."""
        capacity_mbps = self.neighbours[sender][receiver].capacity_mbps
        return self.spare_mbps.get((self.names[sender], self.names[receiver]), capacity_mbps)

    def origin_of(self, name: str) -> int | None:
        """The node that serves the longest prefix of the name."""
        return _longest_match(self._origins, name)

    def origins_of(self, many: Iterable[str]) -> Ints:
        """`origin_of` each name, with -1 for none."""
        depth = max(map(len, self._origins), default=0) + 1  # A name may start with a slash.

        @cache
        def origin_under(*leading: str) -> int:
            origin = self.origin_of("/".join(leading))
            return -1 if origin is None else origin

        # Only a name's first components matter, and many names have the same.
        found = (origin_under(*name.split("/", depth)[:depth]) for name in many)
        return np.fromiter(found, np.int64)

    def declared_origin_of(self, name: str) -> int | None:
        """The same among the network's own origins, whatever programs have published."""
        return _longest_match(self._declared, name)

    def require_origin(self, name: str) -> int:
        if (origin := self.origin_of(name)) is None:
            held = [quoted(node.prefix) for node in self.nodes if node.prefix]
            listed = ", ".join(held[:5]) + (", ..." if held[5:] else "")
            raise InputError(f"no origin holds {quoted(name)} (prefixes: {listed or 'none'})")
        return origin

    def require_path(self, node: int, origin: int) -> None:
        if math.isinf(self.paths.delay_ms[node, origin]):
            ends = quoted(self.names[node]), quoted(self.names[origin])
            raise InputError(f"no path leads from {ends[0]} to origin {ends[1]}")

    def without_links(self, gone: Callable[[Link], bool]) -> "Network":
        links = tuple(link for link in self.links if not gone(link))
        return self if len(links) == len(self.links) else replace(self, links=links)

    def with_caches(self, caches: Mapping[str, Capacity]) -> "Network":
        """The same network with the named routers' caches resized."""
        nodes = tuple(replace(n, cache=caches.get(n.name, n.cache)) for n in self.nodes)
        return self._keeping_paths(replace(self, nodes=nodes))

    def with_spare(self, spare_mbps: Mapping[tuple[str, str], float]) -> "Network":
        return self._keeping_paths(replace(self, spare_mbps=spare_mbps)) if spare_mbps else self

    def with_published(self, more: Mapping[str, str | None]) -> "Network":
        if not more:
            return self
        return self._keeping_paths(replace(self, published={**self.published, **more}))

    def _keeping_paths(self, twin: "Network") -> "Network":
        twin.__dict__.update({k: v for k, v in vars(self).items() if k in ("paths", "centrality")})
        return twin


def _longest_match(origins: _ByPrefix, name: str) -> int | None:
    parts = names.components(name)
    for length in range(len(parts), -1, -1):
        if (prefix := parts[:length]) in origins:
            return origins[prefix]
    return None
