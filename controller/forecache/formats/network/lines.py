"""Helpers for the formats that have one node or one link on each line."""

import re
from collections.abc import Iterator
from itertools import islice

from forecache.errors import InputError, quoted
from forecache.formats.tables.short import cells_of, delimiter_of, without_comment

# A semicolon starts a comment, unless it only ends the empty first cell of a row.
_COMMENT = re.compile(r"[#%]|;(?![^;\s][^;]*;)")
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t])"[^"]*$')
_MOST_LINES_IN_A_CELL = 20
_TOTAL = re.compile(r'(?i)"?(?:grand )?(?:total|sum|average|mean)"?(?:$|[,;\t])')


def content_lines(document: str) -> Iterator[tuple[int, str]]:
    """Yield the number and text of each line, without empty lines and comments."""
    for number, line in enumerate(document.split("\n"), start=1):
        if (text := line.strip()) and not _COMMENT.match(text):
            yield number, without_comment(text)


def table_lines(document: str) -> Iterator[tuple[int, str]]:
    """Yield the lines of a table, without a spreadsheet's row of totals.

    If a quoted cell, such as an address, has line breaks, its lines are joined.
    """
    lines = content_lines(document)
    for number, line in lines:
        if line.count('"') % 2 and _OPEN_QUOTE.search(line):
            for _, more in islice(lines, _MOST_LINES_IN_A_CELL):
                line += " " + more
                if line.count('"') % 2 == 0:
                    break
        if not _TOTAL.match(line) and line.strip("|-: `"):  # Markdown rules off its header.
            yield number, line


def table_rows(document: str, limit: int | None = None) -> list[tuple[int, list[str]]]:
    """Return the line number and the cells of each row that has content, up to `limit` rows."""
    lines = list(islice(table_lines(document), limit))
    delimiter = delimiter_of([line for _, line in lines])
    rows = [(number, cells_of(line, delimiter)) for number, line in lines]
    if delimiter == "\t":  # Trimming took the tabs of any empty cells at the start of a line.
        whole = document.split("\n")
        rows = [(n, [""] * _leading_tabs(whole[n - 1]) + cells) for n, cells in rows]
    rows = [(number, cells) for number, cells in rows if any(cells)]
    # A spreadsheet may have empty columns on either side of the table.
    filled = {at for _, cells in rows for at, cell in enumerate(cells) if cell}
    return [(number, cells[min(filled) : max(filled) + 1]) for number, cells in rows]


def _leading_tabs(line: str) -> int:
    return len(line) - len(line.lstrip("\t"))


def unexpected(source: str, number: int, line: str, form: str) -> InputError:
    """Return the error for a line that does not have the form that `form` describes."""
    return InputError(f"{source}:{number}: expected {form}, not {quoted(line)}")
