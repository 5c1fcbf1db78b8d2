"""Opening and closing an agent's sockets."""

import asyncio
import contextlib
import errno
import os
import socket
from collections.abc import Callable, Coroutine

from forecache_agent.faces.face import MAX_FACES, Face, Persistency
from forecache_agent.faces.stream import StreamFace
from forecache_agent.faces.udp import UdpChannel
from forecache_agent.forwarding.forwarder import Forwarder
from forecache_proto.addresses import Address, is_loopback
from forecache_runtime import sockets

_CONNECT_TIMEOUT_S = 3  # This is below the 4 s for which nfdc waits for the reply to a command.
_REDIAL_S = 1


class Listeners:
    """The sockets that an agent listens on, and the outgoing faces that it is told to create."""

    def __init__(self, forwarder: Forwarder) -> None:
        self._forwarder = forwarder
        self._closing = contextlib.ExitStack()
        self.addresses: list[Address] = []  # with the ports that the kernel assigned
        self.udp: UdpChannel | None = None  # the first UDP socket, which links use
        self._channels: list[UdpChannel] = []
        self._dialled: set[StreamFace] = set()
        self._dialling: set[asyncio.Task[None]] = set()
        self._closing.callback(_hang_up, self._dialled)

    async def open(self, address: Address, takes_callers: bool = True) -> None:
        """Listen on an address.

        A UDP socket normally creates a face for any peer that sends to it. If `takes_callers` is
        false, it ignores peers that have no face yet.
        """
        loop = asyncio.get_running_loop()
        forwarder = self._forwarder
        bound = self._closing.enter_context(sockets.bound(address))
        self.addresses.append(sockets.address_of(bound, address))
        if address.scheme == "udp":
            channel = await self._open_channel(bound, takes_callers)
            self.udp = self.udp or channel
            return
        streams: set[StreamFace] = set()

        def connect() -> StreamFace:
            return StreamFace(forwarder, streams)

        if address.scheme == "unix":
            server = await loop.create_unix_server(connect, sock=bound.dup())
        else:
            server = await loop.create_server(connect, sock=bound.dup())
        self._closing.callback(_hang_up, streams)
        self._closing.callback(server.close)

    def close(self) -> None:
        for task in self._dialling:
            task.cancel()
        self._closing.close()

    def dial(
        self, address: Address, persistency: Persistency, done: Callable[[Face | OSError], None]
    ) -> None:
        """Start to create a face to a TCP or UDP address.

        `done` is called with the new face, or with the error that prevented it.
        """
        created = sum(
            face.persistency is not Persistency.ON_DEMAND and not face.is_link
            for face in self._forwarder.faces
        )
        if created + len(self._dialling) >= MAX_FACES:
            done(OSError(errno.EMFILE, f"{MAX_FACES:,} faces have been made already"))
        else:
            self._start(self._dial(address, persistency, done))

    async def _dial(
        self, address: Address, persistency: Persistency, done: Callable[[Face | OSError], None]
    ) -> None:
        try:
            face = await (self.udp_face if address.scheme == "udp" else self._tcp_face)(address)
        except OSError as error:
            done(OSError(error.errno, os.strerror(error.errno or errno.ETIMEDOUT).lower()))
        else:
            face.persistency = persistency
            done(face)

    async def udp_face(self, address: Address) -> Face:
        """Return a face to a UDP address, opening a new socket if no open one can reach it."""
        for channel in self._channels:
            with contextlib.suppress(OSError):
                if channel.reaches(peer := channel.resolve(address)):
                    return channel.face_to(peer)
        found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_DGRAM)
        family, _, _, _, (host, *_) = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        loopback, anywhere = ("127.0.0.1", "0.0.0.0") if family == socket.AF_INET else ("::1", "::")
        source = Address("udp", loopback if is_loopback(str(host)) else anywhere)
        bound = self._closing.enter_context(sockets.bound(source))
        channel = await self._open_channel(bound, takes_callers=False)
        return channel.face_to(channel.resolve(address))

    async def _open_channel(self, bound: socket.socket, takes_callers: bool) -> UdpChannel:
        loop = asyncio.get_running_loop()
        channel = UdpChannel(self._forwarder, bound, takes_callers)
        transport, _ = await loop.create_datagram_endpoint(lambda: channel, sock=bound.dup())
        self._closing.callback(transport.abort)
        self._channels.append(channel)
        return channel

    async def _tcp_face(self, address: Address) -> Face:
        def redial(lost: StreamFace) -> None:
            self._start(_reconnect(lost, address))

        stream = StreamFace(self._forwarder, self._dialled, redial)
        await _connect(stream, address)
        return stream.face

    def _start(self, work: Coroutine[None, None, None]) -> None:
        task = asyncio.create_task(work)
        self._dialling.add(task)
        task.add_done_callback(self._dialling.discard)


async def _connect(stream: StreamFace, address: Address) -> None:
    async with asyncio.timeout(_CONNECT_TIMEOUT_S):
        loop = asyncio.get_running_loop()
        await loop.create_connection(lambda: stream, address.host, address.port)


async def _reconnect(stream: StreamFace, address: Address) -> None:
    """Try to connect a permanent face again, until that succeeds or the face is closed."""
    while True:
        await asyncio.sleep(_REDIAL_S)
        with contextlib.suppress(OSError):
            if stream.is_open:
                await _connect(stream, address)
            return


def _hang_up(streams: set[StreamFace]) -> None:
    for stream in list(streams):
        stream.close()
