"""JSON in which every scalar stays text, and nothing is nested beyond the limit."""

import json
from typing import Any

from forecache.errors import InputError
from forecache.formats.network.topology import MAX_DEPTH

_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)


def parse_json(text: str) -> Any:
    """Raises ValueError if it is not JSON, and InputError if it is too deep."""
    try:
        value = _DECODER.decode(text)
        level = [value] if text.count("[") + text.count("{") > MAX_DEPTH else []
        for _ in range(MAX_DEPTH):
            if not (level := [inner for outer in level for inner in _collections_in(outer)]):
                return value
    except RecursionError:
        pass
    raise InputError(f"values are nested more than {MAX_DEPTH} deep")


def _collections_in(value: object) -> list[object]:
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return [item for item in items if isinstance(item, dict | list)]


def as_text(value: object) -> str:
    """A scalar's text, or that of a list's first item. Half of a surrogate pair is spelled out."""
    if isinstance(value, list):
        value = value[0] if value else None
    if isinstance(value, str):
        return (
            value if value.isascii() else value.encode(errors="backslashreplace").decode()
        ).strip()
    return str(value).lower() if isinstance(value, bool) else ""
