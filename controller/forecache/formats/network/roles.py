"""Turning a topology into a network that has users, caches and origins.

Each of these is taken from the user's flags or from the file. Where neither states it, a default is
used and a note says so.
"""

import heapq
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import networkx as nx

from forecache.errors import quoted, unknown
from forecache.formats.network.entry import Entry
from forecache.formats.network.origin_rules import read_rules
from forecache.formats.network.places import Location, location_of
from forecache.formats.network.switch_attributes import read_datapath_id, read_whole_number
from forecache.formats.network.topology import Topology
from forecache.formats.reading import Reading, counted, located
from forecache.formats.tables.numbers import parse_number
from forecache.model import Capacity, InputError, Link, Network, Node, Role, switch_numbers
from forecache.model.network import MAX_DELAY_MS
from forecache_proto.origin_rules import OriginRules

DEFAULT_CACHE = Capacity(20)
USER_DELAY_MS = 1.0
ORIGIN_DELAY_MS = 34.0
MAX_NODES = 12_000
"""The largest network that can be run. The paths between all its pairs of nodes take 2.3 GB."""


class TooLargeError(InputError):
    """The error for a valid network that has more nodes than MAX_NODES."""


@dataclass(frozen=True)
class Roles:
    """The user's choices of where users and origins are, and of how large the caches are.

    Users and origins are added as new nodes, each linked to a router that is named here.
    """

    cache: Capacity | None = None
    users: Sequence[str] = ()
    origins: Sequence[str] = ()  # each ROUTER or ROUTER=PREFIX
    core: int | None = None  # how many of the best-connected routers to keep
    origin_delay_ms: float | None = None  # of an added origin's link; by default ORIGIN_DELAY_MS


def build_network(topology: Topology, roles: Roles, reading: Reading) -> Network:
    """Check a topology and return it as a network with users, caches and origins.

    A topology that states no roles is cut down to its largest connected part.
    """
    source = topology.source
    links = topology.checked_links(reading)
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
        # Both refuse duplicates, which `forecache check` should find before a controller does.
        switch_numbers.datapath_ids(network)
        switch_numbers.ports(network)
    if len(network.nodes) > MAX_NODES:
        raise TooLargeError(
            f"{source}: {len(network.nodes):,} nodes with users and origins, and the limit is "
            f"{MAX_NODES:,}; --core {MAX_NODES // 12} keeps the routers with most links"
        )
    return network


def parse_cache(text: str, what: str = "cache") -> Capacity:
    """Read a cache size, such as `100` or `2GB`. `what` names the value in an error."""
    try:
        return Capacity.parse(text)
    except ValueError as error:
        raise InputError(f"the {what} {quoted(text)} is not a size: {error}") from None


def _node(entry: Entry) -> Node:
    """Return the node that an entry describes. A node with a prefix is an origin by default."""
    prefix = entry.get("prefix")
    role = (entry.get("role") or (Role.ORIGIN if prefix else Role.ROUTER)).casefold()
    if role not in tuple(Role):
        raise InputError(unknown("role", role, tuple(Role)))
    rate = entry.get("serviceratepers", "servicerate")
    url = entry.get("url") if role == Role.ORIGIN else None  # Editors give any node a url.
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
        read_datapath_id(entry),
        read_whole_number(entry, "agent_port"),
        _location(entry),
    )


def _location(entry: Entry) -> Location | None:
    """Return a node's place for maps. Coordinates that no delay depends on may be unreadable."""
    try:
        return location_of(entry)
    except InputError:
        return None


def _core(nodes: list[Node], links: list[Link], count: int) -> tuple[list[Node], list[Link]]:
    """Return a connected part of at most `count` nodes, and the links between them.

    The part starts as the node with most links. It grows by whichever neighbour has most links.
    """
    graph: nx.Graph[str] = nx.empty_graph([node.name for node in nodes])
    graph.add_edges_from((link.a, link.b) for link in links)
    kept: set[str] = set()
    frontier = [min((-len(graph[name]), name) for name in graph)]
    while frontier and len(kept) < count:
        if (name := heapq.heappop(frontier)[1]) not in kept:
            kept.add(name)
            for neighbour in graph[name]:
                heapq.heappush(frontier, (-len(graph[neighbour]), neighbour))
    return [n for n in nodes if n.name in kept], [k for k in links if {k.a, k.b} <= kept]


def _largest_component(
    topology: Topology, nodes: list[Node], links: list[Link], reading: Reading
) -> tuple[list[Node], list[Link]]:
    source = topology.source
    kept = max(topology.parts(links), key=len)
    if dropped := len(nodes) - len(kept):
        reading.note(f"{source}: left out {counted(dropped, 'node')} cut off from the largest part")
    return [n for n in nodes if n.name in kept], [link for link in links if link.a in kept]


def _with_caches(
    network: Network, roles: Roles, stated: bool, source: str, reading: Reading
) -> Network:
    """Size the caches as --cache says, or else as the file states, or else by default."""
    if roles.cache is None and stated:
        return network
    if roles.cache is None:
        reading.note(f"{source}: every router caches {DEFAULT_CACHE} objects (--cache resizes)")
    return resized(network, roles.cache or DEFAULT_CACHE)


def resized(network: Network, cache: Capacity) -> Network:
    """Give every cache this size. If the network has no caches, give every router one."""
    routers = network.caches or network.with_role(Role.ROUTER)
    return network.with_caches({network.names[router]: cache for router in routers})


def _with_users(network: Network, roles: Roles, switches: set[str], reading: Reading) -> Network:
    """Attach users to the chosen routers, or to every router if there would be no users."""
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
    """Attach origins to the chosen routers, or to the best-connected one if there would be none."""
    choices = [choice.partition("=") for choice in roles.origins]
    delay_ms = ORIGIN_DELAY_MS if roles.origin_delay_ms is None else roles.origin_delay_ms
    if not 0 <= delay_ms <= MAX_DELAY_MS:
        raise InputError(f"--origin-delay is {delay_ms:g}, not 0 to {MAX_DELAY_MS} ms")
    link = f"a {delay_ms:g} ms link, which adds {2 * delay_ms:g} ms to each miss"
    if choices:
        routers = ", ".join(quoted(router) for router, _, _ in choices)
        reading.note(f"attached an origin to {routers} by {link} (--origin-delay sets it)")
    elif network.with_role(Role.ORIGIN) and roles.origin_delay_ms is not None:
        raise InputError("--origin-delay is for added origins, but the file has its own")
    if not choices and not network.with_role(Role.ORIGIN):
        candidates = network.with_role(Role.ROUTER) or range(len(network.nodes))
        hub = network.nodes[max(candidates, key=lambda router: len(network.neighbours[router]))]
        choices = [(hub.name, "", "")]
        reading.note(
            f"attached the origin of every name to {quoted(hub.title)}, the best-connected "
            f"router, by {link} (--origin chooses routers, and --origin-delay the delay)"
        )
    origins = [
        (router, Node(f"{router}-origin", Role.ORIGIN, prefix=prefix or "/"))
        for router, _, prefix in choices
    ]
    return _attach(network, origins, delay_ms, is_guess=roles.origin_delay_ms is None)


def _attach(
    network: Network, hosts: Sequence[tuple[str, Node]], delay_ms: float, is_guess: bool = True
) -> Network:
    """Link each new host to its router. A host whose name is taken gets a number after it."""
    nodes = list(network.nodes)
    links = list(network.links)
    taken = set(network.names)
    for router, host in hosts:
        name = host.name
        copy = 1
        while name in taken:
            copy += 1
            name = f"{host.name}-{copy}"
        taken.add(name)
        nodes.append(replace(host, name=name))
        router_name = network.names[network.position(router)]
        links.append(Link(router_name, name, delay_ms, measure_delay=is_guess))
    return Network(tuple(nodes), tuple(links))
