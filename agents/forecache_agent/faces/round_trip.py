"""Estimating a link's round-trip time from echo probes. This module does no I/O.

Queues and busy processes only ever make a probe slower, so the estimate is the minimum of the
recent samples, as in TCP BBR. It therefore falls at once, and takes about a minute to rise.
"""

from collections import deque

_FIRST_SAMPLES = 8
"""How many samples the first estimate needs. Until then, a probe goes with every keepalive."""
_LATER_PROBE_INTERVALS = 5
"""After the first estimate, a probe goes once in so many keepalive intervals."""
_WINDOW_SAMPLES = 30
_LONGEST_MS = 120_000
_LEAST_CHANGE_SHARE = 0.1
_LEAST_CHANGE_MS = 0.1


class RoundTrip:
    """The round-trip time of one link."""

    def __init__(self) -> None:
        self._samples_ms = deque[float](maxlen=_WINDOW_SAMPLES)
        self._intervals = 0
        self.estimate_ms: float | None = None
        """The estimate, or None if there is none yet. It ignores changes too small to report."""

    def is_probe_due(self) -> bool:
        """Return whether to send a probe now. Call this once in each keepalive interval."""
        self._intervals += 1
        return self.estimate_ms is None or not self._intervals % _LATER_PROBE_INTERVALS

    def add(self, sample_ms: float) -> None:
        """Take the time that one probe needed. A time that cannot be real is ignored."""
        if 0 <= sample_ms <= _LONGEST_MS:
            self._samples_ms.append(sample_ms)
        if len(self._samples_ms) < _FIRST_SAMPLES:
            return
        least_ms = min(self._samples_ms)
        old_ms = self.estimate_ms
        if old_ms is None or abs(least_ms - old_ms) > max(
            _LEAST_CHANGE_SHARE * old_ms, _LEAST_CHANGE_MS
        ):
            self.estimate_ms = least_ms
