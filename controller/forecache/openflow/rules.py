"""Computing what each switch should hold, from the state of the network. This does no I/O.

Each pair of neighbouring agents gets flows for ARP and UDP along their link. If there is a detour
round the link, those flows use a fast-failover group, so that the switch takes the detour by itself
when the port goes down. On a link with a finite capacity, steered traffic also passes a meter,
whose rate follows what the plan has reserved.
"""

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
"""The share of a link's bandwidth that is left after headers, which plans' rates leave out."""
_METER_HEADROOM = 2
"""How many times its reservation a meter allows, since a reservation is only a mean rate."""
_MIN_BURST_KBIT = 512
"""The smallest burst of any meter."""
_USUAL_BURST_KBIT = 4096
"""The burst of a slow meter on a fast link, so that a few objects can pass together."""
_MAX_KBPS = (1 << 31) - 1
_COOKIE_TAG = 0xFC
_TAG_SHIFT = 56
_GROUP_TAG = 0xC
_PORT_BITS = 14
_ARP = 0x0806
_IPV4 = 0x0800
_UDP = 17
_PRIORITY = 100


@dataclass(frozen=True)
class Flow:
    """One flow entry: the packets that it matches leave by `port`, after passing any `meter`."""

    priority: int
    match: tuple[tuple[str, int | str], ...]  # OpenFlow's field names, with their values
    port: int
    meter: int | None = None
    spare_port: int | None = None  # the port to use instead while `port` is down

    @property
    def group(self) -> int | None:
        """The id of the flow's fast-failover group, or None if it has no spare port.

        The id encodes the two ports, and has a tag that marks the group as Forecache's.
        """
        if self.spare_port is None:
            return None
        return _GROUP_TAG << 2 * _PORT_BITS | self.port << _PORT_BITS | self.spare_port

    @property
    def is_steered(self) -> bool:
        return self.priority > _PRIORITY

    @property
    def cookie(self) -> int:
        """A hash of the whole entry, with a tag that marks the entry as Forecache's."""
        digest = hashlib.blake2b(repr(self).encode(), digest_size=_TAG_SHIFT // 8).digest()
        return _COOKIE_TAG << _TAG_SHIFT | int.from_bytes(digest)


@dataclass(frozen=True)
class Meter:
    """A rate limit, above which a switch drops packets."""

    rate_kbps: int
    burst_kbit: int


@dataclass(frozen=True)
class SwitchFeatures:
    """Which of OpenFlow 1.3's optional features a switch supports."""

    meters: bool = True
    failover: bool = True


@dataclass(frozen=True)
class Table:
    """Everything that one switch should hold."""

    ports: set[int] = field(default_factory=set)  # all its ports, whether up or down
    flows: list[Flow] = field(default_factory=list)
    meters: dict[int, Meter] = field(default_factory=dict)  # A meter's id is its port's number.

    def within(self, abilities: SwitchFeatures) -> "Table":
        """Return the table without the meters and the failover that a switch does not support."""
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
class NetworkState:
    """What the switches' tables depend on, beside the network itself."""

    addresses: Mapping[str, str] = field(default_factory=dict)  # each agent's IPv4 address
    down: Collection[frozenset[str]] = frozenset()  # the links that are down
    reserved_mbps: Mapping[Arc, float] = field(default_factory=dict)


# The names of these classes in earlier releases.
State = NetworkState
Abilities = SwitchFeatures


@dataclass(frozen=True)
class Changes:
    """The changes for one switch. They are made in the order of the fields, to lose no packet."""

    new_meters: Mapping[int, Meter]
    changed_meters: Mapping[int, Meter]
    new_groups: Mapping[int, tuple[int, int]]  # each with its two ports
    new_flows: list[Flow]
    stale_cookies: list[int]
    stale_groups: list[int]
    stale_meters: list[int]

    def __len__(self) -> int:
        return sum(map(len, vars(self).values()))


def tables(network: Network, layout: Layout, state: NetworkState) -> dict[str, Table]:
    """Return the table of each switch, by its node.

    Only neighbouring agents can reach each other. While their link is up, the switches on a detour
    round it get flows in advance, ready for a failover. Once the link is known to be down, the
    agents' packets take the shortest remaining path.
    """
    wanted = {node: Table() for node in layout.datapath_ids}
    for (node, _), port in layout.ports.items():
        wanted[node].ports.add(port)
    working = network.without_links(lambda link: frozenset((link.a, link.b)) in state.down)
    detours = _detours(working.links, frozenset(layout.datapath_ids))
    for link in network.links:
        for sender, receiver in ((link.a, link.b), (link.b, link.a)):
            source = state.addresses.get(sender)
            target = state.addresses.get(receiver)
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
            for switch, port in (*_switches_between(working, layout, sender, receiver), *onward):
                spare_port = spare if switch == sender else None
                wanted[switch].flows.extend(
                    Flow(_PRIORITY, match, port, None, spare_port) for match in (arp, udp)
                )
            up = frozenset((sender, receiver)) not in state.down
            if up and sender in wanted and math.isfinite(link.capacity_mbps):
                port = layout.ports[sender, receiver]
                steered = (*udp, ("ip_dscp", STEERED_DSCP))
                wanted[sender].flows.append(
                    Flow(_PRIORITY + 1, steered, port, meter=port, spare_port=spare)
                )
                wanted[sender].meters[port] = meter_of(
                    link.capacity_mbps, state.reserved_mbps.get((sender, receiver))
                )
    return wanted


@lru_cache(maxsize=2)
def _detours(links: tuple[Link, ...], switches: frozenset[str]) -> dict[Arc, Sequence[str]]:
    """Return the shortest way round each link between two switches, where there is one.

    Each path includes both ends of the link.
    """
    graph: nx.Graph[str] = nx.Graph()
    between_switches = [link for link in links if {link.a, link.b} <= switches]
    graph.add_weighted_edges_from((link.a, link.b, link.delay_ms) for link in between_switches)
    detours: dict[Arc, Sequence[str]] = {}
    for link in between_switches:
        graph.remove_edge(link.a, link.b)
        with contextlib.suppress(nx.NetworkXNoPath):
            path = nx.shortest_path(graph, link.a, link.b, "weight")
            detours[link.a, link.b] = path
            detours[link.b, link.a] = path[::-1]
        graph.add_edge(link.a, link.b, weight=link.delay_ms)
    return detours


def _switches_between(
    working: Network, layout: Layout, sender: str, receiver: str
) -> Iterator[tuple[str, int]]:
    """Yield each switch between an agent and its neighbour, with the port to leave it by."""
    start = working.index[sender]
    end = working.index[receiver]
    path = [start, end] if working.link(start, end) else working.paths.between(start, end)
    if path[-1] == end:
        for here, there in pairwise(working.names[node] for node in path):
            if here in layout.datapath_ids:
                yield here, layout.ports[here, there]
        if receiver in layout.datapath_ids:
            yield receiver, layout.ports[receiver, receiver]


def meter_of(capacity_mbps: float, reserved_mbps: float | None) -> Meter:
    """Return the meter for one direction of a link. With no reservation, it allows the capacity."""
    mbps = capacity_mbps if reserved_mbps is None else _METER_HEADROOM * reserved_mbps
    rate_kbps = min(max(math.ceil(min(mbps, capacity_mbps) * 1000), 1), _MAX_KBPS)
    burst_kbit = math.ceil(min(_USUAL_BURST_KBIT, capacity_mbps * 1000))
    # The burst is at least one second's traffic at the meter's rate.
    return Meter(rate_kbps, max(rate_kbps, burst_kbit, _MIN_BURST_KBIT))


def widest(one: Mapping[Arc, float], other: Mapping[Arc, float]) -> dict[Arc, float]:
    """Return reservations that allow whatever either of two allows.

    A link that is missing from either is left out, and so is limited only by its capacity.
    """
    return {arc: max(one[arc], other[arc]) for arc in one.keys() & other.keys()}


def changes(
    wanted: Table,
    cookies: Collection[int],
    meters: Mapping[int, Meter],
    groups: Collection[int] = (),
) -> Changes:
    """Return the changes that turn a switch's entries into the wanted ones.

    Other programs' entries are left alone: flows and groups without Forecache's tag, and meters
    whose ids are not among the switch's port numbers.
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
    """Return the bandwidth of content that a plan may steer over a link.

    `sent_mbps` is all that the link carried, and `steered_mbps` is the part that was steered.
    """
    return CONTENT_SHARE * max(capacity_mbps - max(sent_mbps - steered_mbps, 0), 0)
