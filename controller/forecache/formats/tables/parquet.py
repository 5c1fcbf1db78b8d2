"""Parquet tables, read as the same batches of text as delimited files."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

import numpy as np
import polars as pl

from forecache.errors import InputError
from forecache.formats.reading import Reading, located
from forecache.formats.tables.batch import BATCH_ROWS, Batch
from forecache.formats.tables.cells import Cells
from forecache.formats.tables.delimited import Layout, places
from forecache.formats.text.compression import copied

MAX_ROWS = 10_000_000_000
_READ_ROWS = 16 * BATCH_ROWS


def batches(path: Path, file: BinaryIO, layout: Layout, reading: Reading) -> Iterator[Batch]:
    """A row's number stands in for its line."""
    with ExitStack() as stack:
        try:
            # From a copy, since Polars needs a plain file and reads meaning into its name.
            table = pl.scan_parquet(stack.enter_context(copied(file)).name, glob=False)
            schema, total = table.collect_schema(), table.select(pl.len()).collect().item()
            if total > MAX_ROWS:
                raise InputError(f"{path}: {total:,} rows, and the limit is {MAX_ROWS:,}")
            with located(path):
                found = places(schema.names(), layout, reading)
            wanted = [_as_text(at, schema.dtypes()[at]).alias(name) for name, at in found.items()]
            for start in range(0, total, _READ_ROWS):
                frame = table.slice(start, _READ_ROWS).select(wanted).collect()
                columns = {name: Cells(column) for name, column in frame.to_dict().items()}
                yield Batch(path, start + 1 + np.arange(len(frame)), columns)
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
            raise InputError(f"{path}: not valid Parquet: {str(error).splitlines()[0]}") from None


def _as_text(place: int, kind: pl.DataType) -> pl.Expr:
    column = pl.nth(place)
    if isinstance(kind, pl.Datetime | pl.Date):
        column = column.dt.epoch("us") / 1e6
    elif isinstance(kind, pl.Duration):
        column = column.dt.total_microseconds() / 1e6
    return column.cast(pl.String).str.strip_chars().fill_null("")
