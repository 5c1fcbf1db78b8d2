"""The errors that a command reports in one line, and helpers that word their messages."""

import difflib
import json
from collections.abc import Collection, Sequence


class InputError(ValueError):
    """An error in a file or an argument. Its one-line message says what is wrong and where."""


class RunError(Exception):
    """A failure of a running network. Its message says which part failed, and how."""


def quoted(text: str) -> str:
    """Return a user's text in quotes, shortened and escaped so that it fits a one-line message."""
    short = text if len(text) <= 80 else text[:77] + "..."
    return json.dumps(short, ensure_ascii=not short.isprintable())


def unknown(kind: str, name: str, choices: Collection[str]) -> str:
    """Return the message for a name that is not among `choices`.

    The message lists all the choices if there are at most 40, and otherwise suggests the closest.
    `kind` is the word for what was named, such as "planner".
    """
    message = f"no {kind} {quoted(name)}"
    if 0 < len(choices) <= 40:
        return f"{message} (choose from {', '.join(map(quoted, choices))})"
    by_case = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(name.casefold(), by_case, n=1)
    return f"{message} (did you mean {quoted(by_case[near[0]])}?)" if near else message


def listed(items: Sequence[str], most: int = 5) -> str:
    """Return the first few items with commas between them, and how many more there are."""
    more = len(items) - most
    return ", ".join(items[:most]) + (f" and {more:,} more" if more > 0 else "")
