"""Faces on Unix and TCP connections."""

import asyncio
from typing import cast

from forecache_agent.face import MAX_FACES, MAX_WRITE_BUFFER_BYTES, Face, Kind
from forecache_agent.forwarder import Forwarder
from forecache_agent.hits import serve_hits
from forecache_agent.link import MAX_FRAME_BYTES
from forecache_proto import tlv
from forecache_proto.addresses import is_loopback

_BATCH = 64  # replies in one write
_PAUSE_BYTES = 256 << 10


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
        if wire and has_room(self.transport):
            self.transport.write(wire)


def has_room(transport: asyncio.BaseTransport) -> bool:
    if transport.is_closing():
        return False
    return cast(asyncio.Transport, transport).get_write_buffer_size() < MAX_WRITE_BUFFER_BYTES
