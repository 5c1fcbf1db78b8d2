"""A node's neighbours and origins, read from the controller's Wiring message."""

import hashlib
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from forecache_agent.nginx.site import node_id
from forecache_proto.addresses import Address
from forecache_proto.origin_rules import OriginRules
from forecache_proto.urls import OriginUrl, url_of
from forecache_proto.v1 import control_pb2 as pb


class Peer(NamedTuple):
    """A neighbouring nginx node. `secret` must be shown with each request to it."""

    id: str
    address: Address
    secret: str
    delay_ms: float


class Origin(NamedTuple):
    """An origin server, and this node's way to it."""

    prefix: bytes  # the start of the URLs that it serves, with no closing slash
    url: OriginUrl
    next_hop: Peer | None  # None if this node fetches from the origin itself
    delay_ms: float
    rules: OriginRules

    @property
    def upstream(self) -> str:
        """The name of the pool of nginx's connections to the origin."""
        server = f"{self.url.scheme}://{self.url.authority}".encode()
        return "forecache_o" + hashlib.blake2b(server, digest_size=4).hexdigest()


@dataclass(frozen=True)
class Links:
    """The neighbours and origins of one node."""

    peers: Mapping[str, Peer] = field(default_factory=dict)  # by id
    origins: Sequence[Origin] = ()  # the longest prefix first
    next_hops: Mapping[str, Peer] = field(default_factory=dict)  # toward each node, by its id

    @classmethod
    def of(cls, wiring: pb.Wiring) -> "Links":
        """Read a Wiring message, or raise ValueError if it is invalid."""
        peers = {each.node: _peer(each) for each in wiring.neighbours if each.key}
        origins = [_origin(each, peers) for each in wiring.prefixes if each.url]
        return cls(
            {peer.id: peer for peer in sorted(peers.values(), key=lambda peer: peer.id)},
            sorted(origins, key=lambda origin: (-len(origin.prefix), origin.prefix)),
            {node_id(to): peers[hop] for to, hop in wiring.next_hops.items() if hop in peers},
        )

    def origin_of(self, url: bytes) -> Origin | None:
        """Return the origin with the longest prefix of a URL, or None if there is none."""
        for origin in self.origins:
            end = len(origin.prefix)
            if url.startswith(origin.prefix) and url[end : end + 1] in (b"", b"/", b"?"):
                return origin
        return None


def _peer(neighbour: pb.Neighbour) -> Peer:
    address = Address.parse(neighbour.address)
    if address.scheme != "tcp" or not re.fullmatch(r"[\w.:-]+", address.host, re.ASCII):
        raise ValueError(f"{neighbour.address!r} is not the address of an HTTP router")
    return Peer(node_id(neighbour.node), address, neighbour.key.hex(), _delay(neighbour.delay_ms))


def _origin(route: pb.PrefixRoute, peers: Mapping[str, Peer]) -> Origin:
    stated = route.rules
    rules = OriginRules(
        tuple(stated.hosts),
        tuple(stated.query) if stated.selects_query else None,
        share_public=not stated.never_shares_authorized,
    )
    prefix = url_of(route.prefix).rstrip(b"/")
    if not (prefix + b"/").startswith(f"{rules.site}/".encode()):
        raise ValueError(f"the prefix {prefix!r} does not start with its first host")
    url = OriginUrl.parse(route.url)
    return Origin(prefix, url, peers.get(route.next_hop), _delay(route.delay_ms), rules)


def _delay(delay_ms: float) -> float:
    if not 0 <= delay_ms < math.inf:
        raise ValueError(f"a delay is {delay_ms} ms")
    return delay_ms
