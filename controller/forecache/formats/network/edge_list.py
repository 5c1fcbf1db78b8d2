"""The parser for files that list one link on each line.

A line names two nodes. They may be followed by a delay, by the columns that a header names, or by a
dictionary of attributes as NetworkX writes it.
"""

import csv
import re
from collections.abc import Iterator, Sequence

from forecache.formats.network.entry import Entry
from forecache.formats.network.lines import content_lines, unexpected
from forecache.formats.network.topology import Topology
from forecache.formats.tables.headings import heading

_ENDS = [
    ("source", "target"), ("source", "destination"), ("from", "to"), ("src", "dst"),
    ("src", "dest"), ("node1", "node2"), ("id1", "id2"), ("nodea", "nodeb"),
    ("fromnodeid", "tonodeid"),
]  # fmt: skip
_NUMBER = re.compile(r"[\d.,]+(e[+-]?\d+)?\s?([mun]?s)?")
_DATA = re.compile(r"""['"]([^'"]{1,99})['"]: *['"]?([^,'"}]*)""")


def _rows(lines: Sequence[str]) -> Iterator[list[str]]:
    """Split lines into cells at the separator that the first line uses.

    A dictionary of attributes at the end of a line is left out.
    """
    texts = [line.partition("{")[0].strip() for line in lines]
    first = texts[0] if texts else ""
    delimiter = next((mark for mark in "\t;|," if mark in first), None)
    if delimiter == "," and re.fullmatch(r"\S*[^\s,] +\S*[^\s,] +[\d.,]+(ms)?", first):
        delimiter = None  # Rocketfuel's names have commas.
    for text in texts:
        if delimiter and delimiter in text and len(text) < csv.field_size_limit():
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
            yield [cell.strip() for cell in cells if cell or delimiter != "\t"]
        else:
            yield text.split()


def _header(lines: Sequence[str]) -> tuple[int, list[str], list[int]] | None:
    """Find a header among the first five lines, or return None if there is none.

    The result is the header's index, its cells, and the columns of a link's two ends.
    """
    for at, line in enumerate(lines[:5]):
        cells = next(_rows([line]))
        plain = list(map(heading, cells))
        if ends := next((pair for pair in _ENDS if set(pair) <= set(plain)), None):
            return at, cells, list(map(plain.index, ends))
    return None


def is_rocketfuel(head: str) -> bool:
    """Say whether lines hold two routers and a delay, and some of these links share a router."""
    ends = [end for line in head.split("\n") for end in line.split()[:2]]
    starts_so = re.match(r"(?m)\S+[ \t]+\S+[ \t]+[\d.,]+(ms)?$", head)
    return bool(starts_so) and (len(set(ends)) < len(ends) or len(ends) == 2)


def is_edge_list(head: str) -> bool:
    """Say whether the first lines of a file are links, under a known header or under none."""
    rows = list(_rows(head.split("\n")[:200]))
    if _header(head.split("\n", 5)):
        return True
    ends = [end for row in rows for end in row[:2]]
    has_unknown_header = not "".join(ends[:2]).isdecimal() and "".join(ends[2:]).isdecimal()
    return (
        all(len(row) == 2 or (len(row) == 3 and _NUMBER.fullmatch(row[2])) for row in rows)
        and len(set(ends)) < len(ends)  # Some links share a node.
        and not has_unknown_header
        and not any(end.startswith("/") for end in ends)  # A path names an object, not a node.
    )


def parse_edge_list(document: str, source: str) -> Topology:
    """Read a list of links. The nodes are whichever names the links mention."""
    lines = list(content_lines(document))
    above, headings, ends = _header([line for _, line in lines[:5]]) or (-1, [], [0, 1])
    lines = lines[above + 1 :]
    names = headings or ["", "", "delay"]
    has_decimal_commas = bool(lines) and ";" in lines[0][1] and re.search(r"\d,\d", document)
    links = []
    for (number, line), cells in zip(lines, _rows([line for _, line in lines]), strict=True):
        if not any(cells):
            continue
        cells += [""] * (len(names) - len(cells))
        if not all(cells[end] for end in ends) or any(cells[len(names) :]):
            raise unexpected(source, number, line, f"two nodes among {len(names)} fields at most")
        values = {names[at]: cell for at, cell in enumerate(cells) if cell and at not in ends}
        if has_decimal_commas:
            values = {k: v.replace(".", "").replace(",", ".") for k, v in values.items()}
        values |= dict(_DATA.findall(line.partition("{")[2]))
        links.append(Entry(tuple(cells[end] for end in ends), values, number))
    topology = Topology.of_links(source, links)
    if not headings and "{" not in document and any(link.attributes for link in links):
        topology.remarks.append(
            "the third column is taken as a delay in ms, though it may be a routing weight "
            "(--attribute delay=none leaves it out)"
        )
    return topology
