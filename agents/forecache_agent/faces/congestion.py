"""Congestion marking, with the variant of CoDel that NFD uses (Schneider et al. 2016).

A mark on a packet tells its consumer to slow down. Marking starts once a send queue has stayed
above the threshold for one interval. Marks then come more and more often while the queue stays
long: the gap before the nth mark is the interval divided by the square root of n.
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
    """Decides which packets of one send queue get a congestion mark."""

    def __init__(self, queued_bytes: Callable[[], int], clock: Callable[[], float]) -> None:
        self._queued_bytes = queued_bytes
        self._clock = clock
        # An upper bound on the queue's length. Asking the kernel for the true length is slow, so
        # it is asked only when this bound passes the threshold.
        self._queue_bound_bytes = 0
        self._next_mark_at = math.inf
        self._marks = 0

    def should_mark(self, size_bytes: int) -> bool:
        """Return whether to mark the next write. Call this before every write to the queue."""
        if self._queue_bound_bytes <= THRESHOLD_BYTES:
            self._queue_bound_bytes += size_bytes
            return False
        queued = self._queued_bytes()
        now = self._clock()
        self._queue_bound_bytes = queued + size_bytes
        if queued <= THRESHOLD_BYTES:
            self._next_mark_at = math.inf
            self._marks = 0
        elif self._next_mark_at == math.inf:
            self._next_mark_at = now + INTERVAL_S
        elif now >= self._next_mark_at:
            self._marks += 1
            self._next_mark_at += INTERVAL_S / math.sqrt(self._marks + 1)
            return True
        return False


def queued_bytes(transport: asyncio.BaseTransport) -> int:
    """Return the bytes that wait to be sent, in the event loop's buffer and the kernel's."""
    queued = cast(asyncio.Transport, transport).get_write_buffer_size()
    with contextlib.suppress(OSError):
        descriptor = transport.get_extra_info("socket").fileno()
        queued += struct.unpack("i", fcntl.ioctl(descriptor, termios.TIOCOUTQ, bytes(4)))[0]
    return queued
