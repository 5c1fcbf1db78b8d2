"""Lines read by a regular expression, whose named groups are the columns.

Polars runs the expression, in time that is linear in a line's length whatever the pattern.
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
"""What stands between quotes, where a backslash escapes."""
_GROUP = re.compile(r"(?<!\\)\(\?P<(\w+)>")


@dataclass(frozen=True)
class Lines:
    """Trimmed, and with none that is empty."""

    source: Path
    numbers: Ints
    text: pl.Series

    @classmethod
    def of(cls, source: Path, block: Block, offsets: Sequence[int] | None = None) -> "Lines":
        """All of a block's, or those at the offsets."""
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
        """The others are counted as skipped."""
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
    """Those groups of each line that matches, and whether it does, as `is_match`."""
    lean = _GROUP.sub(lambda group: group[0] if group[1] in groups else "(?:", pattern)
    found = text.str.extract_groups(f"^(?P<is_match>)(?:{lean})").struct.unnest()
    return found.with_columns(pl.col("is_match").is_not_null())


def split(
    lines: Lines, pattern: str, groups: Collection[str], title: str, reading: Reading
) -> tuple[Lines, pl.DataFrame]:
    """The lines that match, and their groups. The others are counted as skipped."""
    found = extract((lines := lines.without_comments(reading)).text, pattern, groups)
    return lines.keeping(found["is_match"], f"not in {title}", reading), found.filter("is_match")
