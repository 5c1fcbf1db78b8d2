"""The reader of demand files, whose columns are `node,name,rate[,size]`."""

from pathlib import Path

import numpy as np

from forecache.formats.reading import Reading
from forecache.formats.tables.number_columns import NumberColumn
from forecache.formats.text.compression import open_bytes
from forecache.formats.traces import layouts
from forecache.formats.traces.catalogue import Catalogue
from forecache.formats.traces.dates import DayOrder
from forecache.formats.traces.entries import Entries
from forecache.formats.traces.rows import RowReader
from forecache.formats.traces.source import Source
from forecache.model import Demand, Names, Network

_MAX_RATE = 1e18


def read_demand(
    path: Path | str, network: Network | None, reading: Reading | None = None
) -> Demand:
    """Read the rate at which each node asks for each object. Rows with a rate of 0 are left out.

    `reading` holds the user's choices, and receives a note for each assumption. Raises InputError
    if the file cannot be read.
    """
    path = Path(path)
    reading = reading or Reading()
    catalogue = Catalogue(network)
    entries = Entries(network, reading)
    rate_column = NumberColumn("rate", {"/s": 1})
    nodes = [np.zeros(0, np.int64)]
    objects = [np.zeros(0, np.int64)]
    rates = [np.zeros(0)]
    with open_bytes(path) as file, Source(path, file, layouts.DEMAND, reading) as source:
        reader = RowReader(source, DayOrder(None), entries.map, tables_only=True)
        for rows, _ in reader:
            batch = rows.batch
            node = entries.read(batch) * (network is not None)
            obj = catalogue.read(batch, node, rows.size_bytes)
            rate = rate_column.read(batch)
            for row in np.flatnonzero((rate < 0) | (rate > _MAX_RATE))[:1]:
                fault = "negative" if rate[row] < 0 else "too large"
                raise batch.error(row, f"the rate {rate[row]:g} is {fault}")
            nodes.append(node[rate > 0])
            objects.append(obj[rate > 0])
            rates.append(rate[rate > 0])
    reading.formats[str(path)] = reader.description
    remarks = *reader.remarks(), entries.map_remark(), *entries.remarks, *catalogue.remarks
    for remark in filter(None, (*remarks, catalogue.default_size_remark())):
        reading.note(f"{path}: {remark}")
    reading.note_skipped(path)
    columns = np.concatenate(nodes), np.concatenate(objects), np.concatenate(rates)
    return Demand(Names(catalogue.names), catalogue.size_bytes, catalogue.origin, *columns)
