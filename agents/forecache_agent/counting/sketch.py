"""Counting the requests for each object in bounded memory."""

import statistics
from dataclasses import dataclass

from forecache_agent.wire.packets import Data
from forecache_proto.limits import DEFAULT_COUNTED_NAMES, MAX_NAME_BYTES, MAX_REPORT_NAMES

_MOST_BYTES = 64 << 20  # the limit on the total length of the names that are counted


@dataclass(slots=True)
class Counted:
    """One slot's requests for one version of an object, and how consumers fetched it."""

    requests: int = 0
    first_at: float = 0.0
    last_at: float = 0.0
    discovered: int = 0  # how many requests asked for the latest version, without naming it
    hints: tuple[bytes, ...] = ()
    must_be_fresh: bool = False
    by_prefix: bool = False  # whether a CanBePrefix Interest for its unversioned name got content
    last_segment: int | None = None  # the highest segment known, or None if it has no segments
    final: bool = False  # whether a FinalBlockId confirmed `last_segment`
    packet_bytes: int = 0  # the largest content of any of its packets
    tail_bytes: int | None = None  # the size of the last segment's content, once it has been seen

    def measure(self, data: Data) -> None:
        """Update what is known of the object's length from one of its packets."""
        if data.content_bytes > self.packet_bytes:
            self.packet_bytes = data.content_bytes
        if (segment := data.name.segment) is None:
            return
        if data.last_segment is not None:
            self.last_segment = data.last_segment
            self.final = True
            if segment == data.last_segment:
                self.tail_bytes = data.content_bytes
        elif not self.final:
            self.last_segment = max(segment, self.last_segment or 0)

    @property
    def size_bytes(self) -> int:
        """The object's estimated size, assuming that all segments but the last are equal."""
        tail = self.packet_bytes if self.tail_bytes is None else self.tail_bytes
        return min(max(1, self.packet_bytes * (self.last_segment or 0) + tail), 1 << 50)


class HeavyHitters:
    """A count of the most requested objects, by the Misra-Gries algorithm with batched decrements.

    The table holds at most twice `names` objects. When it is full, the median count is subtracted
    from every count, and the objects that reach zero are dropped. Counts are exact until that first
    happens. They are never too high, and are too low by at most the number of requests divided by
    `names`.
    """

    def __init__(self, names: int | None = None) -> None:
        """Create an empty table. If `names` is None, the controller chooses its size."""
        self.rows: dict[bytes, Counted] = {}
        self._chosen = names
        self._name_bytes = 0
        self.resize(0)

    def resize(self, names: int) -> None:
        """Set the size that the controller asks for, unless the user has chosen one."""
        self._limit = min(2 * (self._chosen or max(names, DEFAULT_COUNTED_NAMES)), MAX_REPORT_NAMES)

    def row(self, name: bytes) -> Counted:
        """Return an object's row, adding it if needed. An overlong name's row is not kept."""
        if (row := self.rows.get(name)) is None:
            row = Counted()
            if len(name) <= MAX_NAME_BYTES:
                if len(self.rows) >= self._limit or self._name_bytes > _MOST_BYTES:
                    self._shrink()
                self.rows[name] = row
                self._name_bytes += len(name)
        return row

    def add(self, name: bytes, now: float = 0.0) -> Counted:
        """Count one request for an object, and return its row."""
        row = self.row(name)
        if not row.requests:
            row.first_at = now
        row.requests += 1
        row.last_at = now
        return row

    def _shrink(self) -> None:
        median = statistics.median_low(row.requests for row in self.rows.values())
        for name, row in list(self.rows.items()):
            row.requests -= median
            if row.requests <= 0:
                del self.rows[name]
                self._name_bytes -= len(name)

    def drain(self) -> dict[bytes, Counted]:
        """Return all the rows, and start again with none."""
        rows = self.rows
        self.rows = {}
        self._name_bytes = 0
        return rows
