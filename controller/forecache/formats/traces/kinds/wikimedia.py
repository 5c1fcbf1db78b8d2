"""Wikimedia's CDN traces of 2019, for uploads and for text, with their header or without."""

from forecache.formats.tables.table import Table
from forecache.formats.traces.kinds.base import PatternFormat
from forecache.formats.traces.kinds.delimited import Delimited
from forecache.formats.traces.source import Source


class Wikimedia(PatternFormat):
    names = ("wikimedia",)
    title = "Wikimedia's CDN trace"
    time_unit = "s"
    pattern = (
        r"(?P<time>[0-9]+)\t(?P<hashed_url>-?[0-9]+)\t(?:(?P<image_type>[a-zA-Z]\S*)\t)?"
        r"(?P<size>[0-9]+)\t(?P<time_firstbyte>[0-9]+\.[0-9]+(?:[Ee]-?[0-9]+)?)$"
    )
    columns = {"url": "hashed_url"}

    def open(self, source: Source) -> Table:
        return Delimited().open(source) if Delimited().fit(source) else super().open(source)
