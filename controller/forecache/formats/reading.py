"""What every reader takes: the user's choices, and a place to say what it assumed."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import TypeVar

from forecache.errors import InputError, quoted, unknown
from forecache.formats.tables.headings import heading
from forecache.model.arrays import Ints

SHOWN = 3
_CHOICES = {
    "time_unit": ("s", "ms", "us", "ns"),
    "dates": ("day-first", "month-first"),
    "query": ("keep", "drop"),
}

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
    log_format: str | None = None  # as in the configuration of nginx or Apache
    time_unit: str | None = None  # of times that are numbers
    dates: str | None = None  # day-first or month-first
    query: str | None = None  # keep, as by default, or drop
    reads: str | None = None  # the methods that count, with commas between
    clients: str | Path | None = None  # a file that maps clients to nodes
    first_requests: list[dict[str, object]] = field(default_factory=list)  # as they were read

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (chosen := getattr(self, name)) not in (None, *choices):
                raise InputError(
                    f"--{name.replace('_', '-')}: {unknown('choice', chosen, choices)}"
                )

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

    def skip_all(
        self, source: object, lines: Ints, reason: str, text: Callable[[int], str]
    ) -> None:
        """`text` gives the first, second or third of them, to be quoted."""
        for which, line in enumerate(lines[:SHOWN].tolist()):
            self.skip(source, line, reason, text(which))
        self.skipped += Counter({reason: len(lines[SHOWN:])})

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
