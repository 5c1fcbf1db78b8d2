"""libCacheSim's binary format oracleGeneral. Messages give a record's number as its line."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import polars as pl

from forecache.errors import InputError
from forecache.formats.tables.batch import BATCH_ROWS, Batch
from forecache.formats.tables.cells import Cells
from forecache.formats.tables.table import MAX_ROWS, Places, Table
from forecache.formats.traces.kinds.base import Fit, Format, rises
from forecache.formats.traces.source import Source

_RECORD = np.dtype([("time", "<u4"), ("object", "<u8"), ("size", "<u4"), ("next", "<i8")])
_FIELDS = "time", "object", "size"
_NEVER = np.iinfo(np.int64).max  # In `next`, this or -1 means that no request follows.


class OracleGeneral(Format):
    names = ("oracleGeneral",)
    is_binary = True

    def fit(self, source: Source) -> Fit | str | None:
        records = np.frombuffer(source.start, _RECORD, len(source.start) // _RECORD.itemsize)
        later = records["next"]
        is_request_number = ((later >= -1) & (later < 1 << 40)) | (later == _NEVER)
        if not (records["size"].any() and is_request_number.all()):
            return None
        return Fit.VALUES if rises(pl.Series(records["time"].copy())) else "its times do not rise"

    def open(self, source: Source) -> Table:
        places = {"time": 0, "url": 1, "size": 2}
        batches = partial(_batches, source)
        return Table("oracleGeneral", _FIELDS, [[], [], []], batches, places, time_unit="s")


def _batches(source: Source, places: Places) -> Iterator[Batch]:
    read = 0
    while content := source.file.read(8 * BATCH_ROWS * _RECORD.itemsize):
        count, rest = divmod(len(content), _RECORD.itemsize)
        if rest or read + count > MAX_ROWS:
            cause = "is cut short" if rest else f"is past the limit of {MAX_ROWS:,}"
            raise InputError(f"{source.path}: record {read + count + 1:,} {cause}")
        records = np.frombuffer(content, _RECORD)
        cells = {name: Cells(pl.Series(records[_FIELDS[at]].copy())) for name, at in places.items()}
        yield Batch(source.path, read + 1 + np.arange(count), cells)
        read += count
