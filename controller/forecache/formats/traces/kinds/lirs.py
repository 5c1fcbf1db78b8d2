"""The traces of the LIRS paper (Jiang and Zhang 2002). Each line is a block's number or a `*`."""

import polars as pl

from forecache.formats.traces.kinds.base import Fit, PatternFormat


class Lirs(PatternFormat):
    names = ("lirs",)
    title = "LIRS, or another list of numbers"
    pattern = r"(?P<block>[^*\s]+)$"
    columns = {"url": "block"}

    def weigh(self, fields: pl.DataFrame) -> Fit | None:
        return Fit.VALUES if fields["block"].str.contains("^-?[0-9]+$").all() else None
