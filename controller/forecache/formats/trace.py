"""Traces: `time,node,name[,size]`."""

from pathlib import Path

import numpy as np

from forecache.formats import requests, table
from forecache.formats.reading import Reading
from forecache.formats.times import TimeColumn
from forecache.model import InputError, Network, Trace

_COLUMNS: table.Columns = {"time": ("time", "timestamp", "times", "date"), **requests.COLUMNS}


def read_trace(path: Path, network: Network, reading: Reading | None = None) -> Trace:
    reading = reading or Reading()
    catalogue, time_column = requests.Catalogue(network), TimeColumn()
    nodes, objects, times = [], [], []
    for batch in table.batches(path, reading, _COLUMNS, ("node", "name")):
        node, obj = catalogue.read(batch)
        nodes.append(node)
        objects.append(obj)
        times.append(time_column.read(batch) if "time" in batch.columns else np.zeros(len(obj)))
    if not nodes:
        raise InputError(f"{path}: the trace has no requests")
    node, obj, time = np.concatenate(nodes), np.concatenate(objects), np.concatenate(times)
    if (np.diff(time) < 0).any():
        reading.note(f"{path}: rows were out of time order, and have been sorted")
        order = np.argsort(time, kind="stable")
        node, obj = node[order], obj[order]
    return Trace(catalogue.names, catalogue.size_bytes, node, obj)
