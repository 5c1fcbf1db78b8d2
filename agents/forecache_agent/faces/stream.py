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

_BATCH = 64  # frames in one write
_PAUSE_BYTES = 256 << 10


class StreamFace(asyncio.Protocol):
    """Frames back to back on one connection. Those of one turn of the loop go out in one write."""

    def __init__(
        self,
        forwarder: Forwarder,
        open_faces: set["StreamFace"],
        redial: Callable[["StreamFace"], None] | None = None,
    ) -> None:
        """A permanent face outlives its connection, and `redial` is to give it another."""
        self._forwarder, self._open, self._redial = forwarder, open_faces, redial
        self._call_soon = asyncio.get_running_loop().call_soon
        self._marker = congestion.CongestionMarker(self._queued_bytes, forwarder.clock)
        self._unread = b""
        self._unsent: list[bytes] = []
        self._paused_at, self._owes_mark = 0.0, False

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
        self.face.local_uri, self._unread = local_uri, b""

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
        # Its queue was long all that while, but nothing was sent that could have said so.
        self._owes_mark = self._forwarder.clock() - self._paused_at >= congestion.INTERVAL_S
        self.transport.resume_reading()

    def data_received(self, data: bytes) -> None:
        wire, at = self._unread + data, 0
        forwarder, face, unsent = self._forwarder, self.face, self._unsent
        try:
            while self in self._open:  # A command may close it.
                if len(unsent) >= _BATCH:
                    self._flush()
                at = serve_hits(forwarder, face, wire, at, unsent, _BATCH)
                try:
                    end = tlv.read_header(wire, at)[2]
                except IndexError:
                    break
                if (
                    end - at > link_protocol.MAX_FRAME_BYTES
                ):  # Nothing shows where the next frame starts.
                    forwarder.counters.malformed_packets += 1
                    self._flush()
                    self.transport.close()
                    break
                if end > len(wire):
                    break
                frame, at = wire[at:end], end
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
            self.face.sent_bytes += (size := sum(map(len, unsent)))
            if self._marker.should_mark(size) or self._owes_mark:
                unsent[0], self._owes_mark = link_protocol.marked(unsent[0]), False
            self.transport.write(b"".join(unsent))
        unsent.clear()

    def _queued_bytes(self) -> int:
        return congestion.queued_bytes(self.transport)


def _ends(transport: asyncio.BaseTransport) -> tuple[str, str, bool]:
    """A connection's remote and local URIs, and whether it stays on this machine."""
    peer, here = transport.get_extra_info("peername"), transport.get_extra_info("sockname")
    if not isinstance(here, tuple):
        return f"fd://{transport.get_extra_info('socket').fileno()}", f"unix://{here}", True
    peer = peer or ("0.0.0.0", 0)  # It has hung up already.
    return (
        Address("tcp", *peer[:2]).face_uri,
        Address("tcp", *here[:2]).face_uri,
        is_loopback(peer[0]),
    )


def has_room(transport: asyncio.BaseTransport) -> bool:
    if transport.is_closing():
        return False
    return cast(asyncio.Transport, transport).get_write_buffer_size() < MAX_WRITE_BUFFER_BYTES
