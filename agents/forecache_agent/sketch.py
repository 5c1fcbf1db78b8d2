"""Counting requests in bounded memory."""

import statistics
from typing import NamedTuple

from forecache_agent.packets import Data
from forecache_proto.limits import MAX_NAME_BYTES

DEFAULT_NAMES = 10_000


class Counted(NamedTuple):
    key: bytes
    requests: int
    size_bytes: int  # 0 if unknown
    first_at: float
    last_at: float


class HeavyHitters:
    """The Misra-Gries summary, with its decrements done in batches.

    It holds at most twice `names` objects. When full, it takes the median count off every count,
    and drops the objects left with none. So counts are exact until it first fills, never too high,
    and at most (all requests) / `names` too low.
    """

    def __init__(self, names: int = DEFAULT_NAMES) -> None:
        self.counts: dict[bytes, int] = {}
        self._first_at: dict[bytes, float] = {}
        self.last_at: dict[bytes, float] = {}  # of those counted more than once
        self._limit = 2 * names
        # For each counted object: the size of a full segment, of the last one, and its number.
        self._shapes: dict[bytes, tuple[int, int | None, int]] = {}

    def add(self, key: bytes, now: float = 0.0) -> None:
        if key in self.counts:
            self.counts[key] += 1
            self.last_at[key] = now
        elif len(key) <= MAX_NAME_BYTES:
            if len(self.counts) >= self._limit:
                self._shrink()
            self.counts[key], self._first_at[key] = 1, now

    def _shrink(self) -> None:
        median = statistics.median_low(self.counts.values())
        self.counts = {key: n - median for key, n in self.counts.items() if n > median}
        self._shapes = {key: shape for key, shape in self._shapes.items() if key in self.counts}
        self._first_at = {key: self._first_at[key] for key in self.counts}
        self.last_at = {key: self.last_at[key] for key in self.counts}

    def measure(self, data: Data) -> None:
        """Learn an object's size from its packets, as they pass."""
        key, segment = data.name.key, data.name.segment or 0
        if key in self.counts:
            full, tail, last = self._shapes.get(key, (0, None, 0))
            last = max(last, segment, data.last_segment or 0)
            if data.name.segment is None or segment == data.last_segment:
                tail = data.content_bytes
            self._shapes[key] = max(full, data.content_bytes), tail, last

    def drain(self) -> list[Counted]:
        """What has been counted. Counting restarts."""
        counts, shapes, self.counts, self._shapes = self.counts, self._shapes, {}, {}
        sizes = {
            key: min(max(1, full * end + (full if tail is None else tail)), 1 << 50)
            for key, (full, tail, end) in shapes.items()
        }
        first, last, self._first_at, self.last_at = self._first_at, self.last_at, {}, {}
        return [
            Counted(key, count, sizes.get(key, 0), first[key], last.get(key, first[key]))
            for key, count in counts.items()
        ]
