"""What every reader takes: the user's choices, and a place to say what it assumed."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field
from typing import TypeVar

from forecache.errors import InputError, quoted
from forecache.formats.tables.headings import heading

SHOWN = 3

T = TypeVar("T")


@dataclass
class Reading:
    encoding: str | None = None  # detected when None
    # For each column that is not to be found by its usual names: its heading, or its number.
    columns: Mapping[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    formats: dict[str, str] = field(default_factory=dict)  # what each file turned out to be
    skipped: Counter[str] = field(default_factory=Counter)  # rows, by the reason
    first_skipped: list[str] = field(default_factory=list)
    _: KW_ONLY
    format: str | None = None  # of the trace or the network, or of both with a comma between
    # For a link's delay, capacity or distance: the attribute that has it, as NAME or NAME:UNIT.
    attributes: Mapping[str, str] = field(default_factory=dict)

    def format_among(self, formats: Mapping[str, T]) -> T | None:
        """The one of these that the user named."""
        by_name = {heading(name): each for name, each in formats.items()}
        named = [by_name[w] for w in map(heading, (self.format or "").split(",")) if w in by_name]
        if named[1:]:
            raise InputError(f"--format {quoted(self.format or '')} names two formats for one file")
        return named[0] if named else None

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def skip(self, source: object, line: int, reason: str, text: str) -> None:
        self.skipped[reason] += 1
        if len(self.first_skipped) < SHOWN or (
            self.skipped[reason] == 1 and len(self.skipped) < SHOWN * 2
        ):
            self.first_skipped.append(f"{place(source, line)}: skipped ({reason}): {quoted(text)}")

    def note_skipped(self, source: object) -> None:
        if self.skipped:
            self.note(f"{source}: skipped {self.skips}")
            self.notes += self.first_skipped
            self.first_skipped = []

    @property
    def skips(self) -> str:
        reasons = "; ".join(f"{reason}: {count:,}" for reason, count in self.skipped.most_common())
        return f"{counted(self.skipped.total(), 'row')} ({reasons})"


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
