"""How much steered Data a link may carry: a token bucket that runs dry before the meter's."""

from collections.abc import Callable

_RATE_SHARE, _BURST_SHARE = 0.9, 0.5  # of the meter's, whose clock and batches differ from ours
_FRAME_OVERHEAD_BYTES = 42  # Ethernet, IP and UDP, which a meter counts
_BYTES_PER_KBIT = 125


class SteeringBudget:
    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock, self._updated_at = clock, clock()
        self._bytes_per_s = self._most_bytes = 0.0
        self._left_bytes = float("inf")

    def follow(self, meter_kbps: float, meter_burst_kbit: float) -> None:
        self._most_bytes = _BURST_SHARE * meter_burst_kbit * _BYTES_PER_KBIT
        self._bytes_per_s = _RATE_SHARE * meter_kbps * _BYTES_PER_KBIT

    def has_room(self) -> bool:
        """For another request. Half of the bucket is kept for the Data of those already taken."""
        self._refill()
        return self._left_bytes >= self._most_bytes / 2

    def take(self, datagrams: list[bytes]) -> bool:
        """Pay for them, if there is enough left."""
        self._refill()
        cost = sum(len(datagram) + _FRAME_OVERHEAD_BYTES for datagram in datagrams)
        if is_paid := cost <= self._left_bytes:
            self._left_bytes -= cost
        return is_paid

    def _refill(self) -> None:
        before, self._updated_at = self._updated_at, self._clock()
        earned = (self._updated_at - before) * self._bytes_per_s
        self._left_bytes = min(self._left_bytes + earned, self._most_bytes)
