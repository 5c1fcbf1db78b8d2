"""The user's choices about how to read files, and the report of how they were read."""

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
"""How many skipped rows are quoted in the notes."""
_CHOICES = {
    "time_unit": ("s", "ms", "us", "ns", "100ns", "min", "h", "days"),
    "dates": ("day-first", "month-first"),
    "query": ("keep", "drop"),
}

T = TypeVar("T")


@dataclass
class Reading:
    """The user's choices for reading files, and a record of what the readers found and assumed.

    A choice that is None is detected from the file. The readers fill in `notes`, `formats`,
    `skipped`, `first_skipped` and `first_requests`.
    """

    encoding: str | None = None
    """The name of the text encoding, such as `utf-16`."""
    columns: Mapping[str, str] = field(default_factory=dict)
    """The heading or number of each column that the user chose, as in `{"size": "3"}`."""
    notes: list[str] = field(default_factory=list)
    """A sentence for each assumption or warning."""
    formats: dict[str, str] = field(default_factory=dict)
    """The format in which each file was read, by its path."""
    skipped: Counter[str] = field(default_factory=Counter)
    """How many rows were skipped for each reason."""
    first_skipped: list[str] = field(default_factory=list)
    """The first few skipped rows, quoted with their file and line."""
    _: KW_ONLY
    format: str | None = None
    """The format of the trace or of the network, or both with a comma between them."""
    attributes: Mapping[str, str] = field(default_factory=dict)
    """The attribute that holds a link's delay, capacity or distance, as NAME or NAME:UNIT."""
    log_format: str | None = None
    """The layout of an access log, as the configuration of nginx or Apache states it."""
    time_unit: str | None = None
    """The unit of times that are written as numbers."""
    dates: str | None = None
    """The order of dates such as 01/02/2024: `day-first` or `month-first`."""
    query: str | None = None
    """Whether to `keep` a URL's query in the object's name, as by default, or to `drop` it."""
    reads: str | None = None
    """The methods that count as reads, with commas between them."""
    writes: str | None = None
    """The methods that make cached copies stale, with commas between them, or `none`."""
    clients: str | Path | None = None
    """The file that maps clients to nodes."""
    first_requests: list[dict[str, object]] = field(default_factory=list)
    """The first few requests as they were read, so that the user can check them."""

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (chosen := getattr(self, name)) not in (None, *choices):
                raise InputError(
                    f"--{name.replace('_', '-')}: {unknown('choice', chosen, choices)}"
                )

    def format_among(self, formats: Mapping[str, T]) -> T | None:
        """Return the one of these formats that the user named, or None."""
        by_name = {heading(name): each for name, each in formats.items()}
        named = [by_name[w] for w in map(heading, (self.format or "").split(",")) if w in by_name]
        if named[1:]:
            raise InputError(f"--format {quoted(self.format or '')} names two formats for one file")
        return named[0] if named else None

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def skip(self, source: object, line: int, reason: str, text: str) -> None:
        """Count a row as skipped, and keep its text if it is among the first of its kind."""
        self.skipped[reason] += 1
        if len(self.first_skipped) < SHOWN or (
            self.skipped[reason] == 1 and len(self.skipped) < SHOWN * 2
        ):
            self.first_skipped.append(f"{place(source, line)}: skipped ({reason}): {quoted(text)}")

    def skip_all(
        self, source: object, lines: Ints, reason: str, text: Callable[[int], str]
    ) -> None:
        """Count the rows on these lines as skipped. `text(i)` returns the text of the ith row."""
        for which, line in enumerate(lines[:SHOWN].tolist()):
            self.skip(source, line, reason, text(which))
        self.skipped += Counter({reason: len(lines[SHOWN:])})

    def note_skipped(self, source: object) -> None:
        """Add notes that say how many rows were skipped, and quote the first ones."""
        if self.skipped:
            self.note(f"{source}: skipped {self.skips}")
            self.notes += self.first_skipped
            self.first_skipped = []

    @property
    def skips(self) -> str:
        """A summary of the skipped rows, such as `3 rows (a comment: 3)`."""
        reasons = "; ".join(f"{reason}: {count:,}" for reason, count in self.skipped.most_common())
        return f"{counted(self.skipped.total(), 'row')} ({reasons})"


def place(source: object, line: int | None = None) -> str:
    """Return a position for a message, as FILE:LINE or FILE."""
    return f"{source}:{line}" if line else str(source)


@contextmanager
def located(source: object, line: int | None = None) -> Iterator[None]:
    """Put the file and line in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place(source, line)}: {error}") from None


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as `1 row` or `1,200 rows`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
