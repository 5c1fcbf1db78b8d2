"""Helpers for the formats that have one node or one link on each line."""

from collections.abc import Iterator

from forecache.errors import InputError, quoted


def content_lines(document: str) -> Iterator[tuple[int, str]]:
    """Yield the number and text of each line, without empty lines and comments."""
    for number, line in enumerate(document.split("\n"), start=1):
        if (text := line.strip()) and not text.startswith(("#", ";", "%")):
            yield number, text.partition(" #")[0].strip()


def unexpected(source: str, number: int, line: str, form: str) -> InputError:
    """Return the error for a line that does not have the form that `form` describes."""
    return InputError(f"{source}:{number}: expected {form}, not {quoted(line)}")
