"""Keeping a trace in a temporary file, so that its length does not cost memory."""

import os
import tempfile
import threading
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from forecache.errors import RunError
from forecache.model import Trace
from forecache.model.arrays import Floats, Ints

_RECORD = np.dtype([("time_s", "f8"), ("node", "i4"), ("obj", "i4")])
_RUN_RECORDS = 1 << 20  # sorted in memory at once

Records = NDArray[Any]


class Spool:
    """A list of requests in a temporary file, as records of a fixed size."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._position = threading.Lock()  # A Dask worker's threads share one trace.
        self._length = 0
        self._latest = -np.inf
        self.in_order = True

    def __len__(self) -> int:
        return self._length

    def append(self, time_s: Floats, node: Ints, obj: Ints) -> None:
        records = np.empty(len(obj), _RECORD)
        records["time_s"] = time_s
        records["node"] = node
        records["obj"] = obj
        self.write(records)

    def write(self, records: Records) -> None:
        times = np.append(self._latest, records["time_s"])
        self.in_order &= bool((times[1:] >= times[:-1]).all())
        self._length += len(records)
        self._latest = times[-1]
        try:
            with self._position:
                self._file.seek(0, os.SEEK_END)
                self._file.write(np.ascontiguousarray(records).data)
                self._file.flush()
        except OSError as error:
            raise RunError(f"cannot keep the trace in {tempfile.gettempdir()}: {error}") from None

    def read(self, start: int, stop: int) -> Records:
        count = max(min(stop, self._length) - start, 0)
        records = np.empty(count, _RECORD)
        with self._position:
            self._file.seek(start * _RECORD.itemsize)
            self._file.readinto(records.view(np.uint8).data)
        return records

    def sorted(self) -> "Spool":
        """Return a new spool that is sorted by time. Requests with equal times keep their order.

        This is an external merge sort: runs that fit in memory are sorted, and then merged.
        """
        runs = Spool()
        merged = Spool()
        for start in range(0, len(self), _RUN_RECORDS):
            runs.write(_by_time(self.read(start, start + _RUN_RECORDS)))
        for records in _merge(runs):
            merged.write(records)
        return merged


def _by_time(records: Records) -> Records:
    return records[np.argsort(records["time_s"], kind="stable")]


def _merge(runs: Spool) -> Iterator[Records]:
    """Merge the sorted runs that follow each other in a spool, and yield the records in order."""
    at = list(range(0, len(runs), _RUN_RECORDS))
    ends = [*at[1:], len(runs)]
    window = max(_RUN_RECORDS // max(len(at), 1), 1)
    while live := [run for run in range(len(at)) if at[run] < ends[run]]:
        heads = {run: runs.read(at[run], min(at[run] + window, ends[run])) for run in live}
        # Nothing unread can come before the end of the window that ends first.
        until, first = min((head["time_s"][-1], run) for run, head in heads.items())
        ready = []
        for run, head in heads.items():
            count = np.searchsorted(head["time_s"], until, "right" if run <= first else "left")
            ready.append(head[:count])
            at[run] += int(count)
        yield _by_time(np.concatenate(ready))


class SpooledTrace:
    """A trace whose requests stay on the disk until `between` reads some of them."""

    def __init__(
        self, names: tuple[str, ...], size_bytes: Ints, spool: Spool, has_nodes: bool = True
    ) -> None:
        """Wrap a spool. If `has_nodes` is false, every request enters at node 0."""
        self.names = names
        self.size_bytes = size_bytes
        self._spool = spool
        self._has_nodes = has_nodes

    def __len__(self) -> int:
        return len(self._spool)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self.names, self.size_bytes, self._records(0, len(self)))

    def _records(self, start: int, stop: int) -> Records:
        records = self._spool.read(start, stop)
        if not self._has_nodes:
            records["node"] = 0
        return records

    def between(self, start: int, stop: int) -> Trace:
        records = self._records(start, stop)
        node, obj = (records[column].astype(np.int64) for column in ("node", "obj"))
        return Trace(self.names, self.size_bytes, node, obj, records["time_s"])


def _restored(names: tuple[str, ...], size_bytes: Ints, records: Records) -> SpooledTrace:
    spool = Spool()
    spool.write(records)
    return SpooledTrace(names, size_bytes, spool)
