"""Traces of block storage, in which an object is an address on a device."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from forecache.formats.tables.batch import Batch
from forecache.formats.tables.cells import Cells
from forecache.formats.tables.table import Places, Table
from forecache.formats.traces.kinds.base import Fit, PatternFormat, delimited, rises
from forecache.formats.traces.reads import Repeats, repeated
from forecache.formats.traces.source import Source
from forecache.formats.traces.times import is_since_1970

_BLOCK_BYTES = 512
_MOST_BLOCKS = 1 << 16


def _number(name: str) -> str:
    return f"(?P<{name}>[0-9]+)"


class _BlockFormat(PatternFormat):
    """A format whose groups name the device and the address as `parts` expects them."""

    columns = {"url": "offset", "method": "operation"}


class Msr(_BlockFormat):
    """The traces of MSR Cambridge (Narayanan et al. 2008), whose times are Windows file times."""

    names = ("msr",)
    title = "MSR Cambridge's block trace"
    pattern = delimited(
        _number("time"),
        r"(?P<host>[\w.-]+)",
        _number("disk"),
        r"(?P<operation>(?i:read|write))",
        *map(_number, ("offset", "size", "duration")),
    )
    time_unit = "100ns"


class Alibaba(_BlockFormat):
    """Alibaba's block traces (Li et al. 2020)."""

    names = ("alibaba",)
    title = "Alibaba's block trace"
    pattern = delimited(
        _number("device"), r"(?P<operation>[RW])", *map(_number, ("offset", "size", "time"))
    )
    time_unit = "us"


class Tencent(_BlockFormat):
    """The traces of Tencent's cloud block storage (Zhang et al. 2020)."""

    names = ("tencent",)
    title = "Tencent's block trace"
    pattern = delimited(
        r"(?P<time>[0-9]{10})",
        _number("offset"),
        r"(?P<size_sectors>[0-9]{1,6})",
        r"(?P<operation>[01])",
        _number("volume"),
    )
    columns = _BlockFormat.columns | {"size": "size_sectors"}
    legend = {"0": "read", "1": "write"}

    def weigh(self, fields: pl.DataFrame) -> Fit | str:
        are_pages = 2 * (fields["size_sectors"].cast(pl.Int64) % 8 == 0).sum() >= len(fields)
        return Fit.VALUES if are_pages else "its sizes are not whole pages"


class Spc(_BlockFormat):
    """The Storage Performance Council's format, in which the UMass traces are published."""

    names = ("spc", "umass")
    title = "an SPC block trace"
    pattern = delimited(
        *map(_number, ("asu", "offset", "size_bytes")),
        r"(?P<operation>[RWrw])",
        r"(?P<time>[0-9]+\.[0-9]+)(?:,.*)?",
    )
    columns = _BlockFormat.columns | {"size": "size_bytes"}
    time_unit = "s"


class Blkparse(_BlockFormat):
    """The text that Linux's blkparse writes. A request counts once, when it is queued."""

    names = ("blkparse", "blktrace")
    title = "blkparse's queued requests"
    pattern = (
        r"(?P<device>[0-9]+,[0-9]+) +[0-9]+ +[0-9]+ +(?P<time>[0-9]+\.[0-9]+) +[0-9]+ +Q +"
        r"F?(?P<operation>[RWD])[A-Z]* +(?P<offset>[0-9]+) \+ (?P<size_sectors>[0-9]+)"
    )
    columns = _BlockFormat.columns | {"size": "size_sectors"}
    legend = {"d": "discard"}
    time_unit = "s"
    least_share = 0.02  # Each request has a line for every step that it passes.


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
