"""Parquet tables. Messages give a row's number as its line."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
import polars as pl

from forecache.errors import InputError
from forecache.formats.tables.batch import BATCH_ROWS, Batch
from forecache.formats.tables.cells import Cells
from forecache.formats.tables.table import EXAMPLE_ROWS, MAX_ROWS, Places, Table
from forecache.formats.text.compression import copied
from forecache.formats.traces.kinds.base import Fit, Format
from forecache.formats.traces.source import Source

_READ_ROWS = 16 * BATCH_ROWS


class Parquet(Format):
    """A Parquet file, whose columns are found by their names as in any table."""

    names = ("parquet",)
    is_binary = has_headings = True

    def fit(self, source: Source) -> Fit | None:
        marks = (b"PAR1\x15", b"PAR1") if source.path.suffix == ".parquet" else b"PAR1\x15"
        return Fit.SIGNATURE if source.start.startswith(marks) else None

    def open(self, source: Source) -> Table:
        # Polars cannot scan a stream, and would take a path such as day=3/ for a partition.
        copy = source.enter_context(copied(source.file))
        with _explained(source):
            frame = pl.scan_parquet(copy, glob=False)
            if (total := frame.select(pl.len()).collect().item()) > MAX_ROWS:
                raise InputError(f"{source.path}: {total:,} rows, and the limit is {MAX_ROWS:,}")
            schema = frame.collect_schema()
            plain = frame.select(
                _plain(*each).alias(str(each[0])) for each in enumerate(schema.dtypes())
            )
            examples = [
                Cells(column).text.to_list() for column in plain.head(EXAMPLE_ROWS).collect()
            ]
        return Table("Parquet", schema.names(), examples, partial(_batches, source, plain, total))


def _batches(source: Source, frame: pl.LazyFrame, total: int, places: Places) -> Iterator[Batch]:
    wanted = frame.select(pl.nth(at).alias(name) for name, at in places.items())
    for start in range(0, total, _READ_ROWS):
        with _explained(source):
            rows = wanted.slice(start, _READ_ROWS).collect()
        columns = {name: Cells(column) for name, column in rows.to_dict().items()}
        yield Batch(source.path, start + 1 + np.arange(len(rows)), columns)


@contextmanager
def _explained(source: Source) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{source.path}: not valid Parquet: {cause}") from None


def _plain(place: int, kind: pl.DataType) -> pl.Expr:
    """Return an expression that gives a column as numbers or as text. Dates become seconds."""
    column = pl.nth(place)
    if isinstance(kind, pl.Datetime | pl.Date):
        return column.dt.epoch("us") / 1e6
    if isinstance(kind, pl.Duration):
        return column.dt.total_microseconds() / 1e6
    if isinstance(kind, pl.List) and not kind.inner.is_nested():
        items = column.cast(pl.List(pl.String)).list.join('","').fill_null("")
        return pl.when(items == "").then(pl.lit("[]")).otherwise('["' + items + '"]')
    if kind.is_nested():
        return pl.repeat("", pl.len())
    if kind.is_numeric():
        return column
    return column.cast(pl.String, strict=False).str.strip_chars().fill_null("")
