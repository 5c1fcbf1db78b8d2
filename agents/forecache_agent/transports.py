"""Sockets: Unix, TCP and UDP faces."""

import asyncio
import contextlib
import socket
import struct
from collections.abc import Callable
from functools import partial
from typing import Any, cast

from forecache_agent.face import Face, Kind
from forecache_agent.forwarder import Forwarder
from forecache_agent.hits import serve_hits
from forecache_agent.link import MAX_FRAME_BYTES
from forecache_proto import sockets, tlv
from forecache_proto.addresses import STEERED_DSCP, Address, is_loopback

MAX_FACES = 1000
"""For each socket that the agent listens on."""
MAX_WRITE_BUFFER_BYTES = 4 << 20
UDP_IDLE_S = 600
_BATCH = 64  # replies in one write
_PAUSE_BYTES = 256 << 10
_UDP_BUFFER_BYTES = 4 << 20
_CLASS = struct.pack("i", STEERED_DSCP << 2)
_STEERED_MARK = {
    socket.AF_INET: (socket.IPPROTO_IP, socket.IP_TOS, _CLASS),
    socket.AF_INET6: (socket.IPPROTO_IPV6, socket.IPV6_TCLASS, _CLASS),
}

Peer = tuple[str, int]


class StreamFace(asyncio.Protocol):
    """Frames back to back on one connection. Replies to one read go out in one write."""

    def __init__(self, forwarder: Forwarder, open_faces: set["StreamFace"]) -> None:
        self._forwarder, self._open = forwarder, open_faces
        self._unread = b""
        self._replies: list[bytes] | None = None  # a list while a read is being handled

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        peer = transport.get_extra_info("peername")
        local = not isinstance(peer, tuple) or is_loopback(peer[0])
        self._face = self._forwarder.add_face(
            Face(Kind.LOCAL if local else Kind.REMOTE, self._send)
        )
        if len(self._open) >= MAX_FACES:
            self.transport.abort()
            return
        self._open.add(self)
        self.transport.set_write_buffer_limits(_PAUSE_BYTES)

    def connection_lost(self, exc: Exception | None) -> None:
        if self in self._open:
            self._open.remove(self)
            self._forwarder.remove_face(self._face)

    def pause_writing(self) -> None:
        self.transport.pause_reading()  # A client that does not read may not ask for more.

    def resume_writing(self) -> None:
        self.transport.resume_reading()

    def data_received(self, data: bytes) -> None:
        wire, at = self._unread + data, 0
        replies: list[bytes] = []
        self._replies = replies
        try:
            while True:
                if len(replies) >= _BATCH:
                    self._write(b"".join(replies))
                    replies.clear()
                at = serve_hits(self._forwarder, self._face, wire, at, replies, _BATCH)
                try:
                    end = tlv.read_header(wire, at)[2]
                except IndexError:
                    break
                if end - at > MAX_FRAME_BYTES:  # Nothing shows where the next frame starts.
                    self._forwarder.counters.malformed_packets += 1
                    self._write(b"".join(replies))
                    replies.clear()
                    self.transport.close()
                    break
                if end > len(wire):
                    break
                frame, at = wire[at:end], end
                self._forwarder.receive(self._face, frame)
        finally:
            self._unread, self._replies = wire[at:], None
            self._write(b"".join(replies))

    def _send(self, wire: bytes) -> None:
        if self._replies is None:
            self._write(wire)
        else:
            self._replies.append(wire)

    def _write(self, wire: bytes) -> None:
        if wire and _has_room(self.transport):
            self.transport.write(wire)


def _has_room(transport: asyncio.BaseTransport) -> bool:
    if transport.is_closing():
        return False
    return cast(asyncio.Transport, transport).get_write_buffer_size() < MAX_WRITE_BUFFER_BYTES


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

        face = Face(kind, over_link(self._sender(peer)), over_link(partial(self._mark, peer)))
        self._fixed[peer] = self._forwarder.add_face(face)
        return face

    def _mark(self, peer: Peer, wire: bytes) -> None:
        """asyncio cannot set a packet's class of service, so this writes to the socket itself."""
        with contextlib.suppress(OSError):  # Like any UDP packet, it may be lost.
            self._socket.sendmsg([wire], [_STEERED_MARK[self._socket.family]], 0, peer)

    def disconnect(self, peer: Peer, face: Face) -> None:
        if self._fixed.get(peer) is face:
            del self._fixed[peer]
        self._forwarder.remove_face(face)

    def _sender(self, peer: Peer) -> Callable[[bytes], None]:
        def send(wire: bytes) -> None:
            if _has_room(self.transport):
                self.transport.sendto(wire, peer)

        return send


class Listeners:
    """The sockets that an agent listens on."""

    def __init__(self, forwarder: Forwarder) -> None:
        self._forwarder = forwarder
        self._closing = contextlib.ExitStack()
        self.addresses: list[Address] = []  # as bound, so with real ports
        self.udp: UdpChannel | None = None  # the first UDP socket, which links use

    async def open(self, address: Address) -> None:
        loop, forwarder = asyncio.get_running_loop(), self._forwarder
        bound = self._closing.enter_context(sockets.bound(address))
        self.addresses.append(sockets.address_of(bound, address))
        if address.scheme == "udp":
            channel = UdpChannel(forwarder, bound)
            transport, _ = await loop.create_datagram_endpoint(lambda: channel, sock=bound.dup())
            self._closing.callback(transport.abort)
            self.udp = self.udp or channel
            return
        streams: set[StreamFace] = set()

        def connect() -> StreamFace:
            return StreamFace(forwarder, streams)

        if address.scheme == "unix":
            server = await loop.create_unix_server(connect, sock=bound.dup())
        else:
            server = await loop.create_server(connect, sock=bound.dup())

        def hang_up() -> None:
            for face in list(streams):
                face.transport.abort()

        self._closing.callback(hang_up)
        self._closing.callback(server.close)

    def close(self) -> None:
        self._closing.close()
