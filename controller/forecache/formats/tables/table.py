"""The description of a file as a table, which every format of traces returns."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from forecache.formats.tables.batch import Batch

EXAMPLE_ROWS = 1000
MAX_ROWS = 10_000_000_000

Places = Mapping[str, int]
"""The index among the headings of each column that is wanted, as in `{"time": 0, "url": 3}`."""


@dataclass(frozen=True)
class Table:
    """A file's headings, its first rows, and a function that reads all its rows."""

    title: str
    """The name of the format, for messages."""
    headings: Sequence[str]
    """The heading of each column, which is empty if the column has none."""
    examples: Sequence[Sequence[str]]
    """The cells of the first rows, indexed as [column][row]."""
    batches: Callable[[Places], Iterator[Batch]]
    """The function that reads the chosen columns of all rows. It can be called once."""
    places: Places | None = None
    """The meaning of the columns, if the format fixes it. If not, the headings decide."""
    unnamed: Sequence[int] = ()
    """The columns whose meaning has to be guessed from their values."""
    header_line: int | None = None
    time_unit: str | None = None
    """The unit of times, if the format fixes it."""
    dates: str | None = None
    """`day-first` or `month-first`, if the format fixes the order of dates."""
    legend: Mapping[str, str] = field(default_factory=dict)
    """The usual word for each of the format's own operations, as in `{"0": "read"}`."""
    is_log: bool = False
    """Whether a server wrote the file. In a log, a bad row is skipped and is not an error."""

    def label(self, at: int) -> str:
        """Return the word by which --column names a column: its heading, or else its number."""
        return self.headings[at] or str(at + 1)
