"""One name on each line."""

import polars as pl

from forecache.formats.traces.kinds.base import Fit, PatternFormat


class Names(PatternFormat):
    names = ("names", "txt")
    title = "one name on each line"
    pattern = r'"?(?P<line>.+?)"?$'
    columns = {"url": "line"}

    def weigh(self, fields: pl.DataFrame) -> Fit | None:
        rows = (fields["line"].str.contains(mark, literal=True).sum() for mark in [*",;\t| ", "::"])
        return Fit.SHAPE if max(rows) < 0.8 * len(fields) else None
