"""Counting requests in bounded memory."""

import statistics
from dataclasses import dataclass

from forecache_agent.wire.packets import Data
from forecache_proto.limits import DEFAULT_COUNTED_NAMES, MAX_NAME_BYTES, MAX_REPORT_NAMES

_MOST_BYTES = 64 << 20  # of all the names together


@dataclass(slots=True)
class Counted:
    """A slot's requests for one version of an object, and what it takes to fetch that again."""

    requests: int = 0
    first_at: float = 0.0
    last_at: float = 0.0
    discovered: int = 0  # the requests that asked for whichever version is the latest
    hints: tuple[bytes, ...] = ()
    must_be_fresh: bool = False
    by_prefix: bool = False  # whether its content has answered an Interest for its bare name
    last_segment: int | None = None  # the highest that is known of; None if it has no segments
    final: bool = False  # whether a FinalBlockId named that one
    packet_bytes: int = 0  # the most content in one packet
    tail_bytes: int | None = None  # the content of the final segment

    def measure(self, data: Data) -> None:
        """Learn the object's length from one of its packets."""
        if data.content_bytes > self.packet_bytes:
            self.packet_bytes = data.content_bytes
        if (segment := data.name.segment) is None:
            return
        if data.last_segment is not None:
            self.last_segment, self.final = data.last_segment, True
            if segment == data.last_segment:
                self.tail_bytes = data.content_bytes
        elif not self.final:
            self.last_segment = max(segment, self.last_segment or 0)

    @property
    def size_bytes(self) -> int:
        tail = self.packet_bytes if self.tail_bytes is None else self.tail_bytes
        return min(max(1, self.packet_bytes * (self.last_segment or 0) + tail), 1 << 50)


class HeavyHitters:
    """The Misra-Gries summary, with its decrements done in batches.

    It holds at most twice `names` objects. When full, it takes the median count off every count,
    and drops the objects left with none. So counts are exact until it first fills, never too high,
    and at most (all requests) / `names` too low.
    """

    def __init__(self, names: int | None = None) -> None:
        """Without `names`, its size follows what the controller asks for."""
        self.rows: dict[bytes, Counted] = {}
        self._chosen, self._name_bytes = names, 0
        self.resize(0)

    def resize(self, names: int) -> None:
        self._limit = min(2 * (self._chosen or max(names, DEFAULT_COUNTED_NAMES)), MAX_REPORT_NAMES)

    def row(self, name: bytes) -> Counted:
        """An object's row, which is made if it has none. A name that is too long keeps none."""
        if (row := self.rows.get(name)) is None:
            row = Counted()
            if len(name) <= MAX_NAME_BYTES:
                if len(self.rows) >= self._limit or self._name_bytes > _MOST_BYTES:
                    self._shrink()
                self.rows[name] = row
                self._name_bytes += len(name)
        return row

    def add(self, name: bytes, now: float = 0.0) -> Counted:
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
        """What has been counted. Counting restarts."""
        rows, self.rows, self._name_bytes = self.rows, {}, 0
        return rows
