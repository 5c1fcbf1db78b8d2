"""When to mark a packet for congestion: NFD's form of CoDel (Schneider et al. 2016).

Marking starts once a send queue has stayed above the threshold for one interval. The nth mark then
follows the one before by the interval over the square root of n.
"""

import asyncio
import contextlib
import fcntl
import math
import struct
import termios
from collections.abc import Callable
from typing import cast

THRESHOLD_BYTES = 64 << 10
INTERVAL_S = 0.1


class CongestionMarker:
    def __init__(self, queued_bytes: Callable[[], int], clock: Callable[[], float]) -> None:
        self._queued_bytes, self._clock = queued_bytes, clock
        self._at_most_bytes = 0  # Asking the kernel is slow, so a bound on the queue is kept.
        self._next_mark_at, self._marks = math.inf, 0

    def should_mark(self, size_bytes: int) -> bool:
        """Asked of all that is about to be sent."""
        if self._at_most_bytes <= THRESHOLD_BYTES:
            self._at_most_bytes += size_bytes
            return False
        queued, now = self._queued_bytes(), self._clock()
        self._at_most_bytes = queued + size_bytes
        if queued <= THRESHOLD_BYTES:
            self._next_mark_at, self._marks = math.inf, 0
        elif self._next_mark_at == math.inf:
            self._next_mark_at = now + INTERVAL_S
        elif now >= self._next_mark_at:
            self._marks += 1
            self._next_mark_at += INTERVAL_S / math.sqrt(self._marks + 1)
            return True
        return False


def queued_bytes(transport: asyncio.BaseTransport) -> int:
    """What waits to be sent, in the event loop's buffer and in the kernel's."""
    queued = cast(asyncio.Transport, transport).get_write_buffer_size()
    with contextlib.suppress(OSError):
        descriptor = transport.get_extra_info("socket").fileno()
        queued += struct.unpack("i", fcntl.ioctl(descriptor, termios.TIOCOUTQ, bytes(4)))[0]
    return queued
