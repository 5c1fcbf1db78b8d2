"""An agent's links to its neighbours, and the routes over them."""

from collections.abc import Callable
from dataclasses import dataclass

from forecache_agent.faces.face import Face, Kind
from forecache_agent.faces.udp import Peer, UdpChannel
from forecache_agent.forwarding.forwarder import Forwarder
from forecache_agent.tables.fib import Registered
from forecache_agent.wire.link_protocol import STEERED
from forecache_agent.wire.packets import scan_name
from forecache_proto.addresses import Address
from forecache_proto.v1 import control_pb2 as pb


@dataclass(frozen=True)
class _End:
    peer: Peer
    delay_ms: float


class Links:
    def __init__(self, forwarder: Forwarder, channel: UdpChannel, emulate_delay: bool) -> None:
        self._forwarder, self._channel, self._emulate_delay = forwarder, channel, emulate_delay
        self._links: dict[str, tuple[_End, Face]] = {}
        self._sent_before: dict[str, int] = {}  # by faces that have been replaced

    def sent_bytes(self) -> dict[str, int]:
        now = {node: face.sent_bytes for node, (_, face) in self._links.items()}
        return {n: now.get(n, 0) + self._sent_before.get(n, 0) for n in {*now, *self._sent_before}}

    def addresses(self) -> dict[str, str]:
        return {node: str(Address("udp", *end.peer)) for node, (end, _) in self._links.items()}

    def prepare(self, wiring: pb.Wiring) -> Callable[[], None]:
        """Check a wiring, and return the function that applies it. Raises ValueError."""
        ends = {}
        for neighbour in wiring.neighbours:
            if not 0 <= neighbour.delay_ms <= 60_000:
                raise ValueError(f"the link to {neighbour.node!r} has no valid delay")
            try:
                peer = self._channel.resolve(Address.parse(neighbour.address))
            except OSError as error:
                raise ValueError(f"cannot reach {neighbour.address}: {error}") from None
            ends[neighbour.node] = _End(peer, neighbour.delay_ms)
        for route in wiring.prefixes:
            scan_name(route.prefix)
        for choice in wiring.strategies:
            scan_name(choice.prefix)
        return lambda: self._apply(wiring, ends)

    def _apply(self, wiring: pb.Wiring, ends: dict[str, _End]) -> None:
        gone = {node: link for node, link in self._links.items() if ends.get(node) != link[0]}
        self._links = {
            node: (end, self._connect(end))
            if node in gone or node not in self._links
            else self._links[node]
            for node, end in ends.items()
        }
        faces = {node: face for node, (_, face) in self._links.items()}
        lost = {route.next_hop for route in wiring.prefixes} - {"", *faces}
        registered = {
            route.prefix: tuple(faces[n] for n in (route.next_hop, *route.more_hops) if n in faces)
            for route in wiring.prefixes
            if route.registered
        }
        multicast = {choice.prefix: choice.multicast for choice in wiring.strategies}
        self._forwarder.routes.plan(
            {r.prefix: faces.get(r.next_hop) for r in wiring.prefixes if not r.registered},
            {
                STEERED + target.encode(): faces[hop]
                for target, hop in wiring.next_hops.items()
                if hop in faces
            },
            unreachable={r.prefix for r in wiring.prefixes if r.unreachable or r.next_hop in lost},
            registered=Registered(registered, multicast),
        )
        # Last, so that Interests pending on a lost link take the new routes.
        for node, (end, face) in gone.items():
            self._sent_before[node] = self._sent_before.get(node, 0) + face.sent_bytes
            self._channel.disconnect(end.peer, face)

    def _connect(self, end: _End) -> Face:
        delay_s = end.delay_ms / 1000 if self._emulate_delay else 0.0
        face = self._channel.connect(end.peer, Kind.LINK, delay_s)
        face.delay_us = round(end.delay_ms * 1000)
        return face
