"""An agent's links to its neighbours, and the routes over them."""

import asyncio
from collections import Counter
from collections.abc import Callable
from itertools import count

from forecache_agent.faces import liveness
from forecache_agent.faces.link import Link
from forecache_agent.faces.udp import Peer, UdpChannel
from forecache_agent.forwarding.forwarder import Forwarder
from forecache_agent.tables.fib import Registered
from forecache_agent.wire.link_protocol import STEERED
from forecache_agent.wire.packets import scan_name
from forecache_proto.addresses import Address
from forecache_proto.v1 import control_pb2 as pb

_MTU_INTERVALS = 25


class Links:
    def __init__(
        self, forwarder: Forwarder, channel: UdpChannel, emulate_delay: bool, node: str
    ) -> None:
        self._node = node
        self._forwarder, self._channel, self._emulate_delay = forwarder, channel, emulate_delay
        self._links: dict[str, Link] = {}
        self._sent_before = Counter[str]()  # by faces that have been replaced

    def sent_bytes(self) -> dict[str, int]:
        sent = Counter({node: link.face.sent_bytes for node, link in self._links.items()})
        sent.update(self._sent_before)
        return sent

    def addresses(self) -> dict[str, str]:
        return {node: str(Address("udp", *link.peer)) for node, link in self._links.items()}

    def silent(self) -> list[str]:
        return [node for node, link in self._links.items() if link.liveness.is_long_silent]

    async def keep_alive(self, on_change: Callable[[], None]) -> None:
        """Until cancelled. `on_change` is called when `silent` has changed."""
        silent = self.silent()
        for interval in count():
            await asyncio.sleep(liveness.INTERVAL_S)
            for link in self._links.values():
                link.keep_alive()
                if not interval % _MTU_INTERVALS:
                    link.refresh_mtu()
            if silent != (silent := self.silent()):
                on_change()

    def prepare(self, wiring: pb.Wiring) -> Callable[[], None]:
        """Check a wiring, and return the function that applies it. Raises ValueError."""
        peers = {}
        for neighbour in wiring.neighbours:
            if not 0 <= neighbour.delay_ms <= 60_000:
                raise ValueError(f"the link to {neighbour.node!r} has no valid delay")
            try:
                peers[neighbour.node] = self._channel.resolve(Address.parse(neighbour.address))
            except OSError as error:
                raise ValueError(f"cannot reach {neighbour.address}: {error}") from None
        for route in wiring.prefixes:
            scan_name(route.prefix)
        for choice in wiring.strategies:
            scan_name(choice.prefix)
        return lambda: self._apply(wiring, peers)

    def _apply(self, wiring: pb.Wiring, peers: dict[str, Peer]) -> None:
        old = self._links
        self._links = {
            each.node: self._link_to(each, peers[each.node], old.get(each.node))
            for each in wiring.neighbours
        }
        faces = {node: link.face for node, link in self._links.items()}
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
            backups={r.prefix: tuple(map(faces.get, r.backups)) for r in wiring.prefixes},
        )
        # Last, so that Interests pending on a lost link take the new routes.
        for node, link in old.items():
            if self._links.get(node) is not link:
                self._sent_before[node] += link.face.sent_bytes
                link.close()

    def _link_to(self, neighbour: pb.Neighbour, peer: Peer, link: Link | None) -> Link:
        if link is None or (link.peer, link.delay_ms) != (peer, neighbour.delay_ms):
            link = Link(
                self._forwarder, self._channel, peer, neighbour.delay_ms, self._emulate_delay
            )
        link.configure(neighbour, self._node)
        return link
