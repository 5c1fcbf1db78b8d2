"""NDN's type-length-value encoding."""

from collections.abc import Iterator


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
    return number(kind) + number(len(value)) + value


def read_integer(value: bytes) -> int:
    if len(value) not in (1, 2, 4, 8):
        raise MalformedError(f"an integer of {len(value)} bytes")
    return int.from_bytes(value)


def read_header(wire: bytes, at: int) -> tuple[int, int, int]:
    """The type of the element at `at`, and where its value starts and ends.

    The end may lie past `wire`. Raises IndexError if the header itself is cut short.
    """
    kind = wire[at]
    at += 1
    if kind >= 253:
        kind, at = _read_long(wire, at, kind)
    length = wire[at]
    at += 1
    if length >= 253:
        length, at = _read_long(wire, at, length)
    return kind, at, at + length


def _read_long(wire: bytes, at: int, marker: int) -> tuple[int, int]:
    end = at + (2 << marker - 253)
    if end > len(wire):
        raise IndexError("the number is cut short")
    return int.from_bytes(wire[at:end]), end


def spans(wire: bytes, at: int, end: int) -> Iterator[tuple[int, int, int, int]]:
    """For each element between `at` and `end`: its type, start, value's start, and end."""
    while at < end:
        try:
            kind, start, stop = read_header(wire, at)
        except IndexError:
            raise MalformedError("an element's header is cut short") from None
        if stop > end:
            raise MalformedError(f"element {kind} runs past its container")
        yield kind, at, start, stop
        at = stop


def elements(wire: bytes) -> Iterator[tuple[int, bytes]]:
    """The type and value of each element in `wire`."""
    return ((kind, wire[start:stop]) for kind, _, start, stop in spans(wire, 0, len(wire)))
