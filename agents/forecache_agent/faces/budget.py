"""A limit on the steered Data that an agent sends over one link.

A request is steered when the controller's plan sends it to another cache instead of the origin. An
OpenFlow switch may have a meter that drops steered Data above some rate. The agent keeps a token
bucket that is a little smaller than the meter's. It can then refuse a steered request, which goes
to the origin at once, before the switch would drop the answer.
"""

from collections.abc import Callable

# The shares of the meter's rate and burst that the agent uses. The margin is needed because the
# switch has a different clock, and handles packets in batches.
_RATE_SHARE = 0.9
_BURST_SHARE = 0.5
_FRAME_OVERHEAD_BYTES = 42  # A meter also counts the Ethernet, IP and UDP headers.
_BYTES_PER_KBIT = 125


class SteeringBudget:
    """A token bucket that holds the bytes of steered Data that a link may still send."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._updated_at = clock()
        self._bytes_per_s = self._bucket_bytes = 0.0
        self._left_bytes = float("inf")

    def follow(self, meter_kbps: float, meter_burst_kbit: float) -> None:
        """Set the bucket's rate and size from those of the switch's meter."""
        self._bucket_bytes = _BURST_SHARE * meter_burst_kbit * _BYTES_PER_KBIT
        self._bytes_per_s = _RATE_SHARE * meter_kbps * _BYTES_PER_KBIT

    def has_room(self) -> bool:
        """Return whether another steered request may be accepted.

        Half of the bucket is reserved for the answers to requests that were accepted earlier.
        """
        self._refill()
        return self._left_bytes >= self._bucket_bytes / 2

    def take(self, datagrams: list[bytes]) -> bool:
        """Take the datagrams' size from the bucket, or return False if too little is left."""
        self._refill()
        cost = sum(len(datagram) + _FRAME_OVERHEAD_BYTES for datagram in datagrams)
        if is_paid := cost <= self._left_bytes:
            self._left_bytes -= cost
        return is_paid

    def _refill(self) -> None:
        now = self._clock()
        earned = (now - self._updated_at) * self._bytes_per_s
        self._updated_at = now
        self._left_bytes = min(self._left_bytes + earned, self._bucket_bytes)
