"""Converts many names at once to and from their encoding in NDN packets, their *wire form*.

A name is *plain* if its components are short, have the generic type, and need no escaping. When
all the names are plain, they are converted together by array operations, which is far quicker.
"""

import string
from collections.abc import Callable, Sequence

import numpy as np

from forecache_proto import names as wire_format

_FEW = 100  # Up to this many names, converting them one by one is quicker.
_UNESCAPED = (string.ascii_letters + string.digits + "-._~").encode()


def encoded(names: Sequence[str], encode: Callable[[str], bytes]) -> list[bytes]:
    """Return the wire form of each name. `encode` is used for a list that is not all plain."""
    return (len(names) > _FEW and _plain_wires(names)) or list(map(encode, names))


def decoded(
    wires: Sequence[bytes], decode: Callable[[bytes], str] = wire_format.to_uri
) -> list[str]:
    """Return the text of each wire form. `decode` is used for a list that is not all plain."""
    return (len(wires) > _FEW and _plain_uris(wires)) or list(map(decode, wires))


def _plain_wires(names: Sequence[str]) -> list[bytes] | None:
    """Return the wire form of each name, or None unless all the names are plain."""
    text = "\n".join(names) + "\n"
    if any(mark in text for mark in ("%", "=", "//", "/\n")) or not text.isascii():
        return None
    chars = np.frombuffer(text.encode(), np.uint8)
    marks = np.flatnonzero((chars == ord("/")) | (chars == ord("\n")))
    is_end = chars[marks] == ord("\n")
    ends = marks[is_end]
    slashes = marks[~is_end]
    lengths = np.diff(marks)[~is_end[:-1]] - 1
    starts = np.append(0, ends[:-1] + 1)
    if len(ends) != len(names) or (chars[starts] != ord("/")).any() or lengths.max() >= 253:
        return None
    # Each slash becomes a type and a length.
    encoded = np.insert(chars, slashes + 1, lengths)
    encoded[slashes + np.arange(len(slashes))] = wire_format.GENERIC
    whole = encoded.tobytes()
    bounds = (at + np.searchsorted(slashes, at) for at in (starts, ends))
    return [whole[start:end] for start, end in zip(*(at.tolist() for at in bounds), strict=True)]


def _plain_uris(wires: Sequence[bytes]) -> list[str] | None:
    """Return the URI of each wire form, or None unless all the names are plain."""
    chars = np.frombuffer(b"\n".join(wires) + b"\n", np.uint8).copy()
    ends = np.cumsum(np.fromiter(map(len, wires), np.int64) + 1) - 1
    at = np.append(0, ends[:-1] + 1)
    kept = np.ones(len(chars), bool)
    components = 0
    while len(at):  # Each round takes one component of every name that has more.
        if (at + 2 >= ends).any() or (chars[at] != wire_format.GENERIC).any():
            return None
        lengths = chars[at + 1].astype(np.int64)
        if lengths.min() == 0 or lengths.max() >= 253:
            return None
        kept[at] = False  # The type is dropped, and the length becomes a slash.
        chars[at + 1] = ord("/")
        components += len(at)
        at += 2 + lengths
        has_more = at != ends
        at = at[has_more]
        ends = ends[has_more]
    text = chars[kept].tobytes()
    if len(text.translate(None, _UNESCAPED)) != components + len(wires):
        return None
    return text.decode().split("\n")[:-1]
