"""Each agent's place in the network: its neighbours, and the next hop to everything."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from forecache.model import Network, Role
from forecache_proto.origin_rules import OriginRules


@dataclass(frozen=True)
class Neighbour:
    address: str
    delay_ms: float
    meter: tuple[int, int] = (0, 0)  # for steered Data on its way there: kbit/s, and the burst
    revision: int | None = None  # of its agent, if that has called
    key: bytes | None = field(default=None, repr=False)  # empty for none; None keeps the last


@dataclass(frozen=True)
class Wiring:
    neighbours: Mapping[str, Neighbour] = field(default_factory=dict)
    prefixes: Mapping[str, str] = field(default_factory=dict)  # next hop; empty if there is none
    next_hops: Mapping[str, str] = field(default_factory=dict)  # by the cache steered to
    own_prefix: str | None = None  # if the node is an origin
    # What programs have registered, by prefixes in their wire form.
    registered: Mapping[bytes, tuple[str, ...]] = field(default_factory=dict)  # next hops
    multicast: Mapping[bytes, bool] = field(default_factory=dict)
    # For both kinds of prefix, in wire form: the next hop in each backup tree, or "" for none.
    backups: Mapping[bytes, tuple[str, ...]] = field(default_factory=dict)
    # For routers that reach origins themselves, by prefix.
    urls: Mapping[str, str] = field(default_factory=dict)
    origin_delay_ms: Mapping[str, float] = field(default_factory=dict)
    rules: Mapping[str, OriginRules] = field(default_factory=dict)


def wire(
    whole: Network,
    working: Sequence[Network],
    node: int,
    neighbours: Mapping[str, Neighbour],
) -> Wiring:
    """Routes keep to the first of the `working` networks that has a way. Each is part of the next.

    So where they must, they cross routers that the controller has lost, which may well still be
    forwarding. That cannot loop: a request that reaches an earlier network stays in it.
    """
    names = whole.names

    def toward(end: int) -> str:
        found = (network.paths.next_hop[node, end] for network in working)
        return next((names[hop] for hop in found if hop >= 0), "")

    hops = working[0].paths.next_hop[node].tolist()
    return Wiring(
        neighbours=neighbours,
        prefixes={whole.nodes[o].prefix or "": toward(o) for o in whole.with_role(Role.ORIGIN)},
        next_hops={names[c]: names[hops[c]] for c in whole.caches if hops[c] >= 0},
        own_prefix=whole.nodes[node].prefix,
    )


def wire_by_url(
    whole: Network, working: Network, node: int, neighbours: Mapping[str, Neighbour]
) -> Wiring:
    """For a router that reaches origins itself, as it does when its next hop is no neighbour."""
    origins = {
        each.prefix: (at, each.url or "") for at, each in enumerate(whole.nodes) if each.prefix
    }
    delay_ms = {
        prefix: float(whole.paths.delay_ms[node, at]) for prefix, (at, _) in origins.items()
    }
    return replace(
        wire(whole, [working], node, neighbours),
        urls={prefix: url for prefix, (_, url) in origins.items()},
        origin_delay_ms={prefix: ms for prefix, ms in delay_ms.items() if math.isfinite(ms)},
        rules={prefix: whole.nodes[at].rules for prefix, (at, _) in origins.items()},
    )


def without_transit(network: Network, ends: Collection[str]) -> Network:
    """Paths may start and end at these users and origins, but not cross them."""
    crossed = {name for name in ends if len(network.neighbours[network.index[name]]) > 1}
    nodes = (replace(n, transit=False) if n.name in crossed else n for n in network.nodes)
    return replace(network, nodes=tuple(nodes)) if crossed else network
