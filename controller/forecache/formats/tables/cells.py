"""One column of a batch of rows."""

import secrets
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import polars as pl

from forecache.model.arrays import Floats, Ints, numbered

# The seed is random so that nobody can craft a file in which two texts have the same hash.
_SEED = secrets.randbits(63)


class Cells:
    """The cells of one column, held in a Polars series.

    The cells are usually text. A binary format may give numbers instead, and those are converted
    to text only if text is asked for.
    """

    def __init__(self, values: pl.Series | Sequence[str]) -> None:
        self._values = (
            values if isinstance(values, pl.Series) else pl.Series(values, dtype=pl.String)
        )

    @cached_property
    def text(self) -> pl.Series:
        is_text = self._values.dtype == pl.String
        return self._values if is_text else self._values.cast(pl.String).fill_null("")

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, row: int) -> str:
        return str(self.text[row])

    def at(self, rows: Ints) -> list[str]:
        return self.text.gather(rows).to_list()

    def hashes(self) -> Ints:
        return self.text.hash(_SEED).to_numpy().view(np.int64)

    def index(self, cell: str) -> int:
        """Return the first row that holds this text."""
        return int((self.text == cell).arg_true()[0])

    def joined(self, other: "Cells") -> "Cells":
        """Return each cell followed by a space and the other column's cell in the same row."""
        return Cells(self.text + " " + other.text)

    def distinct(self) -> tuple[list[str], Ints]:
        """Return the distinct values in order of appearance, and each row's index among them."""
        first, places = numbered(self.hashes())
        return self.at(first), places

    def runs(self) -> tuple[list[str], Ints]:
        """Return values and each row's index among them, as `distinct` does.

        This is faster where equal values follow each other, as the times in a log do. In return, a
        value may be listed more than once.
        """
        is_new = self.text.ne_missing(self.text.shift()).to_numpy()
        if np.count_nonzero(is_new) > len(self) / 8:
            return self.distinct()
        return self.at(np.flatnonzero(is_new)), np.cumsum(is_new) - 1

    def containing(self, *marks: str) -> Iterator[str]:
        """Yield the cells that contain any of these strings."""
        return iter(self.text.filter(self.text.str.contains_any(list(marks))))

    def integers(self) -> Floats | None:
        """Return the cells as numbers if all are integers or were never text, or else None."""
        if self._values.dtype.is_numeric():
            return self.numbers()
        if not len(self) or not self[0].isdecimal():
            return None
        values = self.text.cast(pl.Int64, strict=False)
        return None if values.null_count() else values.to_numpy().astype(np.float64)

    def numbers(self) -> Floats | None:
        """Return the cells as numbers if all are finite and in plain notation, or else None."""
        values = self._values.cast(pl.Float64, strict=False).to_numpy(writable=True)
        return values if np.isfinite(values).all() else None
