"""The sockets of an agent."""

import asyncio
import contextlib

from forecache_agent.datagrams import UdpChannel
from forecache_agent.forwarder import Forwarder
from forecache_agent.streams import StreamFace
from forecache_proto import sockets
from forecache_proto.addresses import Address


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
