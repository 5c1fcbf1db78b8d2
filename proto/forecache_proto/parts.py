"""Joining the parts in which `pacing` sends a large report or directive."""

from typing import Generic, TypeVar

from forecache_proto.v1 import control_pb2 as pb

PART_BYTES = 1 << 20
"""The size of the largest part, which is well below the 4 MiB that gRPC accepts in one message."""
MAX_BYTES = 256 << 20
"""The size of the largest message that is joined from parts."""

M = TypeVar("M", pb.Report, pb.Directive)

HEADER_FIELDS = {
    pb.Report: ("sequence", "slot"),
    pb.Directive: ("epoch", "version", "base_version"),
}
"""The fields that every part repeats, and that say which message it belongs to."""


class Joiner(Generic[M]):
    """Collects the parts that arrive on one stream."""

    def __init__(self) -> None:
        self._whole: M | None = None
        self._bytes = 0

    def add(self, part: M) -> M | None:
        """Add a part, and return the whole message if this part is its last, or else None.

        Raises ValueError if the part is out of order, or if the message grows too large.
        """
        whole = self._whole
        self._whole = None
        if part.part == 0:
            whole = part
            self._bytes = 0
        elif whole is None or part.part != whole.part + 1 or not _same_message(whole, part):
            raise ValueError(f"part {part.part} arrived out of turn")
        else:
            whole.MergeFrom(part)
        self._bytes += part.ByteSize()
        if self._bytes > MAX_BYTES:
            raise ValueError(f"the message is larger than {MAX_BYTES >> 20} MiB")
        if part.more:
            self._whole = whole
            return None
        whole.part = 0
        whole.more = False
        return whole


def _same_message(one: M, other: M) -> bool:
    return all(getattr(one, field) == getattr(other, field) for field in HEADER_FIELDS[type(one)])
