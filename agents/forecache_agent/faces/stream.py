"""Faces on Unix and TCP connections."""

import asyncio
from collections.abc import Callable
from typing import cast

from forecache_agent.faces import congestion
from forecache_agent.faces.face import MAX_FACES, MAX_WRITE_BUFFER_BYTES, Face, Kind, Persistency
from forecache_agent.forwarding.fast_path import serve_hits
from forecache_agent.forwarding.forwarder import Forwarder
from forecache_agent.wire import link_protocol
from forecache_proto import tlv
from forecache_proto.addresses import Address, is_loopback

_BATCH = 64  # the most frames in one write
_PAUSE_BYTES = 256 << 10  # Reading pauses while this much waits to be sent.


class StreamFace(asyncio.Protocol):
    """A face on one connection, which carries frames back to back.

    The frames that are sent in one turn of the event loop are joined into one write.
    """

    def __init__(
        self,
        forwarder: Forwarder,
        open_faces: set["StreamFace"],
        redial: Callable[["StreamFace"], None] | None = None,
    ) -> None:
        """Create a face that joins `open_faces` when it is connected.

        If the face is permanent and loses its connection, `redial` is called to open another.
        """
        self._forwarder = forwarder
        self._open = open_faces
        self._redial = redial
        self._call_soon = asyncio.get_running_loop().call_soon
        self._marker = congestion.CongestionMarker(self._queued_bytes, forwarder.clock)
        self._unread = b""
        self._unsent: list[bytes] = []
        self._paused_at = 0.0
        self._owes_mark = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.transport.set_write_buffer_limits(_PAUSE_BYTES)
        remote_uri, local_uri, is_local = _ends(transport)
        if self not in self._open:
            kind = Kind.LOCAL if is_local else Kind.REMOTE
            self.face = Face(kind, self._send, close=self.close, remote_uri=remote_uri)
            if len(self._open) >= MAX_FACES:
                self.transport.abort()
                return
            self._open.add(self)
            self._forwarder.add_face(self.face)
        self.face.local_uri = local_uri
        self._unread = b""

    def connection_lost(self, exc: Exception | None) -> None:
        if self.is_open and self._redial and self.face.persistency is Persistency.PERMANENT:
            self._redial(self)
        else:
            self._leave()

    @property
    def is_open(self) -> bool:
        return self in self._open

    def close(self) -> None:
        self._flush()
        self._leave()
        self.transport.abort()

    def _leave(self) -> None:
        if self.is_open:
            self._open.remove(self)
            self._forwarder.remove_face(self.face)

    def pause_writing(self) -> None:
        self._paused_at = self._forwarder.clock()
        self.transport.pause_reading()  # A client that does not read may not ask for more.

    def resume_writing(self) -> None:
        # The queue was long during the pause, but no packet was sent that could carry a mark.
        self._owes_mark = self._forwarder.clock() - self._paused_at >= congestion.INTERVAL_S
        self.transport.resume_reading()

    def data_received(self, data: bytes) -> None:
        """Pass each complete frame to the forwarder, and keep the rest for the next call."""
        wire = self._unread + data
        at = 0  # where the next frame starts
        forwarder = self._forwarder
        face = self.face
        unsent = self._unsent
        try:
            while self in self._open:  # A management command may close this face.
                if len(unsent) >= _BATCH:
                    self._flush()
                at = serve_hits(forwarder, face, wire, at, unsent, _BATCH)
                try:
                    end = tlv.read_header(wire, at)[2]
                except IndexError:
                    break
                if end - at > link_protocol.MAX_FRAME_BYTES:
                    # The length is wrong, so the start of the next frame cannot be found.
                    forwarder.counters.malformed_packets += 1
                    self._flush()
                    self.transport.close()
                    break
                if end > len(wire):
                    break
                frame = wire[at:end]
                at = end
                forwarder.receive(face, frame)
        finally:
            self._unread = wire[at:]
            self._flush()

    def _send(self, wire: bytes) -> None:
        if not self._unsent:
            self._call_soon(self._flush)
        self._unsent.append(wire)
        if len(self._unsent) >= _BATCH:
            self._flush()

    def _flush(self) -> None:
        if (unsent := self._unsent) and has_room(self.transport):
            size = sum(map(len, unsent))
            self.face.sent_bytes += size
            if self._marker.should_mark(size) or self._owes_mark:
                unsent[0] = link_protocol.marked(unsent[0])
                self._owes_mark = False
            self.transport.write(b"".join(unsent))
        unsent.clear()

    def _queued_bytes(self) -> int:
        return congestion.queued_bytes(self.transport)


def _ends(transport: asyncio.BaseTransport) -> tuple[str, str, bool]:
    """Return a connection's remote URI, its local URI, and whether the peer is on this machine."""
    peer = transport.get_extra_info("peername")
    here = transport.get_extra_info("sockname")
    if not isinstance(here, tuple):
        return f"fd://{transport.get_extra_info('socket').fileno()}", f"unix://{here}", True
    peer = peer or ("0.0.0.0", 0)  # There is no peer if it has already hung up.
    return (
        Address("tcp", *peer[:2]).face_uri,
        Address("tcp", *here[:2]).face_uri,
        is_loopback(peer[0]),
    )


def has_room(transport: asyncio.BaseTransport) -> bool:
    """Return whether a transport is open and its write buffer is below the limit."""
    if transport.is_closing():
        return False
    return cast(asyncio.Transport, transport).get_write_buffer_size() < MAX_WRITE_BUFFER_BYTES
