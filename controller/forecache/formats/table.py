"""Delimited text with a header, read in batches of columns."""

import csv
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np

from forecache.errors import quoted
from forecache.formats import text
from forecache.formats.reading import Reading, counted, located
from forecache.model import InputError
from forecache.model.arrays import Ints

BATCH_ROWS = 1 << 15
_HEADER_LINES = 50
_DELIMITERS = ",;\t|"

Columns = Mapping[str, Sequence[str]]
"""For each column that a reader wants, the headings that it goes by, the best first."""


@dataclass(frozen=True)
class Batch:
    source: Path
    lines: Sequence[int]  # [row]
    columns: Mapping[str, Sequence[str]]  # the cells of each column found, trimmed

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.source}:{self.lines[row]}: {message}")

    def codes(self, column: str, known: dict[str, int], code: Callable[[str], int]) -> Ints:
        """A number for each cell. `code` is asked once for each text, and `known` remembers."""
        cells = self.columns[column]
        for cell in dict.fromkeys(cells):
            if cell not in known:
                try:
                    if not cell:
                        raise InputError(f"the {column} is empty")
                    known[cell] = code(cell)
                except InputError as error:
                    raise self.error(cells.index(cell), str(error)) from None
        return np.fromiter(map(known.__getitem__, cells), np.int64, len(cells))


def heading(cell: str) -> str:
    """A heading without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", cell.casefold())


def batches(
    path: Path, reading: Reading, columns: Columns, required: Sequence[str]
) -> Iterator[Batch]:
    lines = text.lines(path, reading)
    head = list(islice(lines, _HEADER_LINES))
    with located(path):
        start, delimiter, header = _find_header(head, columns, required)
    with located(path, start + 1):
        places = _places(header, columns)
    if any(line.strip(f" \n{_DELIMITERS}") for line in head[:start]):
        reading.note(f"{path}: passed over {counted(start, 'line')} above the header")
    rows = _rows(path, chain(head[start + 1 :], lines), start + 1, delimiter, header, reading)
    while batch := list(islice(rows, BATCH_ROWS)):
        cells = {name: [row[at].strip() for _, row in batch] for name, at in places.items()}
        yield Batch(path, [line for line, _ in batch], cells)


def _find_header(
    head: Sequence[str], columns: Columns, required: Sequence[str]
) -> tuple[int, str, list[str]]:
    nearest: tuple[list[str], list[str]] | None = None
    for number, line in enumerate(head):
        for delimiter in _DELIMITERS:
            cells = [cell.strip(' "\n') for cell in line.split(delimiter)]
            if '"' in line and len(line) < csv.field_size_limit():
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            found = set(map(heading, cells))
            missing = [name for name in required if found.isdisjoint(columns[name])]
            if not missing:
                return number, delimiter, cells
            if line.strip() and (nearest is None or len(missing) < len(nearest[0])):
                nearest = missing, cells
    if nearest is None:
        raise InputError("the file is empty")
    raise InputError(
        f"no column {quoted(nearest[0][0])} in the header {quoted(','.join(nearest[1]))}; "
        f"the columns are {','.join(columns)}"
    )


def _places(header: Sequence[str], columns: Columns) -> dict[str, int]:
    headings, places = [heading(cell) for cell in header], {}
    for name, spellings in columns.items():
        if spelling := next((s for s in spellings if s in headings), None):
            if headings.count(spelling) > 1:
                raise InputError(f"two columns are called {quoted(spelling)}")
            places[name] = headings.index(spelling)
    return places


def _rows(
    path: Path,
    lines: Iterator[str],
    above: int,
    delimiter: str,
    header: list[str],
    reading: Reading,
) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    width, line = len(header), above + 1
    try:
        for row in reader:
            start, line = line, above + reader.line_num + 1
            if len(row) != width or not row[0].strip() or row[0] == header[0] or line > start + 1:
                if not "".join(row).strip():
                    continue
                if row == header or (row[0].startswith("#") and len(row) < width):
                    reading.note(f"{path}: passed over comments or repeats of the header")
                    continue
                if line > start + 1 and any(cell.count(delimiter) >= width - 1 for cell in row):
                    raise InputError(f"{path}:{start}: a quote opens here and swallows later rows")
                if "".join(row[width:]).strip():
                    raise InputError(
                        f"{path}:{start}: {len(row)} fields, but the header has {width}; "
                        f"put quotes round any field that holds {quoted(delimiter)}"
                    )
                row += [""] * (width - len(row))
            yield start, row
    except csv.Error as error:
        raise InputError(f"{path}:{line}: {error}") from None
