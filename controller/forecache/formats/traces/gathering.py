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
from forecache.formats.traces.spool import Spool, SpooledTrace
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
    insist: str | None  # the flag that would confirm the reading, if the evidence for it is weak


class Gathering:
    """The state of reading a trace: its objects, its entry nodes and its requests so far."""

    def __init__(self, network: Network | None, reading: Reading, order: DayOrder) -> None:
        self._network = network
        self._reading = reading
        self.order = order
        self.catalogue = Catalogue(network)
        self.spool = Spool()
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
        """Read one file. `beside` is an earlier file of the same archive, whose layout it must
        share.
        """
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
            for rows in reader:
                self._add(rows, node)
        columns = frozenset(reader.places)
        return FileRead(path, reader.description, list(reader.remarks()), columns, reader.insist)

    def _add(self, rows: Rows, entry: int | None) -> None:
        """Add a batch of requests. If `entry` is given, they all enter at that node."""
        batch = rows.batch
        node = self.entries.read(batch) if entry is None else np.full(len(batch), entry)
        obj = self.catalogue.read(batch, node, rows.size_bytes)
        time_s = np.zeros(len(obj)) if rows.time_s is None else rows.time_s
        for row in range(min(_FIRST_REQUESTS - len(self.first_requests), len(obj))):
            self.first_requests.append(self._shown(rows, row, node, obj))
        if "count" not in batch.columns:
            self.spool.append(time_s, node, obj)
            return
        counts = self._repeats.counts(batch)
        reads.dropping(batch, counts == 0, "its count is 0", self._reading)
        for each, _ in reads.repeated(counts):
            self.spool.append(time_s[each], node[each], obj[each])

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
        names = self.catalogue.names
        size_bytes = self.catalogue.size_bytes
        return SpooledTrace(names, size_bytes, self.spool, has_nodes=self._network is not None)
