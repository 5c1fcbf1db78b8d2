"""A column of text, held by Polars so that work is done once for each different value."""

import secrets
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import polars as pl

from forecache.model.arrays import Floats, Ints, numbered

_SEED = secrets.randbits(63)  # So that no file can be made to have two texts with one hash.


class Cells:
    def __init__(self, values: pl.Series | Sequence[str]) -> None:
        """A binary format may give numbers, which are then made text only if that is needed."""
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
        """The first row that has it."""
        return int((self.text == cell).arg_true()[0])

    def joined(self, other: "Cells") -> "Cells":
        """Row by row, with a space between."""
        return Cells(self.text + " " + other.text)

    def distinct(self) -> tuple[list[str], Ints]:
        """The different values in order of appearance, and each row's place among them."""
        first, places = numbered(self.hashes())
        return self.at(first), places

    def runs(self) -> tuple[list[str], Ints]:
        """The same, but quicker where equal values follow each other, and then some may repeat."""
        is_new = self.text.ne_missing(self.text.shift()).to_numpy()
        if np.count_nonzero(is_new) > len(self) / 8:
            return self.distinct()
        return self.at(np.flatnonzero(is_new)), np.cumsum(is_new) - 1

    def containing(self, *marks: str) -> Iterator[str]:
        return iter(self.text.filter(self.text.str.contains_any(list(marks))))

    def integers(self) -> Floats | None:
        """None unless every cell is one, or a number that was never text."""
        if self._values.dtype.is_numeric():
            return self.numbers()
        if not len(self) or not self[0].isdecimal():
            return None
        values = self.text.cast(pl.Int64, strict=False)
        return None if values.null_count() else values.to_numpy().astype(np.float64)

    def numbers(self) -> Floats | None:
        """None unless every cell is a finite number, written as programs write them."""
        values = self._values.cast(pl.Float64, strict=False).to_numpy(writable=True)
        return values if np.isfinite(values).all() else None
