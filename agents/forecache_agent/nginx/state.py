"""The plan that the controller has given one nginx node, as an immutable value."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from forecache_agent.control.pin_list import PinList
from forecache_agent.nginx.abilities import ABILITIES
from forecache_agent.nginx.links import Links
from forecache_proto.units import Capacity
from forecache_proto.urls import name_of, url_of
from forecache_proto.v1 import control_pb2 as pb

Choices = tuple[tuple[str, float], ...]
"""Routers to steer requests to, each with its probability."""


class Pin(NamedTuple):
    size_bytes: int
    source: str  # the router to try before the origin


@dataclass(frozen=True)
class NodePlan:
    """What one node pins, where it sends requests, and how it caches. Objects are keyed by URL."""

    wiring: pb.Wiring = field(default_factory=pb.Wiring)
    reaction: pb.Reaction = field(default_factory=pb.Reaction)
    pin_list: PinList[Pin] = field(default_factory=PinList)
    retired: Mapping[bytes, Pin] = field(default_factory=dict)  # unpinned, and still served
    routes: Mapping[bytes, Choices] = field(default_factory=dict)
    links: Links = field(default_factory=Links)  # derived from `wiring`

    @property
    def pins(self) -> Mapping[bytes, Pin]:
        """The pins that are in force."""
        return self.pin_list.taken

    def after(self, directive: pb.Directive, capacity: Capacity) -> "NodePlan":
        """Return the plan that results from applying a directive to this one.

        Raises ValueError if the directive is invalid, or asks for something that nginx cannot do.
        A pin that is invalid or does not fit is only left out.
        """
        whole = not directive.base_version
        pin_list = _pins_after(PinList() if whole else self.pin_list, directive, capacity)
        pins = pin_list.taken
        room = capacity.amount - weight(pins, capacity)
        retired = {}
        for url, pin in () if directive.release else (*self.pins.items(), *self.retired.items()):
            if url not in pins and (room := room - capacity.weight(pin.size_bytes)) >= 0:
                retired[url] = pin
        routes = {} if whole else dict(self.routes)
        for route in directive.routes:
            if routed := _url_or_none(route.name):  # A name that encodes no URL is never requested.
                routes[routed] = _choices(route)
        has_wiring = directive.HasField("wiring")
        wiring = self._rewired(directive.wiring) if has_wiring else self.wiring
        return NodePlan(
            wiring,
            _checked(directive.reaction) if directive.HasField("reaction") else self.reaction,
            pin_list,
            retired,
            {url: choices for url, choices in routes.items() if choices},
            Links.of(wiring) if has_wiring else self.links,
        )

    def _rewired(self, wiring: pb.Wiring) -> pb.Wiring:
        """Return a copy of a wiring in which a neighbour that has no key keeps its old one.

        A restarted controller does not know the key of a neighbour that has not yet connected to
        it.
        """
        keys = {each.node: each.key for each in self.wiring.neighbours}
        merged = pb.Wiring()
        merged.CopyFrom(wiring)
        for neighbour in merged.neighbours:
            neighbour.key = neighbour.key or keys.get(neighbour.node, b"")
        return merged

    def as_directive(self, epoch: int, version: int) -> pb.Directive:
        """Encode the plan as a directive, to save it.

        A retired object is listed in both `pin` and `unpin`. Reading applies the two in that order.
        """
        return pb.Directive(
            epoch=epoch,
            version=version,
            wiring=self.wiring,
            reaction=self.reaction,
            pin=[
                pb.Pin(name=name_of(url), size_bytes=pin.size_bytes)
                for url, pin in (
                    *self.pins.items(),
                    *self.retired.items(),
                    *self.pin_list.without_room.items(),
                )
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
    def of_directive(cls, saved: pb.Directive, capacity: Capacity) -> "NodePlan":
        """Decode a plan that `as_directive` encoded."""
        unpinning = pb.Directive(base_version=1, unpin=saved.unpin)
        return cls().after(saved, capacity).after(unpinning, capacity)


State = NodePlan
"""The name that earlier releases gave this class."""


def weight(pins: Mapping[bytes, Pin], capacity: Capacity) -> int:
    return sum(pin.size_bytes or 1 for pin in pins.values()) if capacity.in_bytes else len(pins)


def _pins_after(before: PinList[Pin], directive: pb.Directive, capacity: Capacity) -> PinList[Pin]:
    """Return the pins after a directive. They are keyed by URL, or by name if it is no URL."""
    pinned: dict[bytes, Pin | ValueError] = {}
    for pin in directive.pin:
        try:
            pinned[url_of(pin.name)] = Pin(pin.size_bytes, pin.source)
        except ValueError as error:
            pinned[pin.name] = error
    unpinned = [_url_or_none(name) or name for name in directive.unpin]
    return before.after(unpinned, pinned, capacity)


def _url_or_none(name: bytes) -> bytes | None:
    try:
        return url_of(name)
    except ValueError:
        return None


def _choices(route: pb.Route) -> Choices:
    choices = tuple((choice.target, choice.probability) for choice in route.choices)
    chances: Sequence[float] = [chance for _, chance in choices]
    if not (all(chance >= 0 for chance in chances) and sum(chances) <= 1 + 1e-9):
        raise ValueError(f"the probabilities for {url_of(route.name)!r} are {chances}")
    return choices


def _checked(reaction: pb.Reaction) -> pb.Reaction:
    """Return a copy of a Reaction, or raise ValueError if nginx cannot follow it."""
    if not 0 <= reaction.share <= 1 or not reaction.fill_mbps >= 0:
        raise ValueError(
            f"the share is {reaction.share}, and the limit on fills {reaction.fill_mbps}"
        )
    if not 0 <= reaction.local_share <= 1:
        raise ValueError(f"the local share is {reaction.local_share}")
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
