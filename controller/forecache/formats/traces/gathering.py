"""Reading the files of a trace, one after another, into one spool."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from forecache.formats.reading import Reading, located
from forecache.formats.traces import layouts, reads
from forecache.formats.traces.catalogue import Catalogue
from forecache.formats.traces.dates import DayOrder
from forecache.formats.traces.entries import Entries
from forecache.formats.traces.inputs import Input
from forecache.formats.traces.recognition import EmptyError
from forecache.formats.traces.rows import RowReader, Rows
from forecache.formats.traces.source import Source
from forecache.formats.traces.spool import EVENT, WRITE, Records, Spool, SpooledTrace, separated
from forecache.model import InputError, Network
from forecache.model.arrays import Ints

_FIRST_REQUESTS = 5


@dataclass(frozen=True)
class FileRead:
    """What was learnt from reading one file of a trace."""

    path: Path
    description: str
    remarks: list[str]
    columns: frozenset[str]
    confirming_flag: (
        str | None
    )  # the flag that would confirm the reading, if the evidence for it is weak


class Gathering:
    """The state of reading a trace: its objects, its entry nodes and its requests so far."""

    def __init__(self, network: Network | None, reading: Reading, order: DayOrder) -> None:
        self._network = network
        self._reading = reading
        self.order = order
        self.catalogue = Catalogue(network)
        self.spool = Spool()  # It holds the writes too, until `finish` takes them out.
        self.writes = Spool(WRITE)
        self.was_in_order = True
        self.has_lifetimes = False
        self.has_zero_lifetimes = False
        self.entries = Entries(network, reading)
        self._repeats = reads.Repeats()
        self.files: list[FileRead] = []
        self.empty_files: list[Path] = []
        self.first_requests: list[dict[str, object]] = []

    def read(self, inputs: Sequence[Input]) -> None:
        """Read these files in order. An empty file is an error only if it is the only one."""
        archived: dict[Path, FileRead] = {}  # the first file of each archive
        for each in inputs:
            archive = each.file.archive
            try:
                read = self._read(each, archived.get(archive) if archive else None)
            except EmptyError:
                if not inputs[1:]:
                    raise
                self.empty_files.append(each.file.path)
                continue
            self.files.append(read)
            if archive:
                archived.setdefault(archive, read)

    def _read(self, given: Input, beside: FileRead | None) -> FileRead:
        """Read one file. If it lies in an archive, it must be laid out as `beside` is."""
        path = given.file.path
        with located(path):
            node = None if given.node is None else self.entries.entry_at(given.node)
        with given.file.open() as file, Source(path, file, layouts.TRACE, self._reading) as source:
            reader = RowReader(source, self.order, self.entries.map)
            if beside and beside.description != reader.description:
                raise InputError(
                    f"{path}: not laid out as {beside.path} is; name the files to read, "
                    f"as in --trace {path}"
                )
            for requests, writes in reader:
                self._add(requests, writes, node)
        remarks = [*reader.remarks(), *reader.warnings()]
        return FileRead(
            path, reader.description, remarks, frozenset(reader.places), reader.confirming_flag
        )

    def _add(self, requests: Rows, writes: Rows | None, entry: int | None) -> None:
        """Add a batch's rows in their order. If `entry` is given, they all enter at that node."""
        if (writes or requests.ttl_s is not None) and self.spool.dtype != EVENT:
            narrow = self.spool
            self.spool = Spool(EVENT)
            for run in narrow.runs():
                self.spool.write(run)
        records, counts = self._requests(requests, entry)
        if writes:
            batch = writes.batch
            node = self.entries.read_writes(batch) if entry is None else entry
            more = self._records(writes, node, self.catalogue.read_writes(batch))
            order = np.argsort(np.append(requests.batch.lines, batch.lines), kind="stable")
            records = np.concatenate([records, more])[order]
            if counts is not None:
                counts = np.append(counts, np.ones(len(more), np.int64))[order]
        if counts is None:
            self.spool.write(records)
            return
        for each, _ in reads.repeated(counts):
            self.spool.write(records[each])

    def _requests(self, rows: Rows, entry: int | None) -> tuple[Records, Ints | None]:
        """Return a record for each row, and how many requests each stands for if not one."""
        batch = rows.batch
        if not len(batch):
            return np.empty(0, self.spool.dtype), None
        node = self.entries.read(batch) if entry is None else np.full(len(batch), entry)
        obj = self.catalogue.read(batch, node, rows.size_bytes)
        for row in range(min(_FIRST_REQUESTS - len(self.first_requests), len(obj))):
            self.first_requests.append(self._shown(rows, row, node, obj))
        counts = self._repeats.counts(batch) if "count" in batch.columns else None
        if counts is not None:
            reads.dropping(batch, counts == 0, "its count is 0", self._reading)
        return self._records(rows, node, obj), counts

    def _records(self, rows: Rows, node: Ints | int, obj: Ints) -> Records:
        records = np.empty(len(obj), self.spool.dtype)
        records["time_s"] = 0 if rows.time_s is None else rows.time_s
        records["node"] = node
        records["obj"] = obj
        if self.spool.dtype == EVENT:
            records["ttl_s"] = np.nan if rows.ttl_s is None else rows.ttl_s
            records["effect"] = rows.effect
            self.has_lifetimes |= not np.isnan(records["ttl_s"]).all()
            self.has_zero_lifetimes |= bool((records["ttl_s"] == 0).any())
        return records

    def finish(self) -> None:
        """Sort the requests by time, and move the writes to a spool of their own."""
        self.was_in_order = self.spool.in_order
        if not self.spool.in_order:
            self.spool = self.spool.sorted()
        if self.spool.dtype == EVENT:
            self.spool, self.writes = separated(self.spool, self.catalogue.written_objects())

    def _shown(self, rows: Rows, row: int, node: Ints, obj: Ints) -> dict[str, object]:
        """Return one request as `forecache check` shows it."""
        cells = {name: column[row] for name, column in rows.batch.columns.items()}
        size = -1 if rows.size_bytes is None else round(rows.size_bytes[row])
        return {
            "file": str(rows.batch.source),
            "line": int(rows.batch.lines[row]),
            "time": None if rows.time_s is None else float(rows.time_s[row]),
            "client": cells.get("client"),
            "node": self._network.names[node[row]] if self._network else cells.get("node"),
            "name": self.catalogue.name(obj[row]),
            "size": None if size < 0 else size,
            "count": cells.get("count"),
        }

    def trace(self) -> SpooledTrace:
        return SpooledTrace(
            self.catalogue.names,
            self.catalogue.size_bytes,
            self.spool,
            self._network is not None,
            self.has_lifetimes,
            self.writes,
        )
