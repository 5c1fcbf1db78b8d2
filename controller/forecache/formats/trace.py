"""Traces: `time,node,name[,size]`."""

from pathlib import Path

import numpy as np

from forecache.formats import requests, table
from forecache.formats.reading import Reading
from forecache.formats.spool import Spool, SpooledTrace
from forecache.formats.times import TimeColumn
from forecache.model import InputError, Network

_COLUMNS: table.Columns = {"time": ("time", "timestamp", "times", "date"), **requests.COLUMNS}


def read_trace(path: Path, network: Network, reading: Reading | None = None) -> SpooledTrace:
    reading = reading or Reading()
    catalogue, time_column, spool = requests.Catalogue(network), TimeColumn(), Spool()
    for batch in table.batches(path, reading, _COLUMNS, ("node", "name")):
        node, obj = catalogue.read(batch)
        spool.append(
            time_column.read(batch) if "time" in batch.columns else np.zeros(len(obj)), node, obj
        )
    if not len(spool):
        raise InputError(f"{path}: the trace has no requests")
    if not spool.in_order:
        reading.note(f"{path}: rows were out of time order, and have been sorted")
        spool = spool.sorted()
    return SpooledTrace(catalogue.names, catalogue.size_bytes, spool)
