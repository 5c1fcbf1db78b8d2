"""Giving a topology's nodes their roles and caches: from the file, from flags, or by default."""

import heapq
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import networkx as nx

from forecache.errors import quoted, unknown
from forecache.formats.network.entry import Entry
from forecache.formats.network.origin_rules import read_rules
from forecache.formats.network.topology import Topology
from forecache.formats.reading import Reading, counted, located
from forecache.formats.tables.numbers import parse_number
from forecache.model import Capacity, InputError, Link, Network, Node, Role
from forecache_proto.origin_rules import OriginRules

DEFAULT_CACHE = Capacity(20)
USER_DELAY_MS = 1.0
ORIGIN_DELAY_MS = 34.0
MAX_NODES = 12_000
"""Paths are kept for all pairs of nodes, which takes 2.3 GB at this size."""


class TooLargeError(InputError):
    """The file is sound, but has more nodes than can be run."""


@dataclass(frozen=True)
class Roles:
    """What the user chose. Users and origins are new nodes, attached to the routers named."""

    cache: Capacity | None = None
    users: Sequence[str] = ()
    origins: Sequence[str] = ()  # each ROUTER or ROUTER=PREFIX
    core: int | None = None  # how many of the best-connected routers to keep


def build_network(topology: Topology, roles: Roles, reading: Reading) -> Network:
    source, links = topology.source, topology.checked_links(reading)
    nodes = []
    for entry in topology.nodes:
        with located(source, entry.line):
            nodes.append(_node(entry))
    stated = any(entry.get("cache") for entry in topology.nodes)
    switches = {entry.names[0] for entry in topology.nodes if entry.get("switch")}
    bare = all(node.role == Role.ROUTER for node in nodes)
    if roles.core is not None:
        if not bare or roles.core < 1:
            raise InputError(f"{source}: --core takes 1 or more, on a topology that has no roles")
        nodes, links = _core(nodes, links, roles.core)
        reading.note(f"{source}: kept the {counted(len(nodes), 'router')} with most links")
        topology = replace(topology, nodes=[Entry((node.name,)) for node in nodes])
    if bare:
        nodes, links = _largest_component(topology, nodes, links, reading)
    switches &= {node.name for node in nodes}
    labels = Counter(node.label for node in nodes if node.label)
    if shared := sum(count for count in labels.values() if count > 1):
        reading.note(f"{source}: {shared:,} nodes share a label, so only their ids can name them")
    with located(source):
        network = _with_caches(Network(tuple(nodes), tuple(links)), roles, stated, source, reading)
        network = network.with_caches(dict.fromkeys(switches, Capacity()))
        network = _with_origins(_with_users(network, roles, switches, reading), roles, reading)
    if len(network.nodes) > MAX_NODES:
        raise TooLargeError(
            f"{source}: {len(network.nodes):,} nodes with users and origins, and the limit is "
            f"{MAX_NODES:,}; --core {MAX_NODES // 12} keeps the routers with most links"
        )
    return network


def parse_cache(text: str, what: str = "cache") -> Capacity:
    try:
        return Capacity.parse(text)
    except ValueError as error:
        raise InputError(f"the {what} {quoted(text)} is not a size: {error}") from None


def _node(entry: Entry) -> Node:
    prefix = entry.get("prefix")
    role = (entry.get("role") or (Role.ORIGIN if prefix else Role.ROUTER)).casefold()
    if role not in tuple(Role):
        raise InputError(unknown("role", role, tuple(Role)))
    rate = entry.get("serviceratepers", "servicerate")
    url = entry.get("url") if role == Role.ORIGIN else None  # Drawing tools give any node one.
    rules = read_rules(entry) if url else OriginRules()
    if prefix and rules.site:
        prefix = f"{rules.site}/{prefix.strip('/')}"
    return Node(
        entry.names[0],
        Role(role),
        parse_cache(entry.get("cache") or "0"),
        prefix,
        parse_number(rate, "service_rate_per_s", {"/s": 1}) if rate else math.inf,
        entry.flag("transit", default=True),
        entry.get("label"),
        url,
        rules,
    )


def _core(nodes: list[Node], links: list[Link], count: int) -> tuple[list[Node], list[Link]]:
    """A connected part, grown from the best-connected node by the best-connected neighbour."""
    graph: nx.Graph[str] = nx.empty_graph([node.name for node in nodes])
    graph.add_edges_from((link.a, link.b) for link in links)
    kept, frontier = set[str](), [min((-len(graph[name]), name) for name in graph)]
    while frontier and len(kept) < count:
        if (name := heapq.heappop(frontier)[1]) not in kept:
            kept.add(name)
            for neighbour in graph[name]:
                heapq.heappush(frontier, (-len(graph[neighbour]), neighbour))
    return [n for n in nodes if n.name in kept], [k for k in links if {k.a, k.b} <= kept]


def _largest_component(
    topology: Topology, nodes: list[Node], links: list[Link], reading: Reading
) -> tuple[list[Node], list[Link]]:
    source, kept = topology.source, max(topology.parts(links), key=len)
    if dropped := len(nodes) - len(kept):
        reading.note(f"{source}: left out {counted(dropped, 'node')} cut off from the largest part")
    return [n for n in nodes if n.name in kept], [link for link in links if link.a in kept]


def _with_caches(
    network: Network, roles: Roles, stated: bool, source: str, reading: Reading
) -> Network:
    """A router that the file gives no room keeps none, unless the file gives room to none."""
    if roles.cache is None and stated:
        return network
    if roles.cache is None:
        reading.note(f"{source}: every router caches {DEFAULT_CACHE} objects (--cache resizes)")
    return resized(network, roles.cache or DEFAULT_CACHE)


def resized(network: Network, cache: Capacity) -> Network:
    routers = network.caches or network.with_role(Role.ROUTER)
    return network.with_caches({network.names[router]: cache for router in routers})


def _with_users(network: Network, roles: Roles, switches: set[str], reading: Reading) -> Network:
    routers = list(dict.fromkeys(roles.users))
    if not routers and not network.with_role(Role.USER):
        routers = [network.names[router] for router in network.with_role(Role.ROUTER)]
        routers = [router for router in routers if router not in switches]
        reading.note(
            f"attached a user, ROUTER-user, to every router by a {USER_DELAY_MS:g} ms link "
            "(--user chooses routers)"
        )
    users = [(router, Node(f"{router}-user", Role.USER)) for router in routers]
    return _attach(network, users, USER_DELAY_MS)


def _with_origins(network: Network, roles: Roles, reading: Reading) -> Network:
    choices = [choice.partition("=") for choice in roles.origins]
    if not choices and not network.with_role(Role.ORIGIN):
        routers = network.with_role(Role.ROUTER) or range(len(network.nodes))
        hub = network.nodes[max(routers, key=lambda router: len(network.neighbours[router]))]
        choices = [(hub.name, "", "")]
        reading.note(
            f"attached the origin of every name to {quoted(hub.title)}, the best-connected "
            f"router, by a {ORIGIN_DELAY_MS:g} ms link (--origin chooses routers)"
        )
    origins = [
        (router, Node(f"{router}-origin", Role.ORIGIN, prefix=prefix or "/"))
        for router, _, prefix in choices
    ]
    return _attach(network, origins, ORIGIN_DELAY_MS)


def _attach(network: Network, hosts: Sequence[tuple[str, Node]], delay_ms: float) -> Network:
    nodes, links, taken = list(network.nodes), list(network.links), set(network.names)
    for router, host in hosts:
        name, copy = host.name, 1
        while name in taken:
            name = f"{host.name}-{(copy := copy + 1)}"
        taken.add(name)
        nodes.append(replace(host, name=name))
        links.append(Link(network.names[network.position(router)], name, delay_ms))
    return Network(tuple(nodes), tuple(links))
