"""What a format makes of a file: its columns, some rows as evidence, and a way to read them all."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from forecache.formats.tables.batch import Batch

EXAMPLE_ROWS = 1000
MAX_ROWS = 10_000_000_000

Places = Mapping[str, int]
"""For each column that is wanted, by what it is taken for: where it is among the headings."""


@dataclass(frozen=True)
class Table:
    title: str
    headings: Sequence[str]  # empty where a column has none
    examples: Sequence[Sequence[str]]  # [column, row], from the first rows
    batches: Callable[[Places], Iterator[Batch]]
    places: Places | None = None  # where the format fixes them
    unnamed: Sequence[int] = ()  # columns that only their values can explain
    header_line: int | None = None
    time_unit: str | None = None  # where the format fixes it
    dates: str | None = None  # day-first or month-first, likewise
    is_log: bool = False  # A server wrote it, so a bad row is skipped and is no error.

    def label(self, at: int) -> str:
        """How --column names it."""
        return self.headings[at] or str(at + 1)
