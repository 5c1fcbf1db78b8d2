"""CSV and other delimited tables. CacheLib's traces have headers, so they are read here too."""

from forecache.errors import InputError
from forecache.formats.reading import located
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
        return None if header is None else Fit.HEADER if header.cells else Fit.SHAPE

    def open(self, source: Source) -> Table:
        with located(source.path):
            if not (header := delimited.find_header(source.head, source.layout, source.reading)):
                raise InputError(why_no_header(source))
        return delimited.table(source.path, source.head, source.blocks(), header, source.reading)


def why_no_header(source: Source) -> str:
    """Return the message that says why no line of a file was taken for its header."""
    layout = source.layout
    choices = source.reading.columns
    cells = delimited.likeliest_header(source.head, layout, source.reading)
    found = layout.candidates(cells) | layout.chosen(cells, choices)
    cause = columns.why_not_enough(cells, found, layout, choices)
    return cause or "the header does not have as many fields as the row below it"
