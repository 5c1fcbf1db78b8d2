"""Traces of block storage, in which an object is an address on a device."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from forecache.formats.tables.batch import Batch
from forecache.formats.tables.cells import Cells
from forecache.formats.tables.table import Places, Table
from forecache.formats.traces.kinds.base import Fit, PatternFormat, rises
from forecache.formats.traces.reads import Repeats, repeated
from forecache.formats.traces.source import Source
from forecache.formats.traces.times import is_since_1970

_BLOCK_BYTES = 512
_MOST_BLOCKS = 1 << 16


class Arc(PatternFormat):
    """The block traces of the ARC paper (Megiddo and Modha 2003).

    A line has a first block, a number of blocks, an unused field, and the request's number.
    As in the paper, each block is one request, for an object of 512 bytes.
    """

    names = ("arc", "lis")
    title = f"ARC, with a request for each block of {_BLOCK_BYTES} bytes"
    pattern = (
        r"(?P<first_block>[0-9]{1,18})\s+(?P<blocks>[0-9]{1,9})\s+(?P<unused>[0-9]{1,18})\s+"
        r"(?P<request_number>[0-9]{1,18})$"
    )
    columns = {"url": "first_block", "count": "blocks"}

    def weigh(self, fields: pl.DataFrame) -> Fit | str:
        _, blocks, unused, number = fields.cast(pl.Int64)
        if not blocks.is_between(1, _MOST_BLOCKS).all():
            return "its numbers of blocks are 0 or too large"
        is_numbered = (number.diff().drop_nulls() == 1).all() and not is_since_1970(number[0])
        if not (is_numbered or (rises(number) and (unused == 0).all())):
            return "its requests are not numbered in order"
        return Fit.VALUES

    def open(self, source: Source) -> Table:
        table = super().open(source)
        repeats = Repeats()

        def each_block(places: Places) -> Iterator[Batch]:
            for batch in table.batches(places):
                if "count" not in batch.columns:
                    yield batch
                    continue
                first_block = batch.columns["url"].text.cast(pl.Int64).to_numpy()
                for rows, later in repeated(repeats.counts(batch)):
                    url = Cells(pl.Series(first_block[rows] + later))
                    size = Cells(pl.repeat(_BLOCK_BYTES, len(rows), eager=True))
                    yield Batch(batch.source, batch.lines[rows], {"url": url, "size": size})

        return replace(table, batches=each_block)
