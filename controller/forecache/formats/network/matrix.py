"""The parser for matrices of round-trip times, with a row and a column for each site.

The first row names the columns. Each later row starts with its own name, or else the rows follow
the order of the columns. A matrix may have only one triangle, or no names at all.
"""

import re
from collections.abc import Sequence
from itertools import filterfalse
from unicodedata import normalize

from forecache.errors import InputError
from forecache.formats.network.entry import Entry
from forecache.formats.network.lines import table_rows, unexpected
from forecache.formats.network.link_figures import is_measurement
from forecache.formats.network.topology import Topology
from forecache.formats.tables.numbers import BLANKS

Rows = Sequence[tuple[int, list[str]]]
_SUMMARY = re.compile(r"(?i)(grand )?total|sum|average|avg|mean|median|min(imum)?|max(imum)?")
_FIGURE = re.compile(r"(?i)[-<]?[\d.,]+(e[+-]?\d+)? ?([mu\u00b5]?s)?|[x*\u2013\u2014]|inf|timeout")


def _attribute_for(caption: str) -> str:
    """Return the attribute that a matrix's figures are: round trips in ms, unless it says else."""
    words = set(re.findall(r"[^\W_]+", caption.casefold()))
    if words & {"km", "kilometres", "kilometers", "miles", "distance", "distances"}:
        return "distance_miles" if "miles" in words else "distance_km"
    kind = "delay" if re.search(r"(?i)one.?way|\bowd", caption) else "rtt"
    if words & {"us", "\u03bcs", "microseconds"} and not re.search(r"\bUS\b", caption):
        return f"{kind}_us"
    return f"{kind}_s" if re.search(r"(?i)[(\[_]s\b|\bsec(ond)?s?\b", caption) else kind


def _is_figure(cell: str) -> bool:
    return cell.casefold() in BLANKS or bool(_FIGURE.fullmatch(cell))


def _folded(name: str) -> str:
    return normalize("NFC", name).casefold()


def _layout(rows: Rows) -> tuple[str, list[str], list[tuple[int, str, list[str]]]] | None:
    """Return the matrix's caption, its columns' names, and each row's line, name and figures.

    The caption is the text of any title and of the corner cell. Return None if the rows are not a
    matrix.
    """
    width = max((len(cells) for _, cells in rows), default=0)
    titles = next((at for at, (_, cells) in enumerate(rows) if any(cells[1:])), 0)
    if width < 2 or len(rows) < titles + 2:
        return None
    (_, header), *body = rows[titles:]
    title = " ".join(cells[0] for _, cells in rows[:titles])
    labels = [cells[0] for _, cells in body]
    names = header[1:] if len(header) >= width else header
    figures = [_is_figure(cell) for _, cells in body for cell in cells[1:]]
    if 3 * sum(figures) >= 2 * len(figures):  # A few bad cells are reported with their lines.
        are_named = len(set(labels)) == len(labels) and all(names)
        is_square = 2 * len({*map(_folded, labels)} & {*map(_folded, names)}) > len(names) > 1
        if are_named and (is_square or (not header[0] and not all(map(_is_figure, labels)))):
            corner = header[0] if len(names) < len(header) else ""
            spelling = {_folded(label): label for label in labels}
            names = [spelling.get(_folded(name), name) for name in names]
            return f"{title} {corner}", names, [(line, cells[0], cells[1:]) for line, cells in body]
        if len(body) == len(header) and all(map(_is_figure, labels)) and _has_diagonal(body):
            return title, header, [(n, name, c) for (n, c), name in zip(body, header, strict=True)]
        if len(rows) == width > 3 and all(map(_is_figure, header)) and _has_diagonal(rows):
            names = [str(number) for number in range(1, width + 1)]
            return "", names, [(n, name, c) for (n, c), name in zip(rows, names, strict=True)]
    return None


def _has_diagonal(rows: Rows) -> bool:
    """Say whether each row's smallest figure is on the diagonal, as a site's own round trip is."""

    def size(cell: str) -> float:
        digits = re.match(r"\d+(\.\d+)?", cell.replace(",", "."))
        return float(digits[0]) if digits else 0

    return all(
        all(size(cells[at]) <= size(cell) or not size(cell) for cell in cells)
        for at, (_, cells) in enumerate(rows)
        if at < len(cells)
    )


def is_matrix(document: str) -> bool:
    width = max((len(cells) for _, cells in table_rows(document, limit=10)), default=0)
    # A long list of links need not be split to tell that it is no matrix.
    is_tall = document.count("\n") > 20 * width + 20
    return not is_tall and _layout(table_rows(document)) is not None


def parse_matrix(document: str, source: str) -> Topology:
    """Return a link for each measured pair. A matrix of only 0s and 1s says which are linked."""
    if not (layout := _layout(table_rows(document))):
        raise InputError(f"{source}: expected a row of names, and a row of round trips for each")
    caption, names, rows = layout
    on_both_sides = set(names) & {name for _, name, _ in rows}

    def is_summary(name: str) -> bool:
        is_code = name in on_both_sides and name.isupper()  # A site may be called MIN.
        return bool(_SUMMARY.fullmatch(name)) and not is_code

    rows = [row for row in rows if not is_summary(row[1])]
    is_adjacency = all(cell in ("0", "1", "") for _, _, cells in rows for cell in cells)
    key = _attribute_for(caption)
    links: list[Entry] = []
    for line, name, cells in rows:
        if any(cells[len(names) :]):
            raise unexpected(source, line, ",".join(cells), f"{len(names)} round trips at most")
        for cell in filterfalse(_is_figure, cells):
            raise unexpected(source, line, cell, "a round trip, or an empty cell")
        links += (
            Entry((name, other), {} if is_adjacency else {key: cell.lstrip("<")}, line)
            for other, cell in zip(names, cells, strict=False)
            if other != name and is_measurement(cell) and not is_summary(other)
        )
    nodes = dict.fromkeys([*(name for _, name, _ in rows), *filterfalse(is_summary, names)])
    topology = Topology(source, [Entry((name,)) for name in nodes], links)
    return topology.with_decimal_points()
