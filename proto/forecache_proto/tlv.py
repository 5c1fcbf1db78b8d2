"""NDN's type-length-value encoding."""

import struct
from collections.abc import Iterator

# The two usual forms of a header: a one-byte type, with a length of one byte or of three.
_SHORT = struct.Struct("BB")
_LONG = struct.Struct(">BBH")


class MalformedError(ValueError):
    """The bytes are not what the NDN packet format allows."""


def number(value: int) -> bytes:
    """Encode a type or a length."""
    if value < 253:
        return bytes((value,))
    return b"\xfd" + value.to_bytes(2) if value < 1 << 16 else b"\xfe" + value.to_bytes(4)


def integer(value: int) -> bytes:
    """Encode a NonNegativeInteger."""
    return value.to_bytes(next(size for size in (1, 2, 4, 8) if value < 1 << 8 * size))


def element(kind: int, value: bytes = b"") -> bytes:
    """Encode one element: its type, its length and its value."""
    if kind < 253 and (length := len(value)) < 1 << 16:
        return (
            _SHORT.pack(kind, length) if length < 253 else _LONG.pack(kind, 253, length)
        ) + value
    return number(kind) + number(len(value)) + value


def read_integer(value: bytes) -> int:
    """Decode a NonNegativeInteger."""
    if len(value) not in (1, 2, 4, 8):
        raise MalformedError(f"an integer of {len(value)} bytes")
    return int.from_bytes(value)


def read_header(wire: bytes, at: int) -> tuple[int, int, int]:
    """Return the type of the element at offset `at`, and where its value starts and ends.

    The end may lie past `wire`. Raises IndexError if the header itself is cut short.
    """
    kind = wire[at]
    at += 1
    if kind >= 253:
        kind, at = _read_long(wire, at, kind)
    length = wire[at]
    at += 1
    if length == 253:
        return kind, at + 2, at + 2 + (wire[at] << 8 | wire[at + 1])
    if length > 253:
        length, at = _read_long(wire, at, length)
    return kind, at, at + length


def _read_long(wire: bytes, at: int, marker: int) -> tuple[int, int]:
    """Return the number of 2, 4 or 8 bytes that follows a marker byte, and the offset after it."""
    end = at + (2 << marker - 253)
    if end > len(wire):
        raise IndexError("the number is cut short")
    return int.from_bytes(wire[at:end]), end


def spans(wire: bytes, at: int, end: int) -> list[tuple[int, int, int, int]]:
    """Return (type, start, start of the value, end) for each element between two offsets."""
    found = []
    try:
        while at < end:
            kind = wire[at]
            length = wire[at + 1]
            if kind < 253 and length < 253:
                start = at + 2
                stop = start + length
            else:
                kind, start, stop = read_header(wire, at)
            if stop > end:
                raise MalformedError(f"element {kind} runs past its container")
            found.append((kind, at, start, stop))
            at = stop
    except IndexError:
        raise MalformedError("an element's header is cut short") from None
    return found


def elements(wire: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield the type and the value of each element in `wire`."""
    return ((kind, wire[start:stop]) for kind, _, start, stop in spans(wire, 0, len(wire)))
