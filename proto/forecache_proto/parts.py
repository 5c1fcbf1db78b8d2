"""Splitting large reports and directives into parts, and joining them again."""

from collections.abc import Iterator
from typing import Any, Generic, TypeVar

from forecache_proto.v1 import control_pb2 as pb

PART_BYTES = 1 << 20
"""Well below the 4 MiB that gRPC accepts in one message."""
MAX_BYTES = 256 << 20

M = TypeVar("M", pb.Report, pb.Directive)

_LISTS = {
    pb.Report: ("names", "counts", "sizes", "first_at", "last_at", "held", "details"),
    pb.Directive: ("pin", "unpin", "routes"),
}
_HEADER = {pb.Report: ("sequence", "slot"), pb.Directive: ("epoch", "version", "base_version")}


def split(message: M, part_bytes: int = PART_BYTES) -> list[M]:
    """Parts whose lists join up to the message's. All else travels in the last part."""
    if message.ByteSize() <= part_bytes:
        return [message]
    kind = type(message)
    header: dict[str, Any] = {field: getattr(message, field) for field in _HEADER[kind]}
    last = kind()
    last.CopyFrom(message)
    parts: list[M] = []
    for field in _LISTS[kind]:
        last.ClearField(field)  # type: ignore[arg-type]
        for items in _batches(list(getattr(message, field)), part_bytes):
            parts.append(kind(**(header | {field: items}), part=len(parts), more=True))
    last.part = len(parts)
    parts.append(last)
    return parts


def _batches(items: list[object], part_bytes: int) -> Iterator[list[object]]:
    start = size = 0
    for index, item in enumerate(items):
        size += 10  # room for a tag and a length, or for the longest integer
        if isinstance(item, bytes):
            size += len(item)
        elif isinstance(item, pb.Pin | pb.Route | pb.Detail):
            size += item.ByteSize()
        if size >= part_bytes or index == len(items) - 1:
            yield items[start : index + 1]
            start = index + 1
            size = 0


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
    return all(getattr(one, field) == getattr(other, field) for field in _HEADER[type(one)])
