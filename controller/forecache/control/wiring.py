"""Each agent's place in the network: its neighbours, and the next hop to everything."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from forecache.model import Link, Network, Role
from forecache_proto.origin_rules import OriginRules


@dataclass(frozen=True)
class Neighbour:
    """What an agent is told about one of its neighbours."""

    address: str
    delay_ms: float
    meter: tuple[int, int] = (0, 0)
    """The switch's limit on replies to steered requests, as kbit/s and burst kbit. 0 is none."""
    revision: int | None = None
    """The protocol revision of the neighbour's agent, or None if that is not known yet."""
    key: bytes | None = field(default=None, repr=False)
    """The key that authenticates the link. It is empty for no key, and None to keep the last."""
    impaired_link: Link | None = None
    """The link, if it has any loss, jitter or queue limit for the agent to emulate."""


@dataclass(frozen=True)
class Wiring:
    """One agent's neighbours and next hops."""

    neighbours: Mapping[str, Neighbour] = field(default_factory=dict)
    prefixes: Mapping[str, str] = field(default_factory=dict)
    """The next hop toward each origin's prefix, or "" if there is none."""
    next_hops: Mapping[str, str] = field(default_factory=dict)
    """The next hop toward each cache that requests can be steered to."""
    own_prefix: str | None = None
    """The node's prefix, if the node is an origin."""
    registered: Mapping[bytes, tuple[str, ...]] = field(default_factory=dict)
    """The next hops for each prefix that programs have registered. Prefixes are in wire form."""
    multicast: Mapping[bytes, bool] = field(default_factory=dict)
    """The NDN forwarding strategy that programs chose: True is multicast, and False best route."""
    backups: Mapping[bytes, tuple[str, ...]] = field(default_factory=dict)
    """For any prefix, in wire form, the next hop in each backup tree, or "" if there is none."""
    # The rest is only for routers that fetch from origins by URL. Each key is an origin's prefix.
    urls: Mapping[str, str] = field(default_factory=dict)
    origin_delay_ms: Mapping[str, float] = field(default_factory=dict)
    rules: Mapping[str, OriginRules] = field(default_factory=dict)


def wire(
    whole: Network,
    working: Sequence[Network],
    node: int,
    neighbours: Mapping[str, Neighbour],
) -> Wiring:
    """Return the wiring of the node at index `node` of the `whole` network.

    `working` lists views of that network, each with more of the doubtful links than the one before.
    A route uses the first view that has a path. So only as a last resort does it cross a router
    whose agent is disconnected, which may well still be forwarding. Such routes cannot loop,
    because once a request reaches a node that has a path in an earlier view, it keeps to that view.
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
    """Return the wiring of a router that can fetch from origins by URL.

    Such a router goes straight to the origin whenever its next hop is not among its neighbours.
    """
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
    """Return the network in which paths may start and end at these nodes, but not cross them."""
    crossed = {name for name in ends if len(network.neighbours[network.index[name]]) > 1}
    nodes = (replace(n, transit=False) if n.name in crossed else n for n in network.nodes)
    return replace(network, nodes=tuple(nodes)) if crossed else network
