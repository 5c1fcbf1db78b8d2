"""From the state of the network to what each switch should hold. Pure functions."""

import hashlib
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise

from forecache.model import Network
from forecache.openflow.layout import AGENT_PORT, Layout
from forecache_proto.addresses import STEERED_DSCP

Arc = tuple[str, str]
"""One direction of a link: from, to."""

CONTENT_SHARE = 0.8
"""Plans count content, and this much of a link is taken to be left for it after headers."""
_METER_HEADROOM = 2
"""A reservation is a mean rate of content, and a meter sees bursts of whole frames."""
_MIN_BURST_KBIT = 512
_MAX_KBPS = (1 << 31) - 1
_COOKIE_TAG, _TAG_SHIFT = 0xFC, 56
_ARP, _IPV4, _UDP = 0x0806, 0x0800, 17
_PRIORITY = 100


@dataclass(frozen=True)
class Flow:
    priority: int
    match: tuple[tuple[str, int | str], ...]  # OpenFlow's field names, with their values
    port: int
    meter: int | None = None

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
class Table:
    ports: set[int] = field(default_factory=set)  # all of the switch's, up or down
    flows: list[Flow] = field(default_factory=list)
    meters: dict[int, Meter] = field(default_factory=dict)  # each has the number of its port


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
    new_flows: list[Flow]
    stale_cookies: list[int]
    stale_meters: list[int]

    def __len__(self) -> int:
        return sum(map(len, vars(self).values()))


def tables(network: Network, layout: Layout, state: State) -> dict[str, Table]:
    """Only neighbouring agents can reach each other. Where their link is down, they go round it."""
    wanted = {node: Table() for node in layout.datapath_ids}
    for (node, _), port in layout.ports.items():
        wanted[node].ports.add(port)
    working = network.without_links(lambda link: frozenset((link.a, link.b)) in state.down)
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
            for switch, port in _way(working, layout, sender, receiver):
                wanted[switch].flows.extend(Flow(_PRIORITY, match, port) for match in (arp, udp))
            up = frozenset((sender, receiver)) not in state.down
            if up and sender in wanted and math.isfinite(link.capacity_mbps):
                port, steered = layout.ports[sender, receiver], (*udp, ("ip_dscp", STEERED_DSCP))
                wanted[sender].flows.append(Flow(_PRIORITY + 1, steered, port, meter=port))
                wanted[sender].meters[port] = meter_of(
                    link.capacity_mbps, state.reserved_mbps.get((sender, receiver))
                )
    return wanted


def _way(working: Network, layout: Layout, sender: str, receiver: str) -> Iterator[tuple[str, int]]:
    """Each switch on the way from one agent to its neighbour, with the port to leave by."""
    start, end = working.index[sender], working.index[receiver]
    path = [start, end] if working.link(start, end) else working.paths.between(start, end)
    if path[-1] == end:
        for here, there in pairwise(working.names[node] for node in path):
            if here in layout.datapath_ids:
                yield here, layout.ports[here, there]
        if receiver in layout.datapath_ids:
            yield receiver, AGENT_PORT


def meter_of(capacity_mbps: float, reserved_mbps: float | None) -> Meter:
    mbps = capacity_mbps if reserved_mbps is None else _METER_HEADROOM * reserved_mbps
    rate_kbps = min(max(math.ceil(min(mbps, capacity_mbps) * 1000), 1), _MAX_KBPS)
    return Meter(rate_kbps, max(rate_kbps, _MIN_BURST_KBIT))


def widest(one: Mapping[Arc, float], other: Mapping[Arc, float]) -> dict[Arc, float]:
    """Reservations that allow what either does. A link with none is held only to its capacity."""
    return {arc: max(one[arc], other[arc]) for arc in one.keys() & other.keys()}


def changes(wanted: Table, cookies: Collection[int], meters: Mapping[int, Meter]) -> Changes:
    """What turns a switch's entries into those wanted. Other programs' flows are left alone.

    So are the meters that none of the switch's ports could have had from us.
    """
    flows = {flow.cookie: flow for flow in wanted.flows}
    differing = {port: m for port, m in wanted.meters.items() if meters.get(port) != m}
    return Changes(
        new_meters={port: m for port, m in differing.items() if port not in meters},
        changed_meters={port: m for port, m in differing.items() if port in meters},
        new_flows=[flow for cookie, flow in flows.items() if cookie not in cookies],
        stale_cookies=[c for c in cookies if c >> _TAG_SHIFT == _COOKIE_TAG and c not in flows],
        stale_meters=sorted(wanted.ports.intersection(meters).difference(wanted.meters)),
    )


def spare_mbps(capacity_mbps: float, sent_mbps: float, steered_mbps: float) -> float:
    """The content that a plan may steer over a link, given all that it carried, and the steered."""
    return CONTENT_SHARE * max(capacity_mbps - max(sent_mbps - steered_mbps, 0), 0)
