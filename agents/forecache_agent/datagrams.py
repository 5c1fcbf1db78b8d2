"""Faces on a UDP socket."""

import asyncio
import contextlib
import socket
import struct
from collections.abc import Callable
from functools import partial
from typing import Any, cast

from forecache_agent import congestion, link
from forecache_agent.face import MAX_FACES, Face, Kind
from forecache_agent.forwarder import Forwarder
from forecache_agent.streams import has_room
from forecache_proto.addresses import STEERED_DSCP, Address

UDP_IDLE_S = 600
_UDP_BUFFER_BYTES = 4 << 20
_CLASS = struct.pack("i", STEERED_DSCP << 2)
_STEERED_MARK = {
    socket.AF_INET: (socket.IPPROTO_IP, socket.IP_TOS, _CLASS),
    socket.AF_INET6: (socket.IPPROTO_IPV6, socket.IPV6_TCLASS, _CLASS),
}

Peer = tuple[str, int]


class UdpChannel(asyncio.DatagramProtocol):
    """One UDP socket, with a face for each peer."""

    def __init__(self, forwarder: Forwarder, bound: socket.socket) -> None:
        self._forwarder, self._socket = forwarder, bound
        bound.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _UDP_BUFFER_BYTES)
        bound.setblocking(False)
        self._fixed: dict[Peer, Face] = {}  # neighbours and configured routes
        # Each other peer, with when it last spoke, oldest first.
        self._callers: dict[Peer, tuple[Face, float]] = {}

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.DatagramTransport, transport)
        self._marker = congestion.CongestionMarker(
            partial(congestion.queued_bytes, transport), self._forwarder.clock
        )

    def datagram_received(self, data: bytes, addr: tuple[Any, ...]) -> None:
        if face := self._fixed.get(addr[:2]) or self._caller(addr[:2]):
            self._forwarder.receive(face, data)

    def _caller(self, peer: Peer) -> Face | None:
        now = self._forwarder.clock()
        if known := self._callers.pop(peer, None):
            face = known[0]
        else:
            if len(self._callers) >= MAX_FACES:
                oldest = next(iter(self._callers))
                if now - self._callers[oldest][1] < UDP_IDLE_S:
                    return None
                self._forwarder.remove_face(self._callers.pop(oldest)[0])
            face = self._forwarder.add_face(Face(Kind.REMOTE, self._sender(peer)))
        self._callers[peer] = face, now
        return face

    def resolve(self, address: Address) -> Peer:
        """Raises OSError if the host is unknown, or of another family than this socket."""
        found = socket.getaddrinfo(
            address.host, address.port, self._socket.family, socket.SOCK_DGRAM
        )
        return cast(Peer, found[0][4][:2])

    def connect(self, peer: Peer, kind: Kind, delay_s: float = 0.0) -> Face:
        """A lasting face. With a delay, it holds each packet back for that long."""
        loop = asyncio.get_running_loop()

        def over_link(send_now: Callable[[bytes], None]) -> Callable[[bytes], None]:
            def send(wire: bytes) -> None:
                face.sent_bytes += len(wire)
                if delay_s:
                    loop.call_later(delay_s, send_now, wire)
                else:
                    send_now(wire)

            return send

        face = Face(
            kind, over_link(self._sender(peer)), over_link(partial(self._send_steered, peer))
        )
        self._fixed[peer] = self._forwarder.add_face(face)
        return face

    def _send_steered(self, peer: Peer, wire: bytes) -> None:
        """asyncio cannot set a packet's class of service, so this writes to the socket itself."""
        wire = link.marked(wire) if self._marker.should_mark(len(wire)) else wire
        with contextlib.suppress(OSError):  # Like any UDP packet, it may be lost.
            self._socket.sendmsg([wire], [_STEERED_MARK[self._socket.family]], 0, peer)

    def disconnect(self, peer: Peer, face: Face) -> None:
        if self._fixed.get(peer) is face:
            del self._fixed[peer]
        self._forwarder.remove_face(face)

    def _sender(self, peer: Peer) -> Callable[[bytes], None]:
        def send(wire: bytes) -> None:
            if has_room(self.transport):
                congested = self._marker.should_mark(len(wire))
                self.transport.sendto(link.marked(wire) if congested else wire, peer)

        return send
