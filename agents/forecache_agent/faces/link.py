"""The link to one neighbouring agent."""

import secrets
from collections.abc import Callable
from functools import partial

from forecache_agent.faces.budget import SteeringBudget
from forecache_agent.faces.emulation import Emulator, Send
from forecache_agent.faces.face import Kind
from forecache_agent.faces.liveness import Liveness
from forecache_agent.faces.round_trip import RoundTrip
from forecache_agent.faces.udp import Peer, UdpChannel
from forecache_agent.forwarding.forwarder import Forwarder
from forecache_agent.wire import link_protocol
from forecache_agent.wire.authentication import OVERHEAD_BYTES, Authenticator
from forecache_agent.wire.link_protocol import ECHO_PROBE, ECHO_REPLY, KEEPALIVES, LINK_CHECKS
from forecache_proto.limits import ECHO_REVISION, LINK_REVISION
from forecache_proto.v1 import control_pb2 as pb


class Link:
    """A face to a neighbouring agent over UDP, with the processing that only links need.

    An outgoing frame is split into fragments that fit the path's MTU, and each is signed if the
    link has a key. An incoming datagram is verified, and counts as a sign of life. With
    `emulate`, datagrams suffer the link's delay, jitter, loss and queue here, for networks that
    cannot add those themselves.
    """

    def __init__(
        self, forwarder: Forwarder, channel: UdpChannel, peer: Peer, emulate: bool
    ) -> None:
        self._forwarder = forwarder
        self._channel = channel
        self.peer = peer
        self.face = face = channel.connect(peer, Kind.LINK, self._receive)
        face.send = self._send
        face.send_steered = self._send_steered
        self._emulator = Emulator(forwarder.random) if emulate else None
        self._transmit = self._sender(channel.send)
        self._transmit_steered = self._sender(channel.send_steered)
        self.refresh_mtu()
        self._authenticator: Authenticator | None = None
        self._sequence = secrets.randbits(62)
        self.liveness = Liveness()
        self._sends_keepalives = False
        self.round_trip = RoundTrip()
        self._sends_probes = False

    def _sender(self, send_to: Callable[[Peer, bytes], None]) -> Send:
        """Return a function that sends a datagram to the neighbour, through any emulator."""
        send = partial(send_to, self.peer)
        return partial(self._emulator.carry, send=send) if self._emulator else send

    def configure(self, neighbour: pb.Neighbour, here: str) -> None:
        """Apply the controller's settings for this link, such as its delay, key and meter.

        `here` is the name of this agent's own node.
        """
        self.face.delay_us = round(neighbour.delay_ms * 1000)
        if self._emulator:
            self._emulator.configure(neighbour)
        if neighbour.HasField("key") and neighbour.key != (
            self._authenticator.key if self._authenticator else b""
        ):
            self._authenticator = (
                Authenticator(neighbour.key, here, neighbour.node) if neighbour.key else None
            )
        budget = self.face.budget or SteeringBudget(self._forwarder.clock)
        budget.follow(neighbour.meter_kbps, neighbour.meter_burst_kbit)
        self.face.budget = budget if neighbour.meter_kbps else None
        if neighbour.HasField("revision"):
            self._sends_keepalives = neighbour.revision >= LINK_REVISION
            # The delay of an emulated link is the controller's own figure, so it is not measured.
            self._sends_probes = neighbour.revision >= ECHO_REVISION and not self._emulator
        if not self._sends_keepalives:
            # An older agent sends no keepalives, so its silence does not mean that it has failed.
            self.liveness = Liveness()
            self.face.is_silent = False

    def keep_alive(self) -> None:
        """Send a keepalive and any probe that is due, and check the neighbour's silence.

        Call this once in each interval.
        """
        if self._sends_keepalives:
            self.liveness.next_interval()
            self._send_check(KEEPALIVES[self.liveness.hears_neighbour])
            if self._authenticator and not self.liveness.hears_neighbour:
                self._authenticator.forget_time()
            self._note_liveness()
        if self.liveness.is_long_silent:  # The link may come back over another path.
            self.round_trip = RoundTrip()
        elif self._sends_probes and self.round_trip.is_probe_due():
            self._send_check(link_protocol.echo_probe(self._forwarder.clock()))

    def _send_check(self, datagram: bytes) -> None:
        """Send a datagram that checks the link. An emulator may lose it, but does not delay it."""
        if not (self._emulator and self._emulator.loses_next()):
            self._channel.send(self.peer, self._signed(datagram))

    def refresh_mtu(self) -> None:
        """Ask the kernel again how large a datagram the path to the neighbour can carry."""
        self._max_datagram_bytes = self._channel.datagram_bytes(self.peer) - OVERHEAD_BYTES

    def _note_liveness(self) -> None:
        """Copy the link's state to its face, and tell the forwarder if it has just gone silent."""
        was_silent = self.face.is_silent
        self.face.is_silent = self.liveness.is_silent
        if self.face.is_silent and not was_silent:
            self._forwarder.on_silence(self.face)

    def close(self) -> None:
        self._channel.disconnect(self.peer, self.face)

    def _receive(self, datagram: bytes) -> None:
        if self._authenticator:
            if (verified := self._authenticator.verify(datagram)) is None:
                self._forwarder.counters.unauthenticated_packets += 1
                return
            datagram = verified
        self.liveness.unheard = 0
        if not datagram.startswith(LINK_CHECKS):
            self._forwarder.receive(self.face, datagram)
        elif datagram.startswith(ECHO_PROBE):
            self._send_check(link_protocol.echo_reply(datagram))
        elif datagram.startswith(ECHO_REPLY):
            elapsed_s = self._forwarder.clock() - link_protocol.echoed_time(datagram)
            self.round_trip.add(elapsed_s * 1000)
        else:
            self.liveness.on_keepalive(hears_us=datagram.startswith(KEEPALIVES[True]))
            self._note_liveness()

    def _send(self, wire: bytes) -> None:
        for datagram in self._datagrams(wire):
            self._transmit(datagram)

    def _send_steered(self, wire: bytes) -> None:
        """Send the answer to a steered request, tagged so that the switch's meter counts it.

        If the budget ran out while the Data was on its way here, it is sent without the tag, so
        that the meter does not drop it.
        """
        datagrams = self._datagrams(wire)
        budget = self.face.budget
        is_within_budget = not budget or budget.take(datagrams)
        transmit = self._transmit_steered if is_within_budget else self._transmit
        for datagram in datagrams:
            transmit(datagram)

    def _datagrams(self, wire: bytes) -> list[bytes]:
        """Return a frame as signed datagrams that each fit in one IP packet.

        Fragmenting is not left to IP, because on a lossy link its incomplete packets would fill the
        receiving kernel's memory.
        """
        wire = self._channel.outgoing(self.face, wire)
        if len(wire) <= self._max_datagram_bytes:
            return [self._signed(wire)]
        parts = link_protocol.fragments(wire, self._max_datagram_bytes, self._sequence)
        self._sequence += len(parts)
        return list(map(self._signed, parts))

    def _signed(self, datagram: bytes) -> bytes:
        return (
            self._authenticator.sign(datagram, self._forwarder.clock())
            if self._authenticator
            else datagram
        )
