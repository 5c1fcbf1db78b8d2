"""The links between agents: simulated UDP that can be slow, lossy or cut."""

import socket
from collections import defaultdict
from dataclasses import dataclass

from forecache_agent.faces.listeners import Listeners
from forecache_agent.faces.udp import UdpChannel
from forecache_agent.wire import link_protocol
from forecache_agent.wire.packets import INTEREST, scan_interest
from forecache_proto import tlv

_DATAGRAM_BYTES = 1400


@dataclass
class Direction:
    """One direction of a link."""

    delay_s: float = 0.0
    jitter_s: float = 0.0  # Each datagram is up to this much later, so their order changes.
    loss: float = 0.0
    is_cut: bool = False


class Wires:
    """Carries datagrams between neighbours, and follows each Interest's path to find loops."""

    def __init__(self, random, checks):
        self._random = random
        self._checks = checks
        self.directions = defaultdict(Direction)  # by sender and receiver
        self.sockets = {}  # by address
        self._cause = None, ()  # the Interest that is being handled: its name, and its path so far

    def lay(self, network):
        for link in network.links:
            for ends in (link.a, link.b), (link.b, link.a):
                self.directions[ends].delay_s = link.delay_ms / 1000

    def send(self, sender, address, datagram):
        receiver = self.sockets.get(address)
        if sender.process.is_dead or receiver is None:
            return
        direction = self.directions[sender.node, receiver.node]
        if direction.is_cut or (direction.loss and self._random.random() < direction.loss):
            return
        name, lane = _interest_in(datagram)
        path = self._cause[1] if name == self._cause[0] else ()
        if name:
            self._checks.on_interest_sent(name, path, sender.node, lane, receiver.node)
            path = (*path, (sender.node, lane))
        delay_s = direction.delay_s + direction.jitter_s * self._random.random()
        receiver.process.call_later(delay_s, self._deliver, sender, receiver, datagram, name, path)

    def _deliver(self, sender, receiver, datagram, name, path):
        if not receiver.process.is_dead:
            self._cause = name, path
            receiver.channel.datagram_received(datagram, sender.address)
            self._cause = None, ()
            self._checks.on_packet_handled(receiver.node, receiver.store)


def _interest_in(datagram):
    """Return the name and lane of the Interest in a datagram, or two Nones."""
    if datagram.startswith(link_protocol.LINK_CHECKS) or len(datagram) > 250:
        return None, None
    end = tlv.read_header(datagram, 0)[2]  # A signature may follow.
    frame = link_protocol.scan_frame(datagram[:end])
    if frame.nack is not None or frame.count > 1 or frame.packet[0] != INTEREST:
        return None, None
    return scan_interest(frame.packet).name.wire, frame.lane


class _Socket:
    """As much of a UDP socket, and of its asyncio transport, as a UdpChannel uses."""

    def __init__(self, wires, node, process, address, forwarder):
        self._wires = wires
        self.node = node
        self.process = process
        self.address = address
        self.store = forwarder.store
        self.family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        self.channel = _Channel(forwarder, self, takes_callers=True)
        self.channel.connection_made(self)

    def sendto(self, datagram, peer):
        self._wires.send(self, peer, datagram)

    def sendmsg(self, datagrams, marks, flags, peer):
        self.sendto(b"".join(datagrams), peer)

    def getsockname(self):
        return self.address

    def setsockopt(self, *option):
        pass

    def setblocking(self, blocks):
        pass

    def is_closing(self):
        return False

    def get_write_buffer_size(self):
        return 0

    def get_extra_info(self, name):
        raise OSError("there is no kernel to ask")


class _Channel(UdpChannel):
    def datagram_bytes(self, peer):
        return _DATAGRAM_BYTES


class VirtualListeners(Listeners):
    """Gives an agent a socket on the simulated links."""

    def __init__(self, wires, node, process, forwarder):
        super().__init__(forwarder)
        self._bind = lambda address: _Socket(wires, node, process, address, forwarder)
        self._wires = wires

    async def open(self, address, takes_callers=True):
        bound = self._bind((address.host, address.port))
        self._wires.sockets[bound.address] = bound
        self.addresses.append(address)
        self.udp = bound.channel
