"""The traces of webcachesim, LRB and Tragen: a time, an object, a size, and perhaps features."""

import polars as pl

from forecache.formats.traces.kinds.base import Fit, PatternFormat, rises
from forecache.formats.traces.times import is_since_1970


class Webcachesim(PatternFormat):
    """Lines of a time, an object and a size. The values are checked, since the shape is common."""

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
