"""Congestion control and rate limiting for the Interests that fetch pinned objects."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from forecache_agent.wire.packets import MAX_PACKET_BYTES

FIRST_SIZE = 8
"""The window's initial size in Interests, which is also its smallest."""
LARGEST_SIZE = 64
_LOOK_AGAIN_S = 0.02
"""How often a waiting Interest checks whether it may go earlier than was first computed."""


class Window:
    """A congestion window, which limits the Interests that all fills have in flight together.

    As in TCP, it begins with slow start, and then follows additive increase and multiplicative
    decrease.
    """

    def __init__(self) -> None:
        self.size = float(FIRST_SIZE)
        self._slow_start_until = float(LARGEST_SIZE)
        self._in_flight = self._sent = self._sent_at_decrease = 0
        self._waiting: deque[asyncio.Future[None]] = deque()

    async def enter(self) -> int:
        """Wait until an Interest may be sent, and return its number, to be passed to `leave`."""
        while self._in_flight >= int(self.size):
            turn = asyncio.Future[None]()
            self._waiting.append(turn)
            try:
                await turn
            except asyncio.CancelledError:
                self._wake()  # Pass on the place, if this waiter had just been given one.
                raise
        self._in_flight += 1
        self._sent += 1
        return self._sent

    def leave(self, ticket: int, congested: bool) -> None:
        """Record that an Interest has ended, and adjust the window.

        `congested` means that it was lost, or answered with a congestion mark. The window then
        halves, but only once for all the Interests that were in flight at that time.
        """
        self._in_flight -= 1
        if not congested:
            step = 1 if self.size < self._slow_start_until else 1 / self.size
            self.size = min(self.size + step, LARGEST_SIZE)
        elif ticket > self._sent_at_decrease:
            self.size = self._slow_start_until = max(self.size / 2, FIRST_SIZE)
            self._sent_at_decrease = self._sent
        self._wake()

    def _wake(self) -> None:
        places = int(self.size) - self._in_flight
        while places > 0 and self._waiting:
            if not (turn := self._waiting.popleft()).done():
                turn.set_result(None)
                places -= 1


class Pace:
    """A limit on the bit rate of fills. Interests are sent in the order in which they asked."""

    def __init__(self) -> None:
        self.mbps = 0.0  # 0 means that there is no limit.
        self._queue = asyncio.Lock()
        self._free_at = 0.0

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[Callable[[int], None]]:
        """Wait until the rate allows another Interest.

        The answer's size is not known yet, so a full packet is charged. The context yields a
        function that corrects the charge, given the bytes that arrived.
        """
        if not self.mbps:
            yield lambda _: None
            return
        clock = asyncio.get_running_loop().time
        seconds_per_byte = 8e-6 / self.mbps
        async with self._queue:
            while self.mbps and (wait_s := self._free_at - clock()) > 0:
                await asyncio.sleep(min(wait_s, _LOOK_AGAIN_S))
            self._free_at = max(self._free_at, clock() - _LOOK_AGAIN_S)
            self._free_at += MAX_PACKET_BYTES * seconds_per_byte

        def charge(size_bytes: int) -> None:
            self._free_at += (size_bytes - MAX_PACKET_BYTES) * seconds_per_byte

        yield charge
