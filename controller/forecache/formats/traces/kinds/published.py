"""The formats of published traces that have no header and one request on each line."""

import polars as pl

from forecache.formats.tables.table import Table
from forecache.formats.traces.kinds.base import Fit, PatternFormat, delimited, rises
from forecache.formats.traces.kinds.delimited import Delimited
from forecache.formats.traces.source import Source
from forecache.formats.traces.times import is_since_1970

_SEPARATOR = r"(?:::|[\t, ])"


class Twitter(PatternFormat):
    """Twitter's cache traces (Yang et al. 2020). A key may have commas, and is never quoted."""

    names = ("twitter",)
    title = "Twitter's cache trace"
    time_unit = "s"
    pattern = delimited(
        r"(?P<time>[0-9]+)",
        r"(?P<key>.+?)",
        r"(?P<key_size>[0-9]+)",
        r"(?P<value_size>[0-9]+)",
        r"(?P<client>[0-9]+)",
        r"(?P<operation>(?i:gets?|set|add|replace|cas|append|prepend|delete|incr|decr))",
        r"(?P<ttl>-?[0-9]+)",
    )
    columns = {"url": "key", "size": "value_size", "method": "operation"}


class Ibm(PatternFormat):
    """IBM's object store traces (Eytan et al. 2020). A read of a range counts as a whole read."""

    names = ("ibm",)
    title = "IBM's object store trace"
    time_unit = "ms"
    pattern = (
        r"(?P<time>[0-9]+)\s+(?P<operation>REST\.[A-Z]+\.\w+)\s+(?P<object>\S+)"
        r"(?:\s+(?P<size>[0-9]+))?(?:\s+[0-9]+){0,2}$"
    )
    columns = {"url": "object", "method": "operation"}


class Wikibench(PatternFormat):
    """Wikipedia's traces of 2007 (Urdaneta et al. 2009). The line of an edit ends with `save`."""

    names = ("wikibench",)
    title = "WikiBench's trace"
    time_unit = "s"
    pattern = r"[0-9]+ (?P<time>[0-9]{9,10}\.[0-9]+) (?P<url>\w+://\S+) (?P<method>-|save)$"
    # The URL of an edit is not that of the page, so an edit cannot be matched to its object.
    legend = {"-": "get"}


class Wikimedia(PatternFormat):
    """Wikimedia's CDN traces of 2019, for uploads and for text, with their header or without."""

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


class MovieLens(PatternFormat):
    """Ratings as MovieLens and MovieTweetings have them. Each is taken as a request."""

    names = ("movielens", "ratings")
    title = "ratings"
    time_unit = "s"
    pattern = _SEPARATOR.join(
        (
            r"(?P<user>\w+)",
            r"(?P<movie>\w+)",
            r"(?P<rating>(?:10|[0-9])(?:\.[05])?)",
            r"(?P<time>[0-9]{9,10})$",
        )
    )
    columns = {"client": "user", "url": "movie"}

    def weigh(self, fields: pl.DataFrame) -> Fit | str:
        are_dates = all(map(is_since_1970, fields["time"].cast(pl.Int64)))
        return Fit.VALUES if are_dates else "its last field is no time"


class Webcachesim(PatternFormat):
    """The traces of webcachesim, LRB and Tragen: a time, an object, a size and any features.

    Many other files have this shape, so the values are checked too.
    """

    names = ("webcachesim", "lrb")
    title = "webcachesim"
    pattern = (
        r"(?P<time>[0-9]{1,19}(?:\.[0-9]+)?)[ \t]+(?P<object>-?\w+)[ \t]+(?P<size>[0-9]{1,15})"
        r"(?P<features>(?:[ \t]+[0-9]+)*)$"
    )
    columns = {"url": "object"}

    def weigh(self, fields: pl.DataFrame) -> Fit | str:
        sizes = fields["size"].cast(pl.Int64)
        objects = fields["object"].n_unique()
        repeats = len(fields) - objects
        resized = fields.n_unique(["object", "size"]) - objects
        if not rises(fields["time"]):
            return "its times do not rise"
        if 2 * (sizes == 0).sum() > len(sizes):
            return "most of its sizes are 0"
        if all(map(is_since_1970, sizes)):
            return "its sizes look like times"
        if resized > max(repeats / 2, 2):
            return "its objects keep changing in size"
        if objects == 1 and len(fields) >= 10:
            return "it has only one object"
        return Fit.VALUES


class Lirs(PatternFormat):
    """The traces of the LIRS paper (Jiang and Zhang 2002), with a block's number on each line."""

    names = ("lirs",)
    title = "LIRS, or another list of numbers"
    pattern = r"(?P<block>[^*\s]+)$"
    columns = {"url": "block"}

    def weigh(self, fields: pl.DataFrame) -> Fit | None:
        return Fit.VALUES if fields["block"].str.contains("^-?[0-9]+$").all() else None


class Names(PatternFormat):
    """One name on each line."""

    names = ("names", "txt")
    title = "one name on each line"
    pattern = r'"?(?P<line>.+?)"?$'
    columns = {"url": "line"}

    def weigh(self, fields: pl.DataFrame) -> Fit | None:
        rows = (fields["line"].str.contains(mark, literal=True).sum() for mark in [*",;\t| ", "::"])
        return Fit.SHAPE if max(rows) < 0.8 * len(fields) else None
