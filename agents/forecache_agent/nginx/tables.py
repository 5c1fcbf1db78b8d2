"""Quoting text and writing `map` blocks for nginx's configuration.

Users' text must never be read as syntax, so all of it passes through these functions. Strings here
are Latin-1, so that each character stands for one byte of a URL.
"""

import re
from collections.abc import Iterable


def quoted(text: str) -> str:
    """Return text as one quoted word. nginx still expands the variables in it."""
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return f'"{escaped}"'


def literal(text: str) -> str:
    """Escape dollar signs, so that nginx finds no variables in the text."""
    return text.replace("$", "${fc_dollar}")


def pattern(text: str) -> str:
    """Return a regular expression that matches exactly this text."""
    return re.sub(r"[^\w/-]", lambda found: rf"\x{ord(found[0]):02x}", text, flags=re.ASCII)


def table(source: str, variable: str, entries: Iterable[tuple[str, str]], default: str = "") -> str:
    """Return a `map` block that sets `variable` from `source`.

    nginx reads a key that starts with a tilde as a regular expression, and compares other keys
    without regard to case.
    """
    lines = "".join(f"    {quoted(key)} {quoted(value)};\n" for key, value in entries)
    return f"map {quoted(source)} ${variable} {{\n{lines}    default {quoted(default)};\n}}"
