"""An agent's links to its neighbours, and the routes over them."""

import asyncio
import logging
from collections import Counter
from collections.abc import Callable
from itertools import count

from forecache_agent.faces import liveness
from forecache_agent.faces.link import Link
from forecache_agent.faces.lookups import Lookups
from forecache_agent.faces.udp import Peer, UdpChannel
from forecache_agent.forwarding.forwarder import Forwarder
from forecache_agent.tables.fib import Registered
from forecache_agent.wire.link_protocol import STEERED
from forecache_agent.wire.packets import scan_name
from forecache_proto.addresses import Address
from forecache_proto.v1 import control_pb2 as pb

log = logging.getLogger("forecache.agent")

_REFRESH_INTERVALS = 25
"""Once in so many keepalive intervals, MTUs are read and silent neighbours are looked up again."""
_LOOKUP_WAIT_S = 1.0
_MAX_DELAY_MS = 60_000


class Links:
    """The links of one agent, kept in line with the controller's wiring.

    The wiring is the message that lists a router's neighbours and its next hop for each prefix. If
    one neighbour cannot be used, for example because its host name is unknown, it is logged and
    reported as silent. The rest of the wiring is still applied.
    """

    def __init__(
        self, forwarder: Forwarder, channel: UdpChannel, emulate_delay: bool, node: str
    ) -> None:
        self._node = node
        self._forwarder = forwarder
        self._channel = channel
        self._emulate_delay = emulate_delay
        self._wiring: pb.Wiring | None = None
        self._lookups = Lookups(channel, self._rewire)
        self._links: dict[str, Link] = {}
        self._unusable: dict[str, str] = {}  # why each of these neighbours has no link
        self._sent_before = Counter[str]()  # bytes sent on links that have since closed

    def sent_bytes(self) -> dict[str, int]:
        """Return the bytes sent to each neighbour since the agent started."""
        sent = Counter({node: link.face.sent_bytes for node, link in self._links.items()})
        sent.update(self._sent_before)
        return sent

    def addresses(self) -> dict[str, str]:
        """Return the address at which each neighbour is reached now."""
        return {node: str(Address("udp", *link.peer)) for node, link in self._links.items()}

    def silent(self) -> list[str]:
        """Return the neighbours that the controller should treat as unreachable from here."""
        silent = [node for node, link in self._links.items() if link.liveness.is_long_silent]
        return [*silent, *self._unusable]

    def round_trips_ms(self) -> dict[str, float]:
        """Return the round-trip time to each neighbour for which it has been measured."""
        estimates = {node: link.round_trip.estimate_ms for node, link in self._links.items()}
        return {node: ms for node, ms in estimates.items() if ms is not None}

    async def keep_alive(self, on_change: Callable[[], None]) -> None:
        """Send keepalives and probes until cancelled.

        `on_change` is called whenever `silent()` or `round_trips_ms()` changes.
        """
        silent = self.silent()
        round_trips_ms = self.round_trips_ms()
        for interval in count():
            await asyncio.sleep(liveness.INTERVAL_S)
            for link in self._links.values():
                link.keep_alive()
            if not interval % _REFRESH_INTERVALS:
                self._refresh(silent)
            if (now_silent := self.silent()) != silent:
                self._log_changes(silent, now_silent)
                silent = now_silent
                on_change()
            if (latest_ms := self.round_trips_ms()) != round_trips_ms:
                round_trips_ms = latest_ms
                on_change()

    def _refresh(self, silent: list[str]) -> None:
        for link in self._links.values():
            link.refresh_mtu()
        if self._wiring:
            self._lookups.start(n.address for n in self._wiring.neighbours if n.node in silent)

    def _log_changes(self, was_silent: list[str], silent: list[str]) -> None:
        for node in self._links:
            if (node in silent) != (node in was_silent):
                state = "is silent" if node in silent else "is heard again"
                log.warning("the neighbour %r %s", node, state)

    async def look_up(self, wiring: pb.Wiring) -> None:
        """Resolve a wiring's host names, waiting at most a second.

        A neighbour whose name takes longer gets its link when the answer arrives.
        """
        if tasks := self._lookups.start(each.address for each in wiring.neighbours):
            await asyncio.wait(tasks, timeout=_LOOKUP_WAIT_S)

    def prepare(self, wiring: pb.Wiring) -> Callable[[], None]:
        """Return a function that applies a wiring, or raise ValueError if the wiring is invalid."""
        for route in wiring.prefixes:
            scan_name(route.prefix)
        for choice in wiring.strategies:
            scan_name(choice.prefix)

        def apply() -> None:
            self._wiring = pb.Wiring()
            self._wiring.CopyFrom(wiring)  # A reference would keep the whole directive in memory.
            self._lookups.keep_only({each.address for each in wiring.neighbours})
            self._rewire()

        return apply

    def _peers(self, wiring: pb.Wiring) -> dict[str, Peer]:
        """Return the socket address of each usable neighbour, and record why the others are not."""
        nodes: dict[Peer, str] = {}
        unusable = {}
        for neighbour in wiring.neighbours:
            try:
                if not 0 <= neighbour.delay_ms <= _MAX_DELAY_MS:
                    raise ValueError(f"its link has a delay of {neighbour.delay_ms} ms")
                if (peer := self._lookups.peer(neighbour.address)) in nodes:
                    raise ValueError(f"{nodes[peer]!r} has the same address")
                nodes[peer] = neighbour.node
            except ValueError as error:
                unusable[neighbour.node] = str(error)
                if str(error) != self._unusable.get(neighbour.node):
                    text = "cannot use the neighbour %r at %r: %s"
                    log.warning(text, neighbour.node, neighbour.address, error)
        self._unusable = unusable
        return {node: peer for peer, node in nodes.items()}

    def _rewire(self) -> None:
        """Open and close links to match the wiring, and give the forwarder its new routes."""
        if (wiring := self._wiring) is None:
            return
        peers = self._peers(wiring)
        old = self._links
        self._links = {
            each.node: self._link_to(each, peers[each.node], old.get(each.node))
            for each in wiring.neighbours
            if each.node in peers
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
        # Old links are closed last, so that the Interests pending on them take the new routes.
        for node, link in old.items():
            if self._links.get(node) is not link:
                self._sent_before[node] += link.face.sent_bytes
                link.close()

    def _link_to(self, neighbour: pb.Neighbour, peer: Peer, link: Link | None) -> Link:
        """Return the configured link to a neighbour, reusing the old `link` if it still fits."""
        if link is None or link.peer != peer:
            link = Link(self._forwarder, self._channel, peer, self._emulate_delay)
        link.configure(neighbour, self._node)
        return link
