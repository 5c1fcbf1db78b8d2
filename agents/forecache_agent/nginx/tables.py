"""Words and lookup tables of nginx's configuration, written so that what they hold stays text.

All text here is Latin-1, so that each character is one byte of a URL.
"""

import re
from collections.abc import Iterable


def quoted(text: str) -> str:
    """One word, in which variables still count."""
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return f'"{escaped}"'


def literal(text: str) -> str:
    """For a value that may have variables: text that has none."""
    return text.replace("$", "${fc_dollar}")


def pattern(text: str) -> str:
    """A regular expression that matches only this."""
    return re.sub(r"[^\w/-]", lambda found: rf"\x{ord(found[0]):02x}", text, flags=re.ASCII)


def table(source: str, variable: str, entries: Iterable[tuple[str, str]], default: str = "") -> str:
    """A `map`. A key that starts with a tilde is a regular expression. Others ignore case."""
    lines = "".join(f"    {quoted(key)} {quoted(value)};\n" for key, value in entries)
    return f"map {quoted(source)} ${variable} {{\n{lines}    default {quoted(default)};\n}}"
