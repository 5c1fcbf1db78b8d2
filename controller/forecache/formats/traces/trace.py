"""Traces: `time,node,name[,size]`."""

from pathlib import Path

import numpy as np

from forecache.formats.reading import Reading
from forecache.formats.tables.delimited import Layout
from forecache.formats.traces import catalogue as requests
from forecache.formats.traces import sources
from forecache.formats.traces.spool import Spool, SpooledTrace
from forecache.formats.traces.times import TimeColumn
from forecache.model import InputError, Network

_TIME = "time", "timestamp", "times", "datetime", "ts", "requesttime", "timelocal", "date"
_LAYOUT = Layout({"time": _TIME, "day": ("date", "day"), **requests.COLUMNS}, [("name", "url")])


def read_trace(
    path: Path | str, network: Network | None, reading: Reading | None = None
) -> SpooledTrace:
    path, reading = Path(path), reading or Reading()
    catalogue, time_column, spool = requests.Catalogue(network, reading), TimeColumn(), Spool()
    for batch in sources.batches(path, _LAYOUT, reading, may_be_log=True):
        node, obj = catalogue.read(batch)
        spool.append(
            time_column.read(batch) if "time" in batch.columns else np.zeros(len(obj)), node, obj
        )
    if not len(spool):
        skips = f", but for {reading.skips} that were skipped" if reading.skipped else ""
        raise InputError(f"{path}: the trace has no requests{skips}")
    reading.note_skipped(path)
    if not spool.in_order:
        reading.note(f"{path}: rows were out of time order, and have been sorted")
        spool = spool.sorted()
    return SpooledTrace(catalogue.names, catalogue.size_bytes, spool)
