"""How many Interests an agent's fills may have in flight together, and how fast they may go."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from forecache_agent.wire.packets import MAX_PACKET_BYTES

FIRST_SIZE, LARGEST_SIZE = 8, 64
_LOOK_AGAIN_S = 0.02  # A small packet may have given time back, or the limit been lifted.


class Window:
    """Slow start, then additive increase and multiplicative decrease, as in TCP."""

    def __init__(self) -> None:
        self.size, self._slow_start_until = float(FIRST_SIZE), float(LARGEST_SIZE)
        self._in_flight = self._sent = self._sent_at_decrease = 0
        self._waiting: deque[asyncio.Future[None]] = deque()

    async def enter(self) -> int:
        """Wait for a place. Returns the ticket that `leave` takes."""
        while self._in_flight >= int(self.size):
            self._waiting.append(turn := asyncio.Future[None]())
            try:
                await turn
            except asyncio.CancelledError:
                self._wake()  # Its turn may just have come.
                raise
        self._in_flight += 1
        self._sent += 1
        return self._sent

    def leave(self, ticket: int, congested: bool) -> None:
        """After a loss or a congestion mark it halves, once for all that was then in flight."""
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
    """It keeps fills under a rate. Interests go in the order in which they asked for a turn."""

    def __init__(self) -> None:
        self.mbps = 0.0  # or 0 for no limit
        self._queue, self._free_at = asyncio.Lock(), 0.0

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[Callable[[int], None]]:
        """Yields a function to tell the bytes that came. Until then, a full packet is assumed."""
        if not self.mbps:
            yield lambda _: None
            return
        clock, seconds_per_byte = asyncio.get_running_loop().time, 8e-6 / self.mbps
        async with self._queue:
            while self.mbps and (wait_s := self._free_at - clock()) > 0:
                await asyncio.sleep(min(wait_s, _LOOK_AGAIN_S))
            self._free_at = max(self._free_at, clock() - _LOOK_AGAIN_S)
            self._free_at += MAX_PACKET_BYTES * seconds_per_byte

        def charge(size_bytes: int) -> None:
            self._free_at += (size_bytes - MAX_PACKET_BYTES) * seconds_per_byte

        yield charge
