"""Sending large reports and directives so that a slow link is not mistaken for a dead one.

gRPC drops a connection when a ping goes unanswered for a few seconds, and a ping waits behind all
the data that is already on its way. By default that can be megabytes. So both ends offer only a
small flow-control window, which gRPC widens just enough for the one message that is being read.
The size of the messages then decides how much is on its way, and the sender sizes each part of a
large message to take a fraction of a second at the rate that it has seen so far.
"""

from collections.abc import Callable, Iterator
from operator import attrgetter
from typing import Any, TypeVar

from forecache_proto.parts import HEADER_FIELDS, PART_BYTES
from forecache_proto.v1 import control_pb2 as pb

M = TypeVar("M", pb.Report, pb.Directive)

WINDOW_BYTES = 32 << 10
LEAST_PART_BYTES = 16 << 10
FLOW_CONTROL = (("grpc.http2.bdp_probe", 0), ("grpc.http2.lookahead_bytes", WINDOW_BYTES))
"""The gRPC options that keep the window small, for both the server and the channel."""

_PART_S = 0.5
_FIRST_SLICE_ITEMS = 2048  # a guess; a slice that proves too large is cut again


class _Pace:
    """Chooses the size of the next part from how quickly the earlier ones were taken."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._started = clock()
        self._written_bytes = 0
        self.part_bytes = LEAST_PART_BYTES

    def on_written(self, size_bytes: int) -> None:
        """Record that a part was written, and choose the size of the next one."""
        # The newest part and one window may still be on their way.
        arrived_bytes = self._written_bytes - WINDOW_BYTES
        self._written_bytes += size_bytes
        bytes_per_s = arrived_bytes / max(self._clock() - self._started, 1e-3)
        most_bytes = min(2 * self.part_bytes, PART_BYTES)
        self.part_bytes = max(min(int(bytes_per_s * _PART_S), most_bytes), LEAST_PART_BYTES)


def paced_parts(message: M, clock: Callable[[], float]) -> Iterator[M]:
    """Yield the parts of a message, which a `Joiner` puts together again.

    The message's lists are cut into slices, and everything else travels in the last part. Take each
    part only once the one before is written, because that timing sets the size of the next.
    """
    if message.ByteSize() <= LEAST_PART_BYTES:
        yield message
        return
    last = type(message)()
    last.CopyFrom(message)
    pace = _Pace(clock)
    for list_of in _lists(message):
        del list_of(last)[:]
        for part in _slices(message, list_of, pace):
            part.part = last.part
            last.part += 1
            yield part
            pace.on_written(part.ByteSize())
    yield last


def _lists(message: M) -> list[Callable[[M], Any]]:
    """Return a getter for each list of the message that can be long, and is not empty."""
    paths = [field.name for field, _ in message.ListFields() if field.is_repeated]
    if isinstance(message, pb.Directive) and message.wiring.prefixes:
        paths.append("wiring.prefixes")
    return [attrgetter(path) for path in paths]


def _slices(message: M, list_of: Callable[[M], Any], pace: _Pace) -> Iterator[M]:
    """Yield parts that each hold a slice of one list, of about the size that the pace asks for."""
    header: dict[str, Any] = {name: getattr(message, name) for name in HEADER_FIELDS[type(message)]}
    items = list_of(message)
    start = 0
    count = _FIRST_SLICE_ITEMS
    while start < len(items):
        part = type(message)(**header, more=True)
        list_of(part).extend(items[start : start + count])
        item_bytes = part.ByteSize() / len(list_of(part))
        if count == 1 or part.ByteSize() <= 1.5 * pace.part_bytes:
            start += count
            yield part
        count = max(int(pace.part_bytes / item_bytes), 1)
