"""What every reader takes: the user's choices, and a place to say what it assumed."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from forecache.model import InputError


@dataclass
class Reading:
    encoding: str | None = None  # detected when None
    notes: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


def place(source: object, line: int | None = None) -> str:
    return f"{source}:{line}" if line else str(source)


@contextmanager
def located(source: object, line: int | None = None) -> Iterator[None]:
    """Put the file and line in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place(source, line)}: {error}") from None


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
