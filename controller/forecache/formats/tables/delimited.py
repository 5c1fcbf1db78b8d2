"""Finding the header of CSV and other delimited text, and reading its rows in batches."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from pathlib import Path

import numpy as np

from forecache.errors import quoted
from forecache.formats.reading import Reading, counted
from forecache.formats.tables import columnar
from forecache.formats.tables.batch import BATCH_ROWS, Batch
from forecache.formats.tables.headings import NONE, Layout, is_by_number
from forecache.formats.tables.table import Places, Table
from forecache.formats.text.decoding import Block
from forecache.model import InputError

_DELIMITERS = {
    ",": "CSV",
    ";": "CSV with semicolons",
    "\t": "TSV",
    "|": "CSV with bars",
    " ": "columns",
}
_MAX_COLUMNS = 10_000
_HEADER_LINES = 50
_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")


@dataclass(frozen=True)
class Header:
    """The header of a delimited file, and the layout of the rows below it."""

    above: int
    """How many lines come before the first row, the header included."""
    delimiter: str
    cells: list[str]
    """The headings. The list is empty if the file has no header."""
    width: int
    """The number of columns."""


def table(
    path: Path, head: Sequence[str], blocks: Iterator[Block], header: Header, reading: Reading
) -> Table:
    """Return the table below a header. `head` has the file's first lines, and `blocks` all."""
    titles = head[: header.above][:-1]
    if any(line.strip("\n" + "".join(_DELIMITERS)) for line in titles):
        reading.note(f"{path}: passed over {counted(len(titles), 'line')} above the header")
    rows = [_cells(line, header.delimiter) for line in head[header.above :] if line.strip()]
    full = [row for row in rows if len(row) >= header.width and row != header.cells]
    below = chain([next(blocks).after(header.above)], blocks)
    return Table(
        _DELIMITERS[header.delimiter],
        header.cells or [""] * header.width,
        [[row[at] for row in full] for at in range(header.width)],
        partial(_batches, path, below, header, reading),
        header_line=header.above,
    )


def _batches(
    path: Path, blocks: Iterator[Block], header: Header, reading: Reading, found: Places
) -> Iterator[Batch]:
    """Yield the columns in `found`, by the fast path wherever a block allows it."""
    first_heading = header.cells[0] if header.cells else ""
    for block in blocks:
        cells = columnar.split_table(block, header.delimiter, header.width, found, first_heading)
        if cells:
            rows = len(next(iter(cells.values())))
            yield Batch(path, block.first_line + np.arange(rows), cells)
            continue
        # A quoted cell may run on into the next block, so then all the rest is read in this way.
        irregular = chain([block], blocks if b'"' in block.utf8 else ())
        lines = chain.from_iterable(each.lines() for each in irregular)
        yield from _batched(
            path, _rows(path, lines, block.first_line - 1, header, reading), found, header.width
        )


def _batched(
    path: Path, rows: Iterator[tuple[int, list[str]]], found: Mapping[str, int], width: int
) -> Iterator[Batch]:
    """Group numbered rows into batches of the columns in `found`."""
    while True:
        numbers: list[int] = []
        flat: list[str] = []  # A list for each row would keep the garbage collector busy.
        for number, row in islice(rows, BATCH_ROWS):
            numbers.append(number)
            flat += row
        if not numbers:
            return
        cells = {name: list(map(str.strip, flat[at::width])) for name, at in found.items()}
        yield Batch.of(path, numbers, cells)


def _cells(line: str, delimiter: str) -> list[str]:
    """Split one line into trimmed cells. A line that is too long or too wide gives none."""
    text = " ".join(line.lstrip("#").split()) if delimiter == " " else line.strip("\n")
    if text.count(delimiter) >= _MAX_COLUMNS or len(text) >= csv.field_size_limit():
        return []
    if line.startswith("#"):
        # A header in a comment is unquoted, so a delimiter within brackets splits nothing.
        text = _BRACKETS.sub(lambda remark: remark[0].replace(delimiter, "\u00a0"), text)
    cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip(" #").strip() for cell in cells]


def _splits(line: str) -> dict[str, list[str]]:
    """Return a line's cells under each possible delimiter."""
    return {delimiter: cells for delimiter in _DELIMITERS if (cells := _cells(line, delimiter))}


def _named(cells: Sequence[str], layout: Layout, reading: Reading) -> tuple[int, bool]:
    """Return how many cells are known headings, and whether they include all required columns."""
    found = {name: places[0] for name, places in layout.candidates(cells).items()}
    found |= layout.chosen(cells, reading.columns)
    by_number = layout.chosen(cells, {k: v for k, v in reading.columns.items() if is_by_number(v)})
    named = {at for name, at in found.items() if name not in by_number}
    return len(named), not layout.lacking(found)


def find_header(head: Sequence[str], layout: Layout, reading: Reading) -> Header | None:
    """Return the line near the top that names most columns, or None if no line names enough.

    If the user chose every column by its number, the file needs no header. The result then has no
    cells.
    """
    lines = enumerate(head[:_HEADER_LINES], start=1)
    filled = [(number, line, _splits(line)) for number, line in lines if line.strip()]
    best: tuple[int, Header | None] = 0, None
    for place, (number, line, splits) in enumerate(filled):
        below = filled[place + 1][2] if filled[place + 1 :] else {}
        for delimiter, cells in splits.items():
            named, is_enough = _named(cells, layout, reading)
            if delimiter == " " or named == 1:
                # A title or a name may hold a known word by chance. So such a line counts only if
                # it is near the top, is as wide as the next, and has no likelier delimiter.
                rival = delimiter == " " and any(mark in line for mark in ",;\t|")
                if rival or place > 2 or len(below.get(delimiter, cells)) != len(cells):
                    continue
            if is_enough and named > best[0] and not any(map(_is_value, cells)):
                best = named, Header(number, delimiter, cells, len(cells))
    choices = set(reading.columns.values()) - {NONE}
    if best[1] or not filled or not choices or not all(map(is_by_number, choices)):
        return best[1]
    return regular_layout(head)


def regular_layout(head: Sequence[str]) -> Header | None:
    """Return the delimiter and width that most of the first lines share, and any header.

    Spaces count as the delimiter only if no other one splits the lines evenly. The first line is
    taken for a header if it has only words, where the next line has a number or a path.
    """
    lines = [line for line in head[:_HEADER_LINES] if line.strip() and line[0] != "#"]
    layouts = []
    for delimiter in _DELIMITERS if lines else ():
        width, count = Counter(len(_cells(line, delimiter)) for line in lines).most_common(1)[0]
        is_even = width > 1 and count >= 0.8 * len(lines)
        layouts.append(((is_even, is_even and delimiter != " ", width), delimiter))
    if not layouts:
        return None
    (_, _, width), delimiter = max(layouts, key=lambda layout: layout[0])
    first, second = (_cells(line, delimiter) for line in [*lines, ""][:2])
    if len(first) == width and not _has_data(first) and _has_data(second):
        return Header(head.index(lines[0]) + 1, delimiter, first, width)
    return Header(0, delimiter, [], width) if width else None


def _has_data(cells: Sequence[str]) -> bool:
    return any(_is_value(cell) or cell[:1].isdecimal() for cell in cells)


def _is_value(cell: str) -> bool:
    """Say whether a cell is clearly data. For example, `/video` is a name and not a heading."""
    return cell.startswith(("/", "{")) or "://" in cell


def likeliest_header(head: Sequence[str], layout: Layout, reading: Reading) -> list[str]:
    """Return the cells of the line that looks most like a header, for an error message."""
    splits = [cells for line in head if line.strip() for cells in _splits(line).values()][:15]
    return max(
        splits, key=lambda cells: (_named(cells, layout, reading)[0], len(cells)), default=[]
    )


def _rows(
    path: Path, lines: Iterator[str], above: int, header: Header, reading: Reading
) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and the cells of each row, padded to the header's width.

    Comments and repeats of the header are skipped. Raises InputError for a row with too many cells,
    or for a quote that is never closed.
    """
    delimiter = header.delimiter
    width = header.width
    if delimiter == " ":
        lines = (" ".join(line.split()) for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = above + 1
    first = header.cells[0] if header.cells else ""
    try:
        for row in reader:
            start = line
            line = above + reader.line_num + 1
            if len(row) != width or not row[0].strip() or row[0] == first or line > start + 1:
                if not "".join(row).strip():
                    continue
                if row == header.cells or (row[0].startswith("#") and len(row) < width):
                    reason = "a repeat of the header" if row == header.cells else "a comment"
                    reading.skip(path, start, reason, delimiter.join(row))
                    continue
                if line > start + 1 and any(cell.count(delimiter) >= width - 1 for cell in row):
                    raise InputError(f"{path}:{start}: a quote opens here and swallows later rows")
                if "".join(row[width:]).strip():
                    raise InputError(
                        f"{path}:{start}: {len(row)} fields, but the header has {width}; "
                        f"put quotes round any field that holds {quoted(delimiter)}"
                    )
                row = row[:width] + [""] * (width - len(row))
            yield start, row
    except csv.Error as error:
        raise InputError(f"{path}:{line}: {error}") from None
