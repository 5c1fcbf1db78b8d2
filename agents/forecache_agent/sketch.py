"""Counting requests in bounded memory."""

import statistics

from forecache_agent.packets import Data

DEFAULT_NAMES = 10_000
MAX_NAME_BYTES = 1024
"""An object with a longer name is served, but not counted, and so never pinned."""


class HeavyHitters:
    """The Misra-Gries summary, with its decrements done in batches.

    It holds at most twice `names` objects. When full, it takes the median count off every count,
    and drops the objects left with none. So counts are exact until it first fills, never too high,
    and at most (all requests) / `names` too low.
    """

    def __init__(self, names: int = DEFAULT_NAMES) -> None:
        self.counts: dict[bytes, int] = {}
        self._limit = 2 * names
        # For each counted object: the size of a full segment, of the last one, and its number.
        self._shapes: dict[bytes, tuple[int, int | None, int]] = {}

    def add(self, key: bytes) -> None:
        if key in self.counts:
            self.counts[key] += 1
        elif len(key) <= MAX_NAME_BYTES:
            if len(self.counts) >= self._limit:
                self._shrink()
            self.counts[key] = 1

    def _shrink(self) -> None:
        median = statistics.median_low(self.counts.values())
        self.counts = {key: n - median for key, n in self.counts.items() if n > median}
        self._shapes = {key: shape for key, shape in self._shapes.items() if key in self.counts}

    def measure(self, data: Data) -> None:
        """Learn an object's size from its packets, as they pass."""
        key, segment = data.name.key, data.name.segment or 0
        if key in self.counts:
            full, tail, last = self._shapes.get(key, (0, None, 0))
            last = max(last, segment, data.last_segment or 0)
            if data.name.segment is None or segment == data.last_segment:
                tail = data.content_bytes
            self._shapes[key] = max(full, data.content_bytes), tail, last

    def drain(self) -> list[tuple[bytes, int, int]]:
        """Each object with its count and its size, or 0 if that is unknown. Counting restarts."""
        counts, shapes, self.counts, self._shapes = self.counts, self._shapes, {}, {}
        sizes = {
            key: min(max(1, full * last + (full if tail is None else tail)), 1 << 50)
            for key, (full, tail, last) in shapes.items()
        }
        return [(key, count, sizes.get(key, 0)) for key, count in counts.items()]
