"""Reading the requests of one file, batch by batch."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from forecache.errors import InputError, unknown
from forecache.formats.reading import located
from forecache.formats.tables.batch import Batch
from forecache.formats.tables.headings import heading, unit_in
from forecache.formats.tables.number_columns import SizeColumn
from forecache.formats.traces import columns, parts, reads, urls
from forecache.formats.traces.client_map import ClientMap
from forecache.formats.traces.dates import DayOrder
from forecache.formats.traces.entries import address_of
from forecache.formats.traces.kinds.base import Fit
from forecache.formats.traces.lifetimes import LifetimeColumn
from forecache.formats.traces.operations import Effect, Operations
from forecache.formats.traces.recognition import recognise
from forecache.formats.traces.source import Source
from forecache.formats.traces.times import PER_SECOND, SUFFIXES, TimeColumn
from forecache.model.arrays import Bools, Floats, Ints
from forecache_proto.units import BYTE_UNITS

_SECTOR_BYTES = 512


@dataclass(frozen=True)
class Rows:
    """A batch of requests or of writes, with their numbers parsed."""

    batch: Batch  # with a name or a url, and perhaps a node or a client, and a count or a rate
    effect: Ints  # the `Effect` of each row
    time_s: Floats | None
    ttl_s: Floats | None
    size_bytes: Floats | None = None  # -1 where a row gives none

    def where(self, is_kept: Bools) -> "Rows":
        """Return the rows for which `is_kept` is true, without their sizes."""
        if is_kept.all():
            return replace(self, size_bytes=None)
        return self.with_rows(self.batch.where(is_kept), is_kept)

    def with_rows(self, batch: Batch, index: Bools | Ints) -> "Rows":
        """Return the rows of `batch`, with the effects, times and lifetimes at `index` in these."""
        return Rows(
            batch,
            self.effect[index],
            None if self.time_s is None else self.time_s[index],
            None if self.ttl_s is None else self.ttl_s[index],
        )


class RowReader:
    """An iterator over the requests of one file.

    Creating it recognises the file's format and decides what each column means. Iterating over it
    yields pairs of `Rows`: the successful reads of a batch, and its successful writes or None.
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
            columns.choose_mapped_client(
                table, places, lambda cells: clients.covers(list(map(address_of, cells)))
            )
        headings = {name: table.headings[at] for name, at in places.items()}
        # If the evidence is weak and no name repeats, the user must confirm with this flag.
        self.confirming_flag: str | None = None
        if columns.is_vague(table, places, reading):
            self.confirming_flag = f"--column url={table.label(places['url'])}"
        elif fit == Fit.SHAPE and not kind.has_headings:
            self.confirming_flag = f"--format {kind.names[0]}"
        self._operations = Operations(table, places.get("method"), reading)
        self._lifetimes = self._lifetime_column() if "ttl" in places else None
        self._size_remark: str | None = None
        self._list_remark: str | None = None
        self._sizes = SizeColumn(self._size_unit_bytes() if "size" in places else 1)
        self._times = None
        if "time" in places:
            stated = unit_in(headings["time"])
            unit = (
                reading.time_unit or table.time_unit or (stated if stated in PER_SECOND else None)
            )
            order = DayOrder(table.dates) if table.dates and not reading.dates else order
            examples = table.examples[places["time"]]
            self._times = TimeColumn(headings["time"], examples, unit, order, table.is_log)

    def _unit(self, column: str, units: Mapping[str, float]) -> str | None:
        """Return a column's unit: the one after a colon in --column, or the one in its heading."""
        title = self.table.headings[self.places[column]]
        choice = self._reading.columns.get(column, title)
        if choice == title or ":" not in choice:
            return unit if (unit := unit_in(title)) in units else None
        if (unit := choice.rpartition(":")[2].casefold()) not in units:
            raise InputError(f"--column {column}: {unknown('unit', unit, units)}")
        return unit

    def _size_unit_bytes(self) -> int:
        """Return the bytes in one unit of the sizes. Block traces often count sectors."""
        units: dict[str, int] = BYTE_UNITS | {"sectors": _SECTOR_BYTES}
        if unit := self._unit("size", units):
            return units[unit]
        size = self.places["size"]
        objects = self.table.headings[self.places.get("url", size)]
        sizes = [int(cell) for cell in self.table.examples[size] if re.fullmatch(r"\d{1,9}", cell)]
        # A device moves whole sectors, so smaller numbers cannot be bytes.
        are_too_small = 2 * sum(0 < each < _SECTOR_BYTES for each in sizes) > len(sizes)
        if "sector" in self.table.headings[size].casefold() or (
            are_too_small and re.fullmatch(parts.BLOCK_ADDRESS, heading(objects))
        ):
            self._size_remark = (
                f"sizes are taken as sectors of {_SECTOR_BYTES} bytes "
                f"(--column size={self.table.label(size)}:bytes takes them as they are)"
            )
            return _SECTOR_BYTES
        return 1

    def _lifetime_column(self) -> LifetimeColumn:
        headings = {name: self.table.headings[at] for name, at in self.places.items()}
        methods = self.table.examples[self.places["method"]] if "method" in self.places else ()
        has_keys = "key" in headings.get("url", "").casefold()
        is_key_value = has_keys or self._operations.are_of_a_key_value_store(methods)
        is_http = re.search("(?i)age|control", headings["ttl"])
        unit_s = SUFFIXES[self._unit("ttl", SUFFIXES) or "s"]
        return LifetimeColumn(unit_s, is_key_value and not is_http, self.table.is_log)

    @property
    def description(self) -> str:
        return f"{self.table.title}: {columns.describe(self.table, self.places)}"

    def remarks(self) -> Iterator[str]:
        """Yield a note for each assumption. Call this after the file has been read."""
        yield f"read as {self.description}"
        remarks = [columns.unused_remark(self.table, self.places)]
        remarks += self._size_remark, self._list_remark
        remarks += (column.remark for column in (self._times, self._lifetimes) if column)
        yield from filter(None, remarks)

    def warnings(self) -> Iterator[str]:
        """Yield a warning for each kind of write or lifetime that the file has but is not used."""
        causes = [self._operations.unused_writes(self.table.is_log)]
        causes += columns.unused_expiry(self.table, self.places)
        for cause in filter(None, causes):
            yield f"warning: the hit rate may be overstated, since {cause}"

    def __iter__(self) -> Iterator[tuple[Rows, Rows | None]]:
        for batch in self.table.batches(self.places):
            rows = self._parsed(self._successful(urls.split_requests(batch)))
            is_read = rows.effect == Effect.READ
            requests = rows.where(is_read)
            requests = replace(requests, size_bytes=self._size_bytes(requests.batch))
            if len(rows.batch):
                yield requests, None if is_read.all() else rows.where(~is_read)

    def _successful(self, batch: Batch) -> Rows:
        """Return the reads and the writes that succeeded.

        Every row that is not a request is counted as skipped. That includes the writes which are
        returned, so that requests and skipped rows add up to the rows of the file.
        """
        reading = self._reading
        if self.table.is_log:
            objects = batch.columns["url" if "url" in batch.columns else "name"].text
            is_blank = ((objects == "") | (objects == "-")).to_numpy()
            batch = reads.dropping(batch, is_blank, "it names no URL", reading)
        rows = Rows(batch, self._operations.effects(batch), None, None)
        requests = reads.skipping(batch, "method", self._operations.why_no_request, reading)
        requests = reads.successful(requests, reading)
        is_write = (rows.effect == Effect.STORE) | (rows.effect == Effect.REMOVE)
        if not is_write.any():
            return Rows(requests, np.full(len(requests), Effect.READ), None, None)
        is_request = np.isin(batch.lines, requests.lines)
        return rows.where(is_request | (is_write & reads.took_effect(batch)))

    def _parsed(self, rows: Rows) -> Rows:
        """Return the rows with their times, lifetimes, whole URLs and true clients."""
        if not len(rows.batch):
            return rows
        if self._times:
            time_s = self._times.read(rows.batch)
            is_bad = np.isnan(time_s)
            is_bad_request = is_bad & (rows.effect == Effect.READ)
            reads.dropping(rows.batch, is_bad_request, "its time is not a date", self._reading)
            rows = replace(rows, time_s=time_s).where(~is_bad)
        if self._lifetimes:
            ttl_s = self._lifetimes.seconds(rows.batch, rows.effect == Effect.STORE)
            rows = replace(rows, ttl_s=ttl_s)
        if lists := parts.listed(rows.batch):
            self._list_remark = "rows list several objects, and each of those is a request"
            batch, index = lists
            rows = rows.with_rows(batch, index)
        batch = urls.whole_urls(parts.joined(rows.batch), self._reading.query != "drop")
        return replace(rows, batch=urls.true_clients(batch))

    def _size_bytes(self, batch: Batch) -> Floats | None:
        """Return each row's size, or -1 where the row does not tell the object's size.

        A reply of "not modified" has no body. A trace that records methods or statuses comes from a
        server or a cache, which logs a size of 0 when it does not have the object.
        """
        if "size" not in batch.columns or not len(batch):
            return None
        sizes = self._sizes.read(batch)
        if not batch.columns.keys().isdisjoint(("method", "status")):
            sizes[sizes == 0] = -1
        if "status" in batch.columns:
            sizes[(batch.columns["status"].text == "304").to_numpy()] = -1
        return sizes
