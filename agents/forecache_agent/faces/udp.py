"""Faces on a UDP socket."""

import asyncio
import contextlib
import errno
import socket
import struct
from collections.abc import Callable
from functools import partial
from typing import Any, cast

from forecache_agent.faces import congestion
from forecache_agent.faces.face import MAX_FACES, Face, Kind, Persistency
from forecache_agent.faces.stream import has_room
from forecache_agent.forwarding.forwarder import Forwarder
from forecache_agent.wire import link_protocol
from forecache_proto.addresses import STEERED_DSCP, Address, is_loopback

UDP_IDLE_S = 600
"""A caller that has sent nothing for this long may lose its face to a new caller."""
_UDP_BUFFER_BYTES = 4 << 20
_SO_RCVBUFFORCE = 33
_TRAFFIC_CLASS = struct.pack("i", STEERED_DSCP << 2)
_STEERED_MARK = {
    socket.AF_INET: (socket.IPPROTO_IP, socket.IP_TOS, _TRAFFIC_CLASS),
    socket.AF_INET6: (socket.IPPROTO_IPV6, socket.IPV6_TCLASS, _TRAFFIC_CLASS),
}
# Linux's socket options for reading a path's MTU, which Python does not name.
_IP_MTU = (socket.IPPROTO_IP, 14)
_IPV6_MTU = (socket.IPPROTO_IPV6, 24)
_SAFE_MTU = 1420  # This leaves room for a tunnel on the path that the kernel does not know of.
_LEAST_MTU = 576

Peer = tuple[str, int]


class UdpChannel(asyncio.DatagramProtocol):
    """One UDP socket, with a face for each peer.

    A peer is either fixed or a caller. A fixed peer is a neighbouring agent, or an address that was
    given in `--route` or in a management command. A caller is any other peer, and gets a face when
    it first sends a packet.
    """

    def __init__(self, forwarder: Forwarder, bound: socket.socket, takes_callers: bool) -> None:
        self._forwarder = forwarder
        self._socket = bound
        self._takes_callers = takes_callers
        # SO_RCVBUFFORCE may exceed the kernel's limit, but needs privileges.
        for option in socket.SO_RCVBUF, _SO_RCVBUFFORCE:
            with contextlib.suppress(PermissionError):
                bound.setsockopt(socket.SOL_SOCKET, option, _UDP_BUFFER_BYTES)
        bound.setblocking(False)
        self._uri = Address("udp", *bound.getsockname()[:2]).face_uri
        self._fixed: dict[Peer, Face] = {}
        self._receivers: dict[Peer, Callable[[bytes], None]] = {}  # one for each fixed peer
        # Each caller's face and the time of its last packet, the longest idle first.
        self._callers: dict[Peer, tuple[Face, float]] = {}

    def buffer_warning(self) -> str | None:
        """Return a warning if the kernel granted a smaller receive buffer than was asked for."""
        # Linux reports twice the size that it granted.
        granted = self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // 2
        if granted >= _UDP_BUFFER_BYTES:
            return None
        return (
            f"the UDP buffer has only {granted:,} bytes, so a burst may lose packets: "
            f"sysctl -w net.core.rmem_max={_UDP_BUFFER_BYTES}"
        )

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.DatagramTransport, transport)
        self._marker = congestion.CongestionMarker(
            partial(congestion.queued_bytes, transport), self._forwarder.clock
        )

    def datagram_received(self, data: bytes, addr: tuple[Any, ...]) -> None:
        if receive := self._receivers.get(addr[:2]):
            receive(data)
        # A keepalive creates no face. It comes from a neighbour that was wired before we were.
        elif not data.startswith(link_protocol.LINK_CHECKS) and (face := self._caller(addr[:2])):
            self._forwarder.receive(face, data)

    def _caller(self, peer: Peer) -> Face | None:
        """Return a caller's face, creating it if needed, or None if no caller is accepted."""
        now = self._forwarder.clock()
        if known := self._callers.pop(peer, None):
            face = known[0]
        elif self._takes_callers and (len(self._callers) < MAX_FACES or self._drop_idle(now)):
            face = self._new_face(peer, Kind.REMOTE, Persistency.ON_DEMAND)
        else:
            return None
        self._callers[peer] = face, now
        return face

    def _drop_idle(self, now: float) -> bool:
        """Close the face of the longest idle caller, and return False if none is idle."""
        for peer, (face, heard_at) in self._callers.items():
            if now - heard_at < UDP_IDLE_S:
                break
            if face.persistency is Persistency.ON_DEMAND:
                self.disconnect(peer, face)
                return True
        return False

    def resolve(self, address: Address) -> Peer:
        """Return the socket address to send to. It blocks only if the host is given by name.

        Raises OSError if the host is unknown, or of another family than this socket.
        """
        for family in socket.AF_INET, socket.AF_INET6:
            try:
                packed = socket.inet_pton(family, address.host)
            except OSError:
                continue
            if family != self._socket.family:
                raise OSError(errno.EAFNOSUPPORT, f"{self._uri} is of another IP version")
            return socket.inet_ntop(family, packed), address.port
        found = socket.getaddrinfo(
            address.host, address.port, self._socket.family, socket.SOCK_DGRAM
        )
        return cast(Peer, found[0][4][:2])

    def reaches(self, peer: Peer) -> bool:
        """Return whether this socket can send to a peer. Loopback reaches only loopback."""
        return is_loopback(peer[0]) or not is_loopback(self._socket.getsockname()[0])

    def face_to(self, peer: Peer) -> Face:
        """Return the permanent face to a peer, creating it if there is none.

        A datagram is matched to its face by its source address, so a peer can have only one face.
        """
        return self._fixed.get(peer) or self.connect(peer, Kind.REMOTE)

    def connect(
        self, peer: Peer, kind: Kind, receive: Callable[[bytes], None] | None = None
    ) -> Face:
        """Create a permanent face to a peer.

        The peer's datagrams go to `receive` if that is given, and otherwise to the forwarder.
        """
        if caller := self._callers.get(peer):
            self.disconnect(peer, caller[0])
        face = self._fixed[peer] = self._new_face(peer, kind, Persistency.PERMANENT)
        self._receivers[peer] = receive or partial(self._forwarder.receive, face)
        return face

    def disconnect(self, peer: Peer, face: Face) -> None:
        if self._fixed.get(peer) is face:
            del self._fixed[peer], self._receivers[peer]
        elif peer in self._callers and self._callers[peer][0] is face:
            del self._callers[peer]
        self._forwarder.remove_face(face)

    def _new_face(self, peer: Peer, kind: Kind, persistency: Persistency) -> Face:
        def send(wire: bytes) -> None:
            self.send(peer, self.outgoing(face, wire))

        face = Face(
            kind,
            send,
            close=lambda: self.disconnect(peer, face),
            remote_uri=Address("udp", *peer).face_uri,
            local_uri=self._uri,
            persistency=persistency,
        )
        return self._forwarder.add_face(face)

    def send(self, peer: Peer, datagram: bytes) -> None:
        if has_room(self.transport):
            self.transport.sendto(datagram, peer)

    def send_steered(self, peer: Peer, datagram: bytes) -> None:
        """Send a datagram with the DSCP value by which switches recognise steered Data.

        asyncio cannot set that value for one packet, so this writes to the socket directly.
        """
        try:
            self._socket.sendmsg([datagram], [_STEERED_MARK[self._socket.family]], 0, peer)
        except OSError:  # The socket is full, and the transport can wait for room.
            self.send(peer, datagram)

    def outgoing(self, face: Face, wire: bytes) -> bytes:
        """Count a frame as sent on a face, and return it with a congestion mark if one is due."""
        face.sent_bytes += len(wire)
        return link_protocol.marked(wire) if self._marker.should_mark(len(wire)) else wire

    def datagram_bytes(self, peer: Peer) -> int:
        """Return the largest UDP payload that reaches a peer in one IP packet."""
        is_ipv4 = self._socket.family == socket.AF_INET
        try:
            with socket.socket(self._socket.family, socket.SOCK_DGRAM) as probe:
                probe.connect(peer)
                mtu = probe.getsockopt(*(_IP_MTU if is_ipv4 else _IPV6_MTU))
        except OSError:
            mtu = _SAFE_MTU
        mtu = mtu if is_loopback(peer[0]) else min(mtu, _SAFE_MTU)
        header_bytes = 28 if is_ipv4 else 48  # IP and UDP
        return max(mtu, _LEAST_MTU) - header_bytes
