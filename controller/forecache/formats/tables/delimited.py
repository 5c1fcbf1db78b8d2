"""Delimited text with a header, read in batches of columns."""

import csv
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import NoReturn

import numpy as np

from forecache.errors import quoted, unknown
from forecache.formats.reading import Reading, counted, located
from forecache.formats.tables import columnar
from forecache.formats.tables.batch import BATCH_ROWS, Batch
from forecache.formats.tables.headings import heading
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
_TWINS = (("node", "client"), ("name", "url"))  # Of each pair, a table gives only one.


@dataclass(frozen=True)
class Layout:
    columns: Mapping[str, Sequence[str]]  # the headings that each goes by, the best first
    required: Sequence[Sequence[str]]  # one column of each of these


@dataclass(frozen=True)
class Header:
    above: int  # the lines before the first row
    delimiter: str
    cells: list[str]
    width: int


def batches(
    path: Path,
    head: Sequence[str],
    blocks: Iterator[Block],
    header: Header,
    layout: Layout,
    reading: Reading,
) -> Iterator[Batch]:
    """`head` has the file's first lines, and `blocks` those below the header."""
    with located(path, header.above):
        found = places(header.cells or [""] * header.width, layout, reading)
    titles = head[: header.above][:-1]
    if any(line.strip("\n" + "".join(_DELIMITERS)) for line in titles):
        reading.note(f"{path}: passed over {counted(len(titles), 'line')} above the header")
    used = (
        f"{name} from {quoted(header.cells[at]) if header.cells else at + 1}"
        for name, at in found.items()
    )
    reading.formats[str(path)] = f"{_DELIMITERS[header.delimiter]}: {', '.join(used)}"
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
    while True:
        # One flat list, since so many rows kept alive would busy the garbage collector.
        numbers, flat = list[int](), list[str]()
        for number, row in islice(rows, BATCH_ROWS):
            numbers.append(number)
            flat += row
        if not numbers:
            return
        cells = {name: list(map(str.strip, flat[at::width])) for name, at in found.items()}
        yield Batch.of(path, numbers, cells)


def _splits(line: str) -> Iterator[tuple[str, list[str]]]:
    for delimiter in _DELIMITERS:
        text = " ".join(line.lstrip("#").split()) if delimiter == " " else line.strip("\n")
        if text.count(delimiter) < _MAX_COLUMNS and len(text) < csv.field_size_limit():
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
            yield delimiter, [cell.strip(" #") for cell in cells]


def find_header(head: Sequence[str], layout: Layout, reading: Reading) -> Header | None:
    """The line that names most columns. If all are chosen by number, there need be none."""
    filled = [(number, line) for number, line in enumerate(head, start=1) if line.strip()]
    best: tuple[int, Header | None] = 0, None
    for place, (number, line) in enumerate(filled):
        below = dict(_splits(filled[place + 1][1])) if filled[place + 1 :] else {}
        for delimiter, cells in _splits(line):
            found = _matches(cells, layout, reading)
            named = [
                at for name, at in found.items() if not reading.columns.get(name, "").isdecimal()
            ]
            if delimiter == " " or len(named) == 1:  # A title or a name may hold such a word too.
                rival = delimiter == " " and any(mark in line for mark in ",;\t|")
                if rival or place > 2 or len(below.get(delimiter, cells)) != len(cells):
                    continue
            if not _lacking(found, layout) and len(named) > best[0]:
                best = len(named), Header(number, delimiter, cells, len(cells))
    if (
        best[1]
        or not filled
        or not reading.columns
        or not all(map(str.isdecimal, reading.columns.values()))
    ):
        return best[1]
    widest = max(
        _splits(filled[0][1]),
        key=lambda split: len(split[1]) * (split[0] != " ") or 1.5,
        default=None,
    )
    return widest and Header(0, widest[0], [], len(widest[1]))


def refuse(head: Sequence[str], layout: Layout, reading: Reading) -> NoReturn:
    """Say why no header was found."""
    splits = [cells for line in head if line.strip() for _, cells in _splits(line)]
    if not splits:
        raise InputError("the file is empty")
    places(
        max(splits[:15], key=lambda cells: (len(_matches(cells, layout, reading)), len(cells))),
        layout,
        reading,
    )
    raise InputError("the header does not have as many fields as the row below it")


def _matches(header: Sequence[str], layout: Layout, reading: Reading) -> dict[str, int]:
    headings, found = [heading(cell) for cell in header], dict[str, int]()
    for name, chosen in reading.columns.items():
        if name not in layout.columns:
            raise InputError(f"--column: {unknown('column', name, layout.columns)}")
        if chosen in header or (heading(chosen) in headings and not chosen.isdecimal()):
            found[name] = (
                header.index(chosen) if chosen in header else headings.index(heading(chosen))
            )
        elif chosen.isdecimal() and 0 < int(chosen[:9]) <= len(header):
            found[name] = int(chosen) - 1
    for name, spellings in layout.columns.items():
        twins = next((group for group in _TWINS if name in group), (name,))
        free = (headings.index(s) for s in spellings if s in headings)
        at = next((at for at in free if at not in found.values()), None)
        if at is not None and not any(twin in found or twin in reading.columns for twin in twins):
            found[name] = at
    return found


def _lacking(found: Mapping[str, int], layout: Layout) -> list[str]:
    return [group[0] for group in layout.required if found.keys().isdisjoint(group)]


def places(header: Sequence[str], layout: Layout, reading: Reading) -> dict[str, int]:
    """Where each column is. Raises InputError if one that is needed is not there."""
    found, line = _matches(header, layout, reading), quoted(",".join(header))
    if absent := [chosen for name, chosen in reading.columns.items() if name not in found]:
        raise InputError(f"no column {quoted(absent[0])} in the header {line}")
    if lacking := _lacking(found, layout):
        raise InputError(
            f"no column {quoted(lacking[0])} in the header {line}; "
            f"choose it with --column {lacking[0]}=HEADING, or by its number"
        )
    headings = [heading(cell) for cell in header]
    for name, at in found.items():
        if name not in reading.columns and headings.count(headings[at]) > 1:
            raise InputError(f"two columns are called {quoted(header[at])}")
    return found


def _rows(
    path: Path, lines: Iterator[str], above: int, header: Header, reading: Reading
) -> Iterator[tuple[int, list[str]]]:
    delimiter, width = header.delimiter, header.width
    if delimiter == " ":
        lines = (" ".join(line.split()) for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line, first = above + 1, header.cells[0] if header.cells else ""
    try:
        for row in reader:
            start, line = line, above + reader.line_num + 1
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
