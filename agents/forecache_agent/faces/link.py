"""The link to one neighbouring agent: what happens to a frame between its face and the socket."""

import asyncio
import secrets
from collections.abc import Callable

from forecache_agent.faces.budget import SteeringBudget
from forecache_agent.faces.face import Kind
from forecache_agent.faces.liveness import Liveness
from forecache_agent.faces.udp import Peer, UdpChannel
from forecache_agent.forwarding.forwarder import Forwarder
from forecache_agent.wire import link_protocol
from forecache_agent.wire.authentication import OVERHEAD_BYTES, Authenticator
from forecache_agent.wire.link_protocol import KEEPALIVES
from forecache_proto.limits import LINK_REVISION
from forecache_proto.v1 import control_pb2 as pb


class Link:
    def __init__(
        self,
        forwarder: Forwarder,
        channel: UdpChannel,
        peer: Peer,
        delay_ms: float,
        emulate_delay: bool,
    ) -> None:
        self._forwarder, self._channel = forwarder, channel
        self.peer, self.delay_ms = peer, delay_ms
        self.face = face = channel.connect(peer, Kind.LINK, self._receive)
        face.send, face.send_steered = self._send, self._send_steered
        face.delay_us = round(delay_ms * 1000)
        if emulate_delay and delay_ms:
            face.send = _delayed(face.send, delay_ms / 1000)
            face.send_steered = _delayed(face.send_steered, delay_ms / 1000)
        self.refresh_mtu()
        self._keys: Authenticator | None = None
        self._sequence = secrets.randbits(62)
        self.liveness, self._sends_keepalives = Liveness(), False

    def configure(self, neighbour: pb.Neighbour, here: str) -> None:
        """`here` is this agent's own node."""
        if neighbour.HasField("key") and neighbour.key != (self._keys.key if self._keys else b""):
            self._keys = (
                Authenticator(neighbour.key, here, neighbour.node) if neighbour.key else None
            )
        budget = self.face.budget or SteeringBudget(self._forwarder.clock)
        budget.follow(neighbour.meter_kbps, neighbour.meter_burst_kbit)
        self.face.budget = budget if neighbour.meter_kbps else None
        if neighbour.HasField("revision"):
            self._sends_keepalives = neighbour.revision >= LINK_REVISION
        if not self._sends_keepalives:  # An older agent sends none, so its silence means nothing.
            self.liveness, self.face.is_silent = Liveness(), False

    def keep_alive(self) -> None:
        """Once in each interval."""
        if self._sends_keepalives:
            self.liveness.next_interval()
            self._channel.send(self.peer, self._signed(KEEPALIVES[self.liveness.hears_neighbour]))
            if self._keys and not self.liveness.hears_neighbour:
                self._keys.forget_time()
            self._note_liveness()

    def refresh_mtu(self) -> None:
        self._most_bytes = self._channel.datagram_bytes(self.peer) - OVERHEAD_BYTES

    def _note_liveness(self) -> None:
        was_silent, self.face.is_silent = self.face.is_silent, self.liveness.is_silent
        if self.face.is_silent and not was_silent:
            self._forwarder.on_silence(self.face)

    def close(self) -> None:
        self._channel.disconnect(self.peer, self.face)

    def _receive(self, datagram: bytes) -> None:
        if self._keys:
            if (verified := self._keys.verify(datagram)) is None:
                self._forwarder.counters.unauthenticated_packets += 1
                return
            datagram = verified
        self.liveness.unheard = 0
        if datagram in KEEPALIVES:
            self.liveness.on_keepalive(hears_us=datagram == KEEPALIVES[True])
            self._note_liveness()
        else:
            self._forwarder.receive(self.face, datagram)

    def _send(self, wire: bytes) -> None:
        for datagram in self._datagrams(wire):
            self._channel.send(self.peer, datagram)

    def _send_steered(self, wire: bytes) -> None:
        """Data that was on its way when the budget ran out goes unmarked, and so is not lost."""
        datagrams, budget = self._datagrams(wire), self.face.budget
        send = (
            self._channel.send_steered
            if not budget or budget.take(datagrams)
            else self._channel.send
        )
        for datagram in datagrams:
            send(self.peer, datagram)

    def _datagrams(self, wire: bytes) -> list[bytes]:
        """IP must not fragment them: the remains of lost packets would fill the kernel's memory."""
        wire = self._channel.outgoing(self.face, wire)
        if len(wire) <= self._most_bytes:
            return [self._signed(wire)]
        parts = link_protocol.fragments(wire, self._most_bytes, self._sequence)
        self._sequence += len(parts)
        return list(map(self._signed, parts))

    def _signed(self, datagram: bytes) -> bytes:
        return self._keys.sign(datagram, self._forwarder.clock()) if self._keys else datagram


def _delayed(send: Callable[[bytes], None], delay_s: float) -> Callable[[bytes], None]:
    call_later = asyncio.get_running_loop().call_later

    def send_later(wire: bytes) -> None:
        call_later(delay_s, send, wire)

    return send_later
