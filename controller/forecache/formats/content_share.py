"""Amounts of storage that are given as a share of a trace's distinct content, such as `1%`."""

import re

from forecache.errors import InputError, quoted
from forecache.formats.network.roles import parse_cache
from forecache.model import Capacity
from forecache.model.arrays import Ints

_SHARE = re.compile(r"\s*([0-9]{1,6}(?:\.[0-9]*)?|\.[0-9]+)\s*%\s*")


def is_share(text: str | None) -> bool:
    """Return whether an amount of storage is written as a percentage."""
    return text is not None and text.rstrip().endswith("%")


def distinct_content(size_bytes: Ints) -> Capacity:
    """Return the room that one copy of every object takes.

    It is in bytes, unless all the objects have the same size, as in a trace that states none.
    """
    if not len(size_bytes) or size_bytes.min() == size_bytes.max():
        return Capacity(len(size_bytes))
    return Capacity(round(size_bytes.clip(1).sum(dtype=float)), in_bytes=True)


def parse_storage(text: str, size_bytes: Ints, what: str = "cache") -> Capacity:
    """Read an amount such as `100`, `2GB` or `1%`, given the size of each object in the trace.

    A share above 0 comes to at least one object or byte. `what` names the value in an error.
    """
    if not is_share(text):
        return parse_cache(text, what)
    if not (match := _SHARE.fullmatch(text)):
        raise InputError(f"the {what} {quoted(text)} is not a share: write it as 1% or 0.5%")
    percent = float(match[1])
    whole = distinct_content(size_bytes)
    amount = max(round(whole.amount * percent / 100), int(percent > 0))
    return Capacity(min(amount, 1 << 62), whole.in_bytes)


def describe_storage(storage: Capacity) -> str:
    """Return an amount of storage in words, such as `1,200 objects` or `1.25 GB`."""
    if not storage.in_bytes:
        return f"{storage.amount:,} object{'s' * (storage.amount != 1)}"
    for power, unit in ((4, "TB"), (3, "GB"), (2, "MB"), (1, "kB")):
        if storage.amount >= 0.9995 * 1000**power:
            value = storage.amount / 1000**power
            return f"{value:,.0f} {unit}" if value >= 100 else f"{value:.3g} {unit}"
    return f"{storage.amount} B"
