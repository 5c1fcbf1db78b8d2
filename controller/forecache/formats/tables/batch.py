"""Some rows of a file, as columns of text."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from forecache.errors import InputError
from forecache.formats.tables.cells import Cells
from forecache.formats.tables.codes import Codes
from forecache.model.arrays import Bools, Ints, numbered

BATCH_ROWS = 1 << 15


@dataclass(frozen=True)
class Batch:
    """Consecutive rows of a file, held column by column."""

    source: Path
    lines: Ints
    """The line number of each row."""
    columns: Mapping[str, Cells]
    """The trimmed cells of each column, by the column's meaning, such as `time` or `url`."""

    @classmethod
    def of(
        cls, source: Path, lines: Sequence[int], columns: Mapping[str, Sequence[str]]
    ) -> "Batch":
        return cls(
            source, np.array(lines, np.int64), {name: Cells(each) for name, each in columns.items()}
        )

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, is_kept: Bools) -> "Batch":
        """Return the rows for which `is_kept` is true."""
        mask = pl.Series(is_kept)
        columns = {name: Cells(cells.text.filter(mask)) for name, cells in self.columns.items()}
        return Batch(self.source, self.lines[is_kept], columns)

    def at(self, rows: Ints) -> "Batch":
        """Return the rows that have these indices. An index may be given several times."""
        columns = {name: Cells(cells.text.gather(rows)) for name, cells in self.columns.items()}
        return Batch(self.source, self.lines[rows], columns)

    def with_columns(self, **columns: pl.Series) -> "Batch":
        more = {name: Cells(column) for name, column in columns.items()}
        return replace(self, columns={**self.columns, **more})

    def without(self, *names: str) -> "Batch":
        return replace(self, columns={k: v for k, v in self.columns.items() if k not in names})

    def error(self, row: int, message: str) -> InputError:
        """Return an error that names the file and line of a row."""
        return InputError(f"{self.source}:{self.lines[row]}: {message}")

    def codes(
        self,
        column: str,
        known: Codes,
        code: Callable[[list[str]], Iterable[int]],
        may_be_empty: bool = False,
    ) -> Ints:
        """Return the integer code of each cell in a column, such as the index of a node.

        `known` remembers the codes from earlier batches. `code` is called with the texts that are
        new, each once. It yields their codes in order, and raises InputError when it reaches a bad
        text. That error is raised again here with the file and line.
        """
        cells = self.columns[column]
        hashes = cells.hashes()
        codes = known.find(hashes)
        unknown = np.flatnonzero(codes < 0)
        if not len(unknown):
            return codes
        first, place = numbered(hashes[unknown])
        rows = unknown[first]
        texts = cells.at(rows)
        new: list[int] = []
        filled = texts[: texts.index("")] if "" in texts and not may_be_empty else texts
        try:
            new.extend(code(filled))
            if len(filled) < len(texts):
                raise InputError(f"the {column} is empty")
        except InputError as error:
            raise self.error(rows[len(new)], str(error)) from None
        known.add(hashes[rows], numbers := np.array(new, np.int64))
        codes[unknown] = numbers[place]
        return codes
