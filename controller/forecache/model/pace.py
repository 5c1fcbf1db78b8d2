"""How long a part of a trace lasts, by the trace's own clock."""

from bisect import bisect_left
from functools import lru_cache

from forecache.model.trace import DEFAULT_RATE_PER_S, Requests


class Pace:
    """Measures the duration of any stretch of a trace's requests.

    A stretch runs from the arrival of its first request to the arrival of the one after its last.
    The whole trace is taken to end one mean gap after its last request.

    A coarse clock gives many requests the same timestamp. Those are spread evenly over one tick of
    the clock, which is taken to be the gap to the nearest different timestamp. So every stretch
    lasts longer than 0 seconds, however short it is.
    """

    def __init__(self, trace: Requests) -> None:
        self._trace = trace
        self._length = len(trace)
        self._moment_s = lru_cache(maxsize=2)(self._find_moment_s)
        self._span_s = self._time_s(self._length - 1) - self._time_s(0)

    def seconds(self, start: int, stop: int) -> float:
        """Return the time from request number `start` until request number `stop`."""
        stop = min(stop, self._length)
        if self._span_s <= 0:
            return (stop - start) / DEFAULT_RATE_PER_S
        began_s = self._moment_s(start)
        lasted_s = self._moment_s(stop) - began_s  # A trace made in Python may be out of order.
        return lasted_s if lasted_s > 0 else (stop - start) * self._mean_gap_s

    @property
    def _mean_gap_s(self) -> float:
        return self._span_s / (self._length - 1)

    def _time_s(self, request: int) -> float:
        times = self._trace.between(request, request + 1).time_s
        return 0.0 if times is None else float(times[0])

    def _find_moment_s(self, request: int) -> float:
        """Return the time of a request, after those with equal timestamps are spread out."""
        if request == self._length:
            return self._moment_s(request - 1) + self._mean_gap_s
        time_s = self._time_s(request)
        if not (earlier := self._ties(request, -1)):
            return time_s
        first = request - earlier
        last = request + self._ties(request, 1)
        beside = (at for at in (first - 1, last + 1) if 0 <= at < self._length)
        tick_s = min(abs(self._time_s(at) - time_s) for at in beside)
        return time_s + tick_s * earlier / (last - first + 1)

    def _ties(self, request: int, direction: int) -> int:
        """Count the requests with the same timestamp before (-1) or after (1) this one."""
        time_s = self._time_s(request)

        def differs(distance: int) -> bool:
            at = request + direction * distance
            return not 0 <= at < self._length or self._time_s(at) != time_s

        reach = 1  # This is an exponential search, since reading a timestamp may touch the disk.
        while not differs(reach):
            reach *= 2
        return bisect_left(range(reach), True, lo=reach // 2 + 1, key=differs) - 1
