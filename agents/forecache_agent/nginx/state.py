"""What the controller has directed, as a value. No I/O."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from forecache_agent.nginx.abilities import ABILITIES
from forecache_proto.addresses import Address
from forecache_proto.units import Capacity
from forecache_proto.urls import OriginUrl, name_of, url_of
from forecache_proto.v1 import control_pb2 as pb

Choices = tuple[tuple[str, float], ...]
"""Routers to steer requests to, each with its probability."""


class Pin(NamedTuple):
    size_bytes: int
    source: str  # the router to try before the origin


class Peer(NamedTuple):
    address: Address
    secret: str
    delay_ms: float


class Origin(NamedTuple):
    prefix: bytes  # as a URL, with no closing slash
    url: OriginUrl
    next_hop: str  # empty if this node fetches from it
    delay_ms: float


@dataclass(frozen=True)
class State:
    """Objects go by their URLs."""

    wiring: pb.Wiring = field(default_factory=pb.Wiring)
    reaction: pb.Reaction = field(default_factory=pb.Reaction)
    pins: Mapping[bytes, Pin] = field(default_factory=dict)
    retired: Mapping[bytes, Pin] = field(default_factory=dict)  # unpinned, and still served
    routes: Mapping[bytes, Choices] = field(default_factory=dict)

    def after(self, directive: pb.Directive, capacity: Capacity) -> "State":
        """Raises ValueError if the directive makes no sense, or asks what nginx cannot do."""
        whole = not directive.base_version
        pins = {} if whole else dict(self.pins)
        for name in directive.unpin:
            pins.pop(url_of(name), None)
        pins |= {url_of(pin.name): Pin(pin.size_bytes, pin.source) for pin in directive.pin}
        if (room := capacity.amount - weight(pins, capacity)) < 0:
            raise ValueError(
                f"the pins need {capacity.amount - room}, and the cache holds {capacity}"
            )
        retired = {}
        for url, pin in () if directive.release else (*self.pins.items(), *self.retired.items()):
            if url not in pins and (room := room - capacity.weight(pin.size_bytes)) >= 0:
                retired[url] = pin
        routes = {} if whole else dict(self.routes)
        routes |= {url_of(route.name): _choices(route) for route in directive.routes}
        has_wiring, has_reaction = directive.HasField("wiring"), directive.HasField("reaction")
        state = State(
            self._rewired(directive.wiring) if has_wiring else self.wiring,
            _checked(directive.reaction) if has_reaction else self.reaction,
            pins,
            retired,
            {url: choices for url, choices in routes.items() if choices},
        )
        state.peers(), state.origins()
        return state

    def _rewired(self, wiring: pb.Wiring) -> pb.Wiring:
        """A new controller gives no key for a neighbour that has not yet called it."""
        keys, merged = {each.node: each.key for each in self.wiring.neighbours}, pb.Wiring()
        merged.CopyFrom(wiring)
        for neighbour in merged.neighbours:
            neighbour.key = neighbour.key or keys.get(neighbour.node, b"")
        return merged

    def peers(self) -> dict[str, Peer]:
        peers = {}
        for each in self.wiring.neighbours:
            address = Address.parse(each.address)
            if address.scheme != "tcp" or not re.fullmatch(r"[\w.:-]+", address.host, re.ASCII):
                raise ValueError(f"{each.address!r} is not the address of an HTTP router")
            if each.key:
                peers[each.node] = Peer(address, each.key.hex(), _delay(each.delay_ms))
        return peers

    def origins(self) -> list[Origin]:
        """The longest prefix first."""
        peers = self.peers()
        origins = [
            Origin(
                url_of(each.prefix).rstrip(b"/"),
                OriginUrl.parse(each.url),
                each.next_hop if each.next_hop in peers else "",
                _delay(each.delay_ms),
            )
            for each in self.wiring.prefixes
            if each.url
        ]
        return sorted(origins, key=lambda origin: (-len(origin.prefix), origin.prefix))

    def next_hops(self) -> dict[str, str]:
        """For each router that a request can be steered to."""
        peers = self.peers()
        return {to: hop for to, hop in sorted(self.wiring.next_hops.items()) if hop in peers}

    def reactive_room(self, capacity: Capacity) -> int:
        left = capacity.amount - weight(self.pins, capacity)
        return min(round(capacity.amount * self.reaction.share), left)

    def as_directive(self, epoch: int, version: int) -> pb.Directive:
        """To be saved. What is retired is both pinned and unpinned."""
        return pb.Directive(
            epoch=epoch,
            version=version,
            wiring=self.wiring,
            reaction=self.reaction,
            pin=[
                pb.Pin(name=name_of(url), size_bytes=pin.size_bytes)
                for url, pin in (*self.pins.items(), *self.retired.items())
            ],
            unpin=map(name_of, self.retired),
            routes=[
                pb.Route(
                    name=name_of(url),
                    choices=[pb.Choice(target=to, probability=share) for to, share in choices],
                )
                for url, choices in self.routes.items()
            ],
        )

    @classmethod
    def of_directive(cls, saved: pb.Directive, capacity: Capacity) -> "State":
        unpinning = pb.Directive(base_version=1, unpin=saved.unpin)
        return cls().after(saved, capacity).after(unpinning, capacity)


def weight(pins: Mapping[bytes, Pin], capacity: Capacity) -> int:
    return sum(pin.size_bytes or 1 for pin in pins.values()) if capacity.in_bytes else len(pins)


def _choices(route: pb.Route) -> Choices:
    choices = tuple((choice.target, choice.probability) for choice in route.choices)
    chances: Sequence[float] = [chance for _, chance in choices]
    if not (all(chance >= 0 for chance in chances) and sum(chances) <= 1 + 1e-9):
        raise ValueError(f"the probabilities for {url_of(route.name)!r} are {chances}")
    return choices


def _checked(reaction: pb.Reaction) -> pb.Reaction:
    if not 0 <= reaction.share <= 1 or not reaction.fill_mbps >= 0:
        raise ValueError(
            f"the share is {reaction.share}, and the limit on fills {reaction.fill_mbps}"
        )
    for name, known in (
        (reaction.admission, ABILITIES.admissions),
        (reaction.eviction, ABILITIES.evictions),
    ):
        if reaction.share and name and name not in known:
            raise ValueError(f"nginx has no {name!r}")
    if any(place >= len(reaction.routers) for homes in reaction.homes for place in homes.buckets):
        raise ValueError("a bucket names a router that is not listed")
    copy = pb.Reaction()  # The original would keep its whole directive in memory.
    copy.CopyFrom(reaction)
    return copy


def _delay(delay_ms: float) -> float:
    if not 0 <= delay_ms < math.inf:
        raise ValueError(f"a delay is {delay_ms} ms")
    return delay_ms
