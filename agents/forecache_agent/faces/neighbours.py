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

_REFRESH_INTERVALS = 25  # between two looks at a link's MTU, and at a silent neighbour's name
_LOOKUP_WAIT_S = 1.0
_MAX_DELAY_MS = 60_000


class Links:
    """A neighbour that cannot be used is logged and counts as silent. The others are wired."""

    def __init__(
        self, forwarder: Forwarder, channel: UdpChannel, emulate_delay: bool, node: str
    ) -> None:
        self._node = node
        self._forwarder, self._channel, self._emulate_delay = forwarder, channel, emulate_delay
        self._wiring: pb.Wiring | None = None
        self._lookups = Lookups(channel, self._rewire)
        self._links: dict[str, Link] = {}
        self._unusable: dict[str, str] = {}  # for each neighbour that has no link, the cause
        self._sent_before = Counter[str]()  # by faces that have been replaced

    def sent_bytes(self) -> dict[str, int]:
        sent = Counter({node: link.face.sent_bytes for node, link in self._links.items()})
        sent.update(self._sent_before)
        return sent

    def addresses(self) -> dict[str, str]:
        return {node: str(Address("udp", *link.peer)) for node, link in self._links.items()}

    def silent(self) -> list[str]:
        silent = [node for node, link in self._links.items() if link.liveness.is_long_silent]
        return [*silent, *self._unusable]

    async def keep_alive(self, on_change: Callable[[], None]) -> None:
        """Until cancelled. `on_change` is called when `silent` has changed."""
        silent = self.silent()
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
        """Give a wiring's host names a moment to resolve. A slower one is wired when it has."""
        if tasks := self._lookups.start(each.address for each in wiring.neighbours):
            await asyncio.wait(tasks, timeout=_LOOKUP_WAIT_S)

    def prepare(self, wiring: pb.Wiring) -> Callable[[], None]:
        """Check a wiring, and return the function that applies it. Raises ValueError."""
        for route in wiring.prefixes:
            scan_name(route.prefix)
        for choice in wiring.strategies:
            scan_name(choice.prefix)

        def apply() -> None:
            self._wiring = pb.Wiring()
            self._wiring.CopyFrom(wiring)  # A view would keep its whole directive in memory.
            self._lookups.keep_only({each.address for each in wiring.neighbours})
            self._rewire()

        return apply

    def _peers(self, wiring: pb.Wiring) -> dict[str, Peer]:
        """Return where to send for each neighbour that can be used, and note why others cannot."""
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
