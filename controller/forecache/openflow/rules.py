"""From the state of the network to what each switch should hold. Pure functions."""

import contextlib
import hashlib
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import pairwise

import networkx as nx

from forecache.model import Link, Network
from forecache.openflow.layout import Layout
from forecache_proto.addresses import STEERED_DSCP

Arc = tuple[str, str]
"""One direction of a link: from, to."""

CONTENT_SHARE = 0.8
"""Plans count content, and this much of a link is taken to be left for it after headers."""
_METER_HEADROOM = 2
"""A reservation is a mean rate of content, and a meter sees bursts of whole frames."""
_MIN_BURST_KBIT, _USUAL_BURST_KBIT = 512, 4096
"""At a low rate, a handful of objects that come together are many seconds' worth."""
_MAX_KBPS = (1 << 31) - 1
_COOKIE_TAG, _TAG_SHIFT = 0xFC, 56
_GROUP_TAG, _PORT_BITS = 0xC, 14
_ARP, _IPV4, _UDP = 0x0806, 0x0800, 17
_PRIORITY = 100


@dataclass(frozen=True)
class Flow:
    priority: int
    match: tuple[tuple[str, int | str], ...]  # OpenFlow's field names, with their values
    port: int
    meter: int | None = None
    spare_port: int | None = None  # to leave by while `port` is down

    @property
    def group(self) -> int | None:
        """The fast-failover group of its two ports. The number says which they are, and is ours."""
        if self.spare_port is None:
            return None
        return _GROUP_TAG << 2 * _PORT_BITS | self.port << _PORT_BITS | self.spare_port

    @property
    def is_steered(self) -> bool:
        return self.priority > _PRIORITY

    @property
    def cookie(self) -> int:
        """Marks the entry as ours, and tells it from any other that we might have made."""
        digest = hashlib.blake2b(repr(self).encode(), digest_size=_TAG_SHIFT // 8).digest()
        return _COOKIE_TAG << _TAG_SHIFT | int.from_bytes(digest)


@dataclass(frozen=True)
class Meter:
    rate_kbps: int
    burst_kbit: int


@dataclass(frozen=True)
class Abilities:
    """What OpenFlow 1.3 leaves optional."""

    meters: bool = True
    failover: bool = True


@dataclass(frozen=True)
class Table:
    ports: set[int] = field(default_factory=set)  # all of the switch's, up or down
    flows: list[Flow] = field(default_factory=list)
    meters: dict[int, Meter] = field(default_factory=dict)  # each has the number of its port

    def within(self, abilities: Abilities) -> "Table":
        flows = [
            replace(
                flow,
                meter=flow.meter if abilities.meters else None,
                spare_port=flow.spare_port if abilities.failover else None,
            )
            for flow in self.flows
        ]
        return Table(self.ports, flows, self.meters if abilities.meters else {})


@dataclass(frozen=True)
class State:
    addresses: Mapping[str, str] = field(default_factory=dict)  # each agent's IPv4 address
    down: Collection[frozenset[str]] = frozenset()  # links
    reserved_mbps: Mapping[Arc, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Changes:
    """To be made in this order, so that no packet meets a gap."""

    new_meters: Mapping[int, Meter]
    changed_meters: Mapping[int, Meter]
    new_groups: Mapping[int, tuple[int, int]]  # each with its two ports
    new_flows: list[Flow]
    stale_cookies: list[int]
    stale_groups: list[int]
    stale_meters: list[int]

    def __len__(self) -> int:
        return sum(map(len, vars(self).values()))


def tables(network: Network, layout: Layout, state: State) -> dict[str, Table]:
    """Only neighbouring agents can reach each other. Where their link is down, they go round it."""
    wanted = {node: Table() for node in layout.datapath_ids}
    for (node, _), port in layout.ports.items():
        wanted[node].ports.add(port)
    working = network.without_links(lambda link: frozenset((link.a, link.b)) in state.down)
    detours = _detours(working.links, frozenset(layout.datapath_ids))
    for link in network.links:
        for sender, receiver in ((link.a, link.b), (link.b, link.a)):
            source, target = state.addresses.get(sender), state.addresses.get(receiver)
            if source is None or target is None:
                continue
            arp = ("eth_type", _ARP), ("arp_spa", source), ("arp_tpa", target)
            udp = (
                ("eth_type", _IPV4),
                ("ip_proto", _UDP),
                ("ipv4_src", source),
                ("ipv4_dst", target),
            )
            detour = detours.get((sender, receiver), ())
            spare = layout.ports[sender, detour[1]] if detour else None
            onward = [(here, layout.ports[here, there]) for here, there in pairwise(detour[1:])]
            for switch, port in (*_way(working, layout, sender, receiver), *onward):
                spare_port = spare if switch == sender else None
                wanted[switch].flows.extend(
                    Flow(_PRIORITY, match, port, None, spare_port) for match in (arp, udp)
                )
            up = frozenset((sender, receiver)) not in state.down
            if up and sender in wanted and math.isfinite(link.capacity_mbps):
                port, steered = layout.ports[sender, receiver], (*udp, ("ip_dscp", STEERED_DSCP))
                wanted[sender].flows.append(Flow(_PRIORITY + 1, steered, port, port, spare))
                wanted[sender].meters[port] = meter_of(
                    link.capacity_mbps, state.reserved_mbps.get((sender, receiver))
                )
    return wanted


@lru_cache(maxsize=2)
def _detours(links: tuple[Link, ...], switches: frozenset[str]) -> dict[Arc, Sequence[str]]:
    """For each link between switches that has one, the shortest other way, both ends included.

    A switch takes it by itself when the link's port goes down, with or without a controller.
    """
    graph: nx.Graph[str] = nx.Graph()
    between_switches = [link for link in links if {link.a, link.b} <= switches]
    graph.add_weighted_edges_from((link.a, link.b, link.delay_ms) for link in between_switches)
    detours: dict[Arc, Sequence[str]] = {}
    for link in between_switches:
        graph.remove_edge(link.a, link.b)
        with contextlib.suppress(nx.NetworkXNoPath):
            path = nx.shortest_path(graph, link.a, link.b, "weight")
            detours[link.a, link.b], detours[link.b, link.a] = path, path[::-1]
        graph.add_edge(link.a, link.b, weight=link.delay_ms)
    return detours


def _way(working: Network, layout: Layout, sender: str, receiver: str) -> Iterator[tuple[str, int]]:
    """Each switch on the way from one agent to its neighbour, with the port to leave by."""
    start, end = working.index[sender], working.index[receiver]
    path = [start, end] if working.link(start, end) else working.paths.between(start, end)
    if path[-1] == end:
        for here, there in pairwise(working.names[node] for node in path):
            if here in layout.datapath_ids:
                yield here, layout.ports[here, there]
        if receiver in layout.datapath_ids:
            yield receiver, layout.ports[receiver, receiver]


def meter_of(capacity_mbps: float, reserved_mbps: float | None) -> Meter:
    mbps = capacity_mbps if reserved_mbps is None else _METER_HEADROOM * reserved_mbps
    rate_kbps = min(max(math.ceil(min(mbps, capacity_mbps) * 1000), 1), _MAX_KBPS)
    burst_kbit = math.ceil(min(_USUAL_BURST_KBIT, capacity_mbps * 1000))
    return Meter(rate_kbps, max(rate_kbps, burst_kbit, _MIN_BURST_KBIT))


def widest(one: Mapping[Arc, float], other: Mapping[Arc, float]) -> dict[Arc, float]:
    """Reservations that allow what either does. A link with none is held only to its capacity."""
    return {arc: max(one[arc], other[arc]) for arc in one.keys() & other.keys()}


def changes(
    wanted: Table,
    cookies: Collection[int],
    meters: Mapping[int, Meter],
    groups: Collection[int] = (),
) -> Changes:
    """What turns a switch's entries into those wanted. Other programs' flows are left alone.

    So are the meters that none of the switch's ports could have had from us.
    """
    flows = {flow.cookie: flow for flow in wanted.flows}
    differing = {port: m for port, m in wanted.meters.items() if meters.get(port) != m}
    failovers = {f.group: (f.port, f.spare_port) for f in wanted.flows if f.group and f.spare_port}
    return Changes(
        new_meters={port: m for port, m in differing.items() if port not in meters},
        changed_meters={port: m for port, m in differing.items() if port in meters},
        new_groups={group: ports for group, ports in failovers.items() if group not in groups},
        new_flows=[flow for cookie, flow in flows.items() if cookie not in cookies],
        stale_cookies=[c for c in cookies if c >> _TAG_SHIFT == _COOKIE_TAG and c not in flows],
        stale_groups=[
            g for g in groups if g >> 2 * _PORT_BITS == _GROUP_TAG and g not in failovers
        ],
        stale_meters=sorted(wanted.ports.intersection(meters).difference(wanted.meters)),
    )


def spare_mbps(capacity_mbps: float, sent_mbps: float, steered_mbps: float) -> float:
    """The content that a plan may steer over a link, given all that it carried, and the steered."""
    return CONTENT_SHARE * max(capacity_mbps - max(sent_mbps - steered_mbps, 0), 0)
