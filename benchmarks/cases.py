"""Tables of cases for the benchmarks on real traces.

A table is a CSV file with the columns `case`, `network`, `trace` and `cache`, as the reference
folder's reference/rivals.csv has. A file's name is looked for beside the table, and then in the
`data` folder beside the table's own.
"""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import forecache
from forecache.model import Names, Network, Trace


@dataclass(frozen=True)
class Case:
    name: str
    network: str
    trace: Path
    cache: str

    def load(self, requests: int | None = None) -> tuple[Network, Trace]:
        """Return the network, and the trace's first requests with only their own objects."""
        network = forecache.load_network(self.network, cache=self.cache)
        whole = forecache.load_trace(self.trace, network)
        part = whole.between(0, requests or len(whole))
        objects, obj = np.unique(part.obj, return_inverse=True)
        names = Names(part.names[each] for each in objects)
        return network, Trace(names, part.size_bytes[objects], part.node, obj, part.time_s)


def read_cases(table: Path) -> list[Case]:
    def found(name: str) -> str:
        places = table.parent / name, table.parent.parent / "data" / name
        return str(next((place for place in places if place.exists()), name))

    with table.open() as file:
        return [
            Case(row["case"], found(row["network"]), Path(found(row["trace"])), row["cache"])
            for row in csv.DictReader(file)
        ]
