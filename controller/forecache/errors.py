"""Errors that end a command with one line, not a traceback."""

import difflib
import json
from collections.abc import Collection


class InputError(ValueError):
    """Bad input. The message is one line that says what is wrong, and where."""


class RunError(Exception):
    """A deployment failed while it ran. The message says which part, and how."""


def quoted(text: str) -> str:
    """A user's text, made safe for a one-line message."""
    short = text if len(text) <= 80 else text[:77] + "..."
    return json.dumps(short, ensure_ascii=not short.isprintable())


def unknown(kind: str, name: str, choices: Collection[str]) -> str:
    """Says that there is no such name, with all the choices if they are few, or the nearest."""
    message = f"no {kind} {quoted(name)}"
    if 0 < len(choices) <= 40:
        return f"{message} (choose from {', '.join(map(quoted, choices))})"
    by_case = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(name.casefold(), by_case, n=1)
    return f"{message} (did you mean {quoted(by_case[near[0]])}?)" if near else message
