"""Each agent's place in the network: its neighbours, and the next hop to everything."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from forecache.model import Network, Role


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
