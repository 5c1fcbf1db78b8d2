"""Splitting the lines of a short table, such as a list of sites, without loading Polars."""

import csv
import re
from collections import Counter
from collections.abc import Sequence

_DELIMITERS = "\t;|,"
_SAMPLE_LINES = 200


def delimiter_of(lines: Sequence[str]) -> str | None:
    """Return the delimiter that splits most lines into equally many cells, or None for spaces.

    A name may hold a semicolon, and a number a comma, so no single line settles it.
    """
    sample = lines[:_SAMPLE_LINES]

    def agreement(delimiter: str) -> tuple[int, int]:
        widths = Counter(len(cells_of(line, delimiter)) for line in sample if delimiter in line)
        widths.pop(1, None)
        return widths.total(), max(widths.values(), default=0)

    best = max(_DELIMITERS, key=agreement)
    return best if 2 * agreement(best)[0] >= len(sample) > 0 else None


def cells_of(line: str, delimiter: str | None) -> list[str]:
    """Return a line's trimmed cells. A line without the delimiter is split at spaces."""
    if delimiter is None or delimiter not in line or len(line) >= csv.field_size_limit():
        return line.split()
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def without_comment(line: str) -> str:
    """Return a line without its trailing comment. A name such as `PoP #2` is not one."""
    return re.sub(r" #(?:\s.*|[^\d,;|\t][^,;|\t]*)?$", "", line).strip() if " #" in line else line
