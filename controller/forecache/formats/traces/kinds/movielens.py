"""Ratings with no header, as MovieLens and MovieTweetings have them. Each is taken as a request."""

import polars as pl

from forecache.formats.traces.kinds.base import Fit, PatternFormat
from forecache.formats.traces.times import is_since_1970

_SEPARATOR = r"(?:::|[\t, ])"


class MovieLens(PatternFormat):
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
