"""For the topology formats that have a node or a link on each line."""

from collections.abc import Iterator

from forecache.errors import InputError, quoted


def content_lines(document: str) -> Iterator[tuple[int, str]]:
    """Each line with its number, but for empty ones and comments."""
    for number, line in enumerate(document.split("\n"), start=1):
        if (text := line.strip()) and not text.startswith(("#", ";", "%")):
            yield number, text.partition(" #")[0].strip()


def unexpected(source: str, number: int, line: str, form: str) -> InputError:
    return InputError(f"{source}:{number}: expected {form}, not {quoted(line)}")
