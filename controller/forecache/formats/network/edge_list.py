"""The parser for files that list one link on each line.

A line names two nodes. They may be followed by a delay, by the columns that a header names, or by a
dictionary of attributes as NetworkX writes it.
"""

import re
from collections.abc import Iterator, Sequence

from forecache.formats.network.entry import Entry
from forecache.formats.network.lines import table_lines, unexpected
from forecache.formats.network.link_figures import is_measurement, round_trip_among
from forecache.formats.network.topology import Topology
from forecache.formats.reading import counted
from forecache.formats.tables.headings import heading
from forecache.formats.tables.short import cells_of, delimiter_of

# The headings of a link's two ends, the likeliest first. Each may also have a word such as `site`.
_ENDS = [
    ("source", "target"), ("source", "destination"), ("source", "dest"), ("from", "to"),
    ("src", "dst"), ("src", "dest"), ("origin", "destination"), ("1", "2"), ("a", "b"), ("a", "z"),
    ("u", "v"), ("local", "remote"),
]  # fmt: skip
_KIND_OF_END = re.compile(
    r"nodeid|node|router|switch|device|site|pop|region|city|host|name|end|id$"
)
_NUMBER = re.compile(r"[\d.,]+(e[+-]?\d+)?\s?([mun]?s)?")
_DATA = re.compile(r"""['"]([^'"]{1,99})['"]: *['"]?([^,'"}]*)""")


def _rows(lines: Sequence[str], width: int = 0) -> Iterator[list[str]]:
    """Split lines into cells. A dictionary of attributes at the end of a line is left out.

    Several tabs in a row only align the columns, unless the row then has `width` cells.
    """
    texts = [line.partition("{")[0].strip() for line in lines]
    delimiter = delimiter_of(texts)
    if delimiter == "," and re.fullmatch(r"\S*[^\s,] +\S*[^\s,] +[\d.,]+(ms)?", texts[0]):
        delimiter = None  # Rocketfuel's names have commas.
    for text in texts:
        cells = cells_of(text, delimiter)
        yield [cell for cell in cells if cell or delimiter != "\t" or len(cells) == width]


def _header(lines: Sequence[str]) -> tuple[int, list[str], list[int]] | None:
    """Find a header among the first five lines, or return None if there is none.

    The result is the header's index, its cells, and the columns of a link's two ends.
    """
    for at, line in enumerate(lines[:5]):
        cells = next(_rows([line]))
        plain = list(map(heading, cells))
        bare = [_KIND_OF_END.sub("", word) for word in plain]
        for pair in _ENDS:
            # A line such as `node1 node2` is a link if later lines have the same names.
            words = plain if set(pair) <= set(plain) else bare
            has_words = any(re.match(r"[a-z]{3}", word) for word in plain)
            is_header = has_words and not any(map(_NUMBER.fullmatch, cells))
            later = {cell for row in _rows(lines[at + 1 : 5]) for cell in row if cell}
            is_repeated = not later.isdisjoint(cells)
            if set(pair) <= set(words) and (len(pair[0]) > 1 or (is_header and not is_repeated)):
                return at, cells, list(map(words.index, pair))
    return None


def has_header(head: str) -> bool:
    return _header(head.split("\n", 5)) is not None


def is_rocketfuel(head: str) -> bool:
    """Say whether lines hold two routers and a delay, and some of these links share a router."""
    ends = [end for line in head.split("\n") for end in line.split()[:2]]
    starts_so = re.match(r"(?m)\S+[ \t]+\S+[ \t]+[\d.,]+(ms)?$", head)
    return bool(starts_so) and (len(set(ends)) < len(ends) or len(ends) == 2)


def is_edge_list(head: str) -> bool:
    """Say whether the first lines of a file are links, under a known header or under none."""
    rows = list(_rows(head.split("\n")[:200]))
    if has_header(head):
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
    lines = list(table_lines(document))
    above, headings, ends = _header([line for _, line in lines[:5]]) or (-1, [], [0, 1])
    lines = lines[above + 1 :]
    names = headings or ["", "", "delay"]
    round_trip = round_trip_among(headings)
    links = []
    unmeasured = 0
    rows = _rows([line for _, line in lines], len(names))
    for (number, line), cells in zip(lines, rows, strict=True):
        if not any(cells) or cells == headings:
            continue
        cells += [""] * (len(names) - len(cells))
        if not all(cells[end] for end in ends) or any(cells[len(names) :]):
            raise unexpected(source, number, line, f"two nodes among {len(names)} fields at most")
        values = {names[at]: cell for at, cell in enumerate(cells) if cell and at not in ends}
        if round_trip and not is_measurement(values.get(round_trip, "")):
            unmeasured += 1
            continue
        values |= dict(_DATA.findall(line.partition("{")[2]))
        links.append(Entry(tuple(cells[end] for end in ends), values, number))
    topology = Topology.of_links(source, links).with_decimal_points()
    if unmeasured:
        topology.remarks.append(f"left out {counted(unmeasured, 'row')} with no round trip")
    if not headings and "{" not in document and any(link.attributes for link in links):
        topology.remarks.append(
            "the third column is taken as a delay in ms, though it may be a routing weight "
            "(--attribute delay=none leaves it out, and rtt=delay halves it)"
        )
    return topology
