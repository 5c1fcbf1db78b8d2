"""Emulating a link's delay, jitter, loss and queue, where the kernel has no netem to do it."""

import asyncio
from collections.abc import Callable
from random import Random

from forecache_proto.v1 import control_pb2 as pb

Send = Callable[[bytes], None]


class Emulator:
    """One direction of an emulated link, which treats datagrams as Mininet's TCLink does.

    Each datagram is lost with a fixed probability, independently of the others. Otherwise it is
    held for the link's delay, plus or minus a uniformly random jitter, so datagrams can overtake
    each other. A datagram is also dropped if the queue is full. As in netem, the queue includes the
    datagrams that are being held for the delay. A link with a queue also keeps to its bandwidth,
    since that is what makes a queue build up.
    """

    def __init__(self, random: Random) -> None:
        self._random = random
        self._loop = asyncio.get_running_loop()
        self._queued = 0
        self._busy_until = 0.0  # when the link will have sent all that it has started to send
        self.configure(pb.Neighbour())

    def configure(self, neighbour: pb.Neighbour) -> None:
        emulation = neighbour.emulation
        self._delay_s = neighbour.delay_ms / 1000
        self._jitter_s = emulation.jitter_ms / 1000
        self._loss = emulation.loss_percent / 100
        self._max_queue_size = emulation.max_queue_size
        self._bytes_per_s = emulation.capacity_mbps * 1e6 / 8

    def loses_next(self) -> bool:
        """Decide at random whether the next datagram is lost."""
        return bool(self._loss) and self._random.random() < self._loss

    def carry(self, datagram: bytes, send: Send) -> None:
        """Call `send` with the datagram when it has crossed the link, unless it is dropped."""
        if self.loses_next() or 0 < self._max_queue_size <= self._queued:
            return
        delay_s = self._delay_s
        if self._jitter_s:
            delay_s += self._random.uniform(-self._jitter_s, self._jitter_s)
        self._queued += 1
        self._after(delay_s, self._wait_for_bandwidth, datagram, send)

    def _wait_for_bandwidth(self, datagram: bytes, send: Send) -> None:
        wait_s = 0.0
        if self._bytes_per_s:
            now = self._loop.time()
            wait_s = max(self._busy_until - now, 0)
            self._busy_until = now + wait_s + len(datagram) / self._bytes_per_s
        self._after(wait_s, self._leave, datagram, send)

    def _leave(self, datagram: bytes, send: Send) -> None:
        self._queued -= 1
        send(datagram)

    def _after(
        self, delay_s: float, step: Callable[[bytes, Send], None], datagram: bytes, send: Send
    ) -> None:
        if delay_s > 0:
            self._loop.call_later(delay_s, step, datagram, send)
        else:
            step(datagram, send)
