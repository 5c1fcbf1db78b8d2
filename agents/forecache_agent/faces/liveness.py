"""Detecting the failure of a link, much as Bidirectional Forwarding Detection (RFC 5880) does.

Both ends send a keepalive in each interval, which says whether the sender hears the other end. A
link is silent if either direction has failed. This module only keeps the counts, and does no I/O.

Silence is measured in this agent's own intervals and not by the clock. An agent that was itself
paused therefore does not conclude that its neighbours have failed.
"""

INTERVAL_S = 0.4
"""The time between two keepalives."""
_SILENT_INTERVALS = 4
"""After this many intervals without a packet, Interests take backup routes."""
_REPORTED_INTERVALS = 7
"""After this many intervals without a packet, the controller is told."""
_FIRST_INTERVALS = 10
"""A new link is given this many extra intervals, as its switches may not have their flows yet."""


class Liveness:
    """Tracks whether one link works in both directions."""

    def __init__(self) -> None:
        self.unheard = -_FIRST_INTERVALS  # intervals since the last packet; the link resets it
        self._unanswered = 0  # intervals since the neighbour last said that it hears us
        self._is_heard = True  # whether the neighbour's last keepalive said that it hears us

    def on_keepalive(self, hears_us: bool) -> None:
        self._is_heard = hears_us

    def next_interval(self) -> None:
        self.unheard += 1
        self._unanswered = 0 if self._is_heard else self._unanswered + 1

    @property
    def hears_neighbour(self) -> bool:
        return self.unheard <= _SILENT_INTERVALS

    @property
    def is_silent(self) -> bool:
        """Whether either direction has failed, so that the link should be avoided."""
        return not (self.hears_neighbour and self._is_heard)

    @property
    def is_long_silent(self) -> bool:
        """Whether the link has been silent for long enough to tell the controller."""
        return (
            self.is_silent
            and max(self.unheard, self._unanswered + _SILENT_INTERVALS) > _REPORTED_INTERVALS
        )
