"""Traces: the requests of one or more files, on a network, in order of time."""

from collections import Counter
from pathlib import Path

import numpy as np

from forecache.formats.reading import Reading
from forecache.formats.text.compression import open_bytes
from forecache.formats.traces import layouts, reads
from forecache.formats.traces.catalogue import Catalogue
from forecache.formats.traces.dates import DayOrder
from forecache.formats.traces.entries import Entries
from forecache.formats.traces.rows import RowReader, Rows
from forecache.formats.traces.source import Source
from forecache.formats.traces.spool import Spool, SpooledTrace
from forecache.model import InputError, Network
from forecache.model.arrays import Ints
from forecache.model.trace import DEFAULT_RATE_PER_S

_FIRST_REQUESTS = 5
_LEAST_REQUESTS = 10  # Fewer say nothing of whether names repeat.


def read_trace(
    path: Path | str, network: Network | None, reading: Reading | None = None
) -> SpooledTrace:
    return gather(path, network, reading or Reading()).trace()


def gather(path: Path | str, network: Network | None, reading: Reading) -> "Gathering":
    skipped, first_skipped = Counter(reading.skipped), list(reading.first_skipped)
    gathering = Gathering(Path(path), network, reading, DayOrder(reading.dates))
    remark = gathering.order.remark()
    if gathering.order.has_changed:
        reading.skipped, reading.first_skipped = skipped, first_skipped
        gathering = Gathering(Path(path), network, reading, DayOrder(gathering.order.order))
    gathering.finish()
    if remark:
        reading.note(remark)
    return gathering


class Gathering:
    def __init__(
        self, path: Path, network: Network | None, reading: Reading, order: DayOrder
    ) -> None:
        self._network, self._reading, self.order = network, reading, order
        self.catalogue, self.entries, self.spool = Catalogue(network), Entries(network), Spool()
        self._repeats = reads.Repeats()
        self._label = str(path)
        self._first_requests: list[dict[str, object]] = []
        with open_bytes(path) as file, Source(path, file, layouts.TRACE, reading) as source:
            self._reader = RowReader(source, order)
            for rows in self._reader:
                self._add(rows)
        reading.formats[str(path)] = self._reader.description

    def _add(self, rows: Rows) -> None:
        node = self.entries.read(batch := rows.batch)
        obj = self.catalogue.read(batch, node, rows.size_bytes)
        time_s = np.zeros(len(obj)) if rows.time_s is None else rows.time_s
        for row in range(min(_FIRST_REQUESTS - len(self._first_requests), len(obj))):
            self._first_requests.append(self._shown(rows, row, node, obj))
        if "count" not in batch.columns:
            self.spool.append(time_s, node, obj)
            return
        counts = self._repeats.counts(batch)
        reads.dropping(batch, counts == 0, "its count is 0", self._reading)
        for each, _ in reads.repeated(counts):
            self.spool.append(time_s[each], node[each], obj[each])

    def _shown(self, rows: Rows, row: int, node: Ints, obj: Ints) -> dict[str, object]:
        cells = {name: column[row] for name, column in rows.batch.columns.items()}
        size = -1 if rows.size_bytes is None else round(rows.size_bytes[row])
        return {
            "line": int(rows.batch.lines[row]),
            "time": None if rows.time_s is None else float(rows.time_s[row]),
            "client": cells.get("client"),
            "node": self._network.names[node[row]] if self._network else cells.get("node"),
            "name": self.catalogue.name(obj[row]),
            "size": None if size < 0 else size,
            "count": cells.get("count"),
        }

    def finish(self) -> None:
        """Say what was assumed. Raises InputError if the result shows a reading to be wrong."""
        reading, label = self._reading, self._label
        if not len(self.spool):
            skips = f", but for {reading.skips} that were skipped" if reading.skipped else ""
            raise InputError(f"{label}: the trace has no requests{skips}")
        for remark in filter(None, self._remarks()):
            reading.note(f"{label}: {remark}")
        reading.note_skipped(label)
        reading.first_requests = self._first_requests
        if not self.spool.in_order:
            reading.note(f"{label}: rows were out of time order, and have been sorted")
            self.spool = self.spool.sorted()

    def _remarks(self) -> list[str | None]:
        return [*self._reader.remarks(), *self._defaults()]

    def _defaults(self) -> list[str | None]:
        timeless = f"it has no times, so {DEFAULT_RATE_PER_S:,} requests a second stands in"
        return [
            None if "time" in self._reader.places else timeless,
            self.catalogue.default_size_remark(),
            *self.entries.remarks,
            *self.catalogue.remarks,
            self.entries.warning(),
            self._repeats_warning(),
        ]

    def _repeats_warning(self) -> str | None:
        objects, requests = len(self.catalogue.origin), len(self.spool)
        if requests < _LEAST_REQUESTS or 1 < objects < requests:
            return None
        fact = "all requests are for one name" if objects == 1 else "no name is asked for twice"
        if self._reader.insist and objects > 1:
            raise InputError(
                f"{self._label}: read as {self._reader.description}, {fact}; choose the objects "
                f"with --column url=HEADING or --format, or confirm with {self._reader.insist}"
            )
        return f"warning: {fact}; if that is wrong, choose the objects with --column url=HEADING"

    def trace(self) -> SpooledTrace:
        names, size_bytes = self.catalogue.names, self.catalogue.size_bytes
        return SpooledTrace(names, size_bytes, self.spool, has_nodes=self._network is not None)
