"""Splitting lines with a regular expression whose named groups are the columns.

Polars runs the expression. Its time is linear in the length of a line, whatever the pattern.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from forecache.formats.reading import Reading
from forecache.formats.tables.batch import Batch
from forecache.formats.tables.cells import Cells
from forecache.formats.tables.columnar import SPACES
from forecache.formats.text.decoding import Block
from forecache.model.arrays import Ints

QUOTED = r'(?:[^"\\]|\\.)*'
"""A pattern for the text between double quotes, in which a backslash escapes a character."""
_GROUP = re.compile(r"(?<!\\)\(\?P<(\w+)>")


@dataclass(frozen=True)
class Lines:
    """Lines of a file with their numbers. They are trimmed, and the empty ones are left out."""

    source: Path
    numbers: Ints
    text: pl.Series

    @classmethod
    def of(cls, source: Path, block: Block, offsets: Sequence[int] | None = None) -> "Lines":
        """Return the lines of a block, or only those whose indices in it are `offsets`."""
        if offsets is None:
            text = pl.Series([block.text]).str.split("\n")[0]
        else:
            text = pl.Series(block.lines_at(offsets), dtype=pl.String)
        places = np.arange(len(text)) if offsets is None else np.array(offsets, np.int64)
        lines = cls(source, block.first_line + places, text.str.strip_chars(SPACES))
        return lines.where(lines.text != "")

    def where(self, is_kept: pl.Series) -> "Lines":
        return Lines(self.source, self.numbers[is_kept.to_numpy()], self.text.filter(is_kept))

    def keeping(self, is_kept: pl.Series, reason: str, reading: Reading) -> "Lines":
        """Return the lines for which `is_kept` is true, and count the others as skipped."""
        if is_kept.all():
            return self
        gone = self.where(~is_kept)
        reading.skip_all(self.source, gone.numbers, reason, gone.text.item)
        return self.where(is_kept)

    def without_comments(self, reading: Reading) -> "Lines":
        return self.keeping(~self.text.str.starts_with("#"), "a comment", reading)

    def batch(self, columns: Mapping[str, pl.Series]) -> Batch:
        cells = {name: Cells(column.fill_null("")) for name, column in columns.items()}
        return Batch(self.source, self.numbers, cells)


def groups_of(pattern: str) -> list[str]:
    return _GROUP.findall(pattern)


def extract(text: pl.Series, pattern: str, groups: Collection[str]) -> pl.DataFrame:
    """Return a column for each of `groups`, and a column `is_match` that says which lines match."""
    lean = _GROUP.sub(lambda group: group[0] if group[1] in groups else "(?:", pattern)
    found = text.str.extract_groups(f"^(?P<is_match>)(?:{lean})").struct.unnest()
    return found.with_columns(pl.col("is_match").is_not_null())


def split(
    lines: Lines, pattern: str, groups: Collection[str], title: str, reading: Reading
) -> tuple[Lines, pl.DataFrame]:
    """Return the lines that match and their groups, and count the other lines as skipped."""
    found = extract((lines := lines.without_comments(reading)).text, pattern, groups)
    return lines.keeping(found["is_match"], f"not in {title}", reading), found.filter("is_match")
