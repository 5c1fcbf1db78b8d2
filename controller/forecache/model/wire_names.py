"""Many names to and from their wire form. Where all are plain, arrays do it far quicker."""

import string
from collections.abc import Callable, Sequence

import numpy as np

from forecache_proto import names as wire_format

_FEW = 100  # Arrays do not pay for so few.
_UNESCAPED = (string.ascii_letters + string.digits + "-._~").encode()


def encoded(names: Sequence[str], encode: Callable[[str], bytes]) -> list[bytes]:
    """`encode` is `from_text` or `from_uri`, which agree on plain names."""
    return (len(names) > _FEW and _plain_wires(names)) or list(map(encode, names))


def decoded(
    wires: Sequence[bytes], decode: Callable[[bytes], str] = wire_format.to_uri
) -> list[str]:
    return (len(wires) > _FEW and _plain_uris(wires)) or list(map(decode, wires))


def _plain_wires(names: Sequence[str]) -> list[bytes] | None:
    """The wire forms, if all the names are short generic components with nothing to unescape."""
    text = "\n".join(names) + "\n"
    if any(mark in text for mark in ("%", "=", "//", "/\n")) or not text.isascii():
        return None
    chars = np.frombuffer(text.encode(), np.uint8)
    marks = np.flatnonzero((chars == ord("/")) | (chars == ord("\n")))
    is_end = chars[marks] == ord("\n")
    ends, slashes, lengths = marks[is_end], marks[~is_end], np.diff(marks)[~is_end[:-1]] - 1
    starts = np.append(0, ends[:-1] + 1)
    if len(ends) != len(names) or (chars[starts] != ord("/")).any() or lengths.max() >= 253:
        return None
    # Each slash becomes a type and a length.
    encoded = np.insert(chars, slashes + 1, lengths)
    encoded[slashes + np.arange(len(slashes))] = wire_format.GENERIC
    whole, bounds = encoded.tobytes(), (at + np.searchsorted(slashes, at) for at in (starts, ends))
    return [whole[start:end] for start, end in zip(*(at.tolist() for at in bounds), strict=True)]


def _plain_uris(wires: Sequence[bytes]) -> list[str] | None:
    """The URIs, if all the names are short generic components with nothing to escape."""
    chars = np.frombuffer(b"\n".join(wires) + b"\n", np.uint8).copy()
    ends = np.cumsum(np.fromiter(map(len, wires), np.int64) + 1) - 1
    at, kept, components = np.append(0, ends[:-1] + 1), np.ones(len(chars), bool), 0
    while len(at):  # Each round takes one component of every name that has more.
        if (at + 2 >= ends).any() or (chars[at] != wire_format.GENERIC).any():
            return None
        lengths = chars[at + 1].astype(np.int64)
        if lengths.min() == 0 or lengths.max() >= 253:
            return None
        kept[at], chars[at + 1], components = False, ord("/"), components + len(at)
        at += 2 + lengths
        at, ends = at[at != ends], ends[at != ends]
    text = chars[kept].tobytes()
    if len(text.translate(None, _UNESCAPED)) != components + len(wires):
        return None
    return text.decode().split("\n")[:-1]
