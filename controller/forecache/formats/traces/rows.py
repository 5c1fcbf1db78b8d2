"""Reading the requests of one file, batch by batch."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from forecache.formats.reading import located
from forecache.formats.tables.batch import Batch
from forecache.formats.tables.headings import unit_in
from forecache.formats.tables.number_columns import SizeColumn
from forecache.formats.traces import columns, reads, urls
from forecache.formats.traces.client_map import ClientMap
from forecache.formats.traces.dates import DayOrder
from forecache.formats.traces.entries import address_of
from forecache.formats.traces.kinds.base import Fit
from forecache.formats.traces.recognition import recognise
from forecache.formats.traces.source import Source
from forecache.formats.traces.times import PER_SECOND, TimeColumn
from forecache.model.arrays import Floats
from forecache_proto.units import BYTE_UNITS


@dataclass(frozen=True)
class Rows:
    """A batch of requests, with their times and sizes parsed."""

    batch: Batch  # with a name or a url, and perhaps a node or a client, and a count or a rate
    time_s: Floats | None
    size_bytes: Floats | None  # -1 where a row gives none


class RowReader:
    """An iterator over the requests of one file.

    Creating it recognises the file's format and decides what each column means. Iterating over it
    yields the successful reads as `Rows`.
    """

    def __init__(
        self, source: Source, order: DayOrder, clients: ClientMap | None, tables_only: bool = False
    ) -> None:
        self._reading = reading = source.reading
        kind, fit = recognise(source, tables_only)
        self.table = table = kind.open(source)
        with located(source.path, table.header_line):
            self.places = places = columns.choose(table, source.layout, reading)
        if clients and reading.columns.keys().isdisjoint(("client", "node")):
            columns.follow_labels(
                table, places, lambda cells: clients.covers(list(map(address_of, cells)))
            )
        headings = {name: table.headings[at] for name, at in places.items()}
        # If the evidence is weak and no name repeats, the user must confirm with this flag.
        self.insist: str | None = None
        if columns.is_vague(table, places, reading):
            self.insist = f"--column url={table.label(places['url'])}"
        elif fit == Fit.SHAPE and not kind.has_headings:
            self.insist = f"--format {kind.names[0]}"
        self._reads = reads.wanted(headings.get("method", ""), reading)
        self._sizes = SizeColumn(BYTE_UNITS.get(unit_in(headings.get("size", "")) or "", 1))
        self._times = None
        if "time" in places:
            stated = unit_in(headings["time"])
            unit = (
                reading.time_unit or table.time_unit or (stated if stated in PER_SECOND else None)
            )
            order = DayOrder(table.dates) if table.dates and not reading.dates else order
            self._times = TimeColumn(table.examples[places["time"]], unit, order, table.is_log)

    @property
    def description(self) -> str:
        return f"{self.table.title}: {columns.describe(self.table, self.places)}"

    def remarks(self) -> Iterator[str]:
        """Yield a note for each assumption. Call this after the file has been read."""
        yield f"read as {self.description}"
        if unused := list(columns.look_alikes(self.table, self.places)):
            more = f" and {len(unused) - 30:,} more" if unused[30:] else ""
            by_value = (
                ", with --reads for its values" if any("method?" in u for u in unused) else ""
            )
            listed = ", ".join(unused[:30]) + more
            yield f"did not use {listed}; --column WHICH=HEADING takes one{by_value}"
        if self._times and self._times.remark:
            yield self._times.remark

    def __iter__(self) -> Iterator[Rows]:
        reading = self._reading
        for batch in self.table.batches(self.places):
            batch = urls.split_requests(batch)
            if self.table.is_log:
                objects = batch.columns["url" if "url" in batch.columns else "name"].text
                is_blank = ((objects == "") | (objects == "-")).to_numpy()
                batch = reads.dropping(batch, is_blank, "it names no URL", reading)
            if not len(batch := reads.successful(batch, self._reads, reading)):
                continue
            time_s = self._times.read(batch) if self._times else None
            if time_s is not None and (is_bad := np.isnan(time_s)).any():
                batch = reads.dropping(batch, is_bad, "its time is not a date", reading)
                time_s = time_s[~is_bad]
            batch = urls.true_clients(urls.whole_urls(batch, reading.query != "drop"))
            if len(batch):
                yield Rows(batch, time_s, self._size_bytes(batch))

    def _size_bytes(self, batch: Batch) -> Floats | None:
        """Return each row's size, or -1 where the row does not tell the object's size.

        A reply of "not modified" has no body, and a cache's trace gives a miss the size 0.
        """
        if "size" not in batch.columns:
            return None
        sizes = self._sizes.read(batch)
        if not batch.columns.keys().isdisjoint(("method", "status")):
            sizes[sizes == 0] = -1
        if "status" in batch.columns:
            sizes[(batch.columns["status"].text == "304").to_numpy()] = -1
        return sizes
