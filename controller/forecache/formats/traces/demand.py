"""Demand files: `node,name,rate[,size]`."""

from pathlib import Path

import numpy as np

from forecache.formats.reading import Reading
from forecache.formats.tables.delimited import Layout
from forecache.formats.tables.number_columns import NumberColumn
from forecache.formats.traces import catalogue as requests
from forecache.formats.traces import sources
from forecache.model import Demand, Names, Network

_RATE = "rate", "ratepers", "requestrate", "requests", "count", "hits", "frequency", "popularity"
_LAYOUT = Layout(
    {**requests.COLUMNS, "rate": _RATE}, [("node", "client"), ("name", "url"), ("rate",)]
)
_MAX_RATE = 1e18


def read_demand(
    path: Path | str, network: Network | None, reading: Reading | None = None
) -> Demand:
    path, reading = Path(path), reading or Reading()
    catalogue, rate_column = requests.Catalogue(network, reading), NumberColumn("rate", {"/s": 1})
    nodes, objects, rates = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)], [np.zeros(0)]
    for batch in sources.batches(path, _LAYOUT, reading):
        node, obj = catalogue.read(batch)
        rate = rate_column.read(batch)
        for row in np.flatnonzero((rate < 0) | (rate > _MAX_RATE))[:1]:
            fault = "negative" if rate[row] < 0 else "too large"
            raise batch.error(row, f"the rate {rate[row]:g} is {fault}")
        nodes.append(node[rate > 0])
        objects.append(obj[rate > 0])
        rates.append(rate[rate > 0])
    reading.note_skipped(path)
    rows = np.concatenate(nodes), np.concatenate(objects), np.concatenate(rates)
    return Demand(Names(catalogue.names), catalogue.size_bytes, catalogue.origin, *rows)
