"""A JSON parser that keeps numbers as text, and limits how deeply values are nested."""

import json
from typing import Any

from forecache.errors import InputError
from forecache.formats.network.topology import MAX_DEPTH

_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)


def parse_json(text: str) -> Any:
    """Parse JSON. Raises ValueError if it is invalid, and InputError if it is nested too deeply."""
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
    """Return a scalar, or the first item of a list, as trimmed text. Anything else gives "".

    Half of a surrogate pair is written as an escape, since UTF-8 cannot encode it.
    """
    if isinstance(value, list):
        value = value[0] if value else None
    if isinstance(value, str):
        return (
            value if value.isascii() else value.encode(errors="backslashreplace").decode()
        ).strip()
    return str(value).lower() if isinstance(value, bool) else ""
