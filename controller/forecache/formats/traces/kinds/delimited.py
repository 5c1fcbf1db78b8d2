"""CSV and other delimited tables. CacheLib's traces have headers, so they are read here too."""

from forecache.errors import InputError, quoted
from forecache.formats.reading import Reading, located
from forecache.formats.tables import delimited
from forecache.formats.tables.table import Table
from forecache.formats.traces import columns
from forecache.formats.traces.kinds.base import Fit, Format
from forecache.formats.traces.source import Source


class Delimited(Format):
    names = ("table", "csv", "tsv", "cachelib")
    has_headings = True

    def fit(self, source: Source) -> Fit | None:
        header = delimited.find_header(source.head, source.layout, source.reading)
        if header and header.cells:
            return Fit.HEADER
        return Fit.SHAPE if header else None

    def open(self, source: Source) -> Table:
        with located(source.path):
            header = delimited.find_header(source.head, source.layout, source.reading)
            if not (header := header or explained_by_values(source)):
                raise InputError(why_no_header(source))
        return delimited.table(source.path, source.head, source.blocks(), header, source.reading)


def _guessed(source: Source) -> tuple[delimited.Header, Table, dict[str, int]] | None:
    """Return the header, the table and the columns that values alone suggest, or None."""
    header = delimited.regular_layout(source.head)
    if header is None or header.width < 2:
        return None
    table = delimited.table(source.path, source.head, source.blocks(), header, Reading())
    try:
        return header, table, columns.choose(table, source.layout, source.reading)
    except InputError:
        return None


def explained_by_values(source: Source) -> delimited.Header | None:
    """Return the header of a table with no known headings, if its values leave little doubt.

    They do if they explain every column, or show both a time and a client, as a log's do. It is
    also enough that some other heading than the object's is known.
    """
    if not (guess := _guessed(source)):
        return None
    header, _, found = guess
    is_explained = len(found) >= header.width or {"time", "client"} <= found.keys()
    return header if is_explained or source.layout.candidates(header.cells) else None


def why_no_header(source: Source) -> str:
    """Return the message that says why no line of a file was taken for its header."""
    if guess := _guessed(source):
        _, table, places = guess
        flags = " ".join(f"--column {name}={at + 1}" for name, at in places.items())
        others = [table.label(at) for at in range(len(table.headings)) if at not in places.values()]
        return (
            f"it has no header that is known; its values suggest {flags}, but do not explain "
            f"column {', '.join(map(quoted, others[:9]))}: give those flags, and one more for "
            "any node, client, time or size"
        )
    layout = source.layout
    choices = source.reading.columns
    cells = delimited.likeliest_header(source.head, layout, source.reading)
    found = layout.candidates(cells) | layout.chosen(cells, choices)
    cause = columns.why_not_enough(cells, found, layout, choices)
    return cause or "the header does not have as many fields as the row below it"
