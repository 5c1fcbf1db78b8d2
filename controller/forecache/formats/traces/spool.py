"""Keeping a trace in a temporary file, so that its length does not cost memory."""

import os
import tempfile
import threading
import weakref
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from forecache.errors import RunError
from forecache.formats.traces.operations import Effect
from forecache.model.arrays import Ints
from forecache.model.trace import Trace, Writes

_REQUEST = [("time_s", "f8"), ("node", "i4"), ("obj", "i4")]
REQUEST = np.dtype(_REQUEST)
"""The record of a request in a trace that has no lifetimes or writes."""
EVENT = np.dtype([*_REQUEST, ("ttl_s", "f8"), ("effect", "i1")])
"""The record of a request or a write in any other trace."""
WRITE = np.dtype([*EVENT.descr, ("before", "i8")])
"""The record of a write once it is apart from the requests, with the index of the next request."""
_RUN_RECORDS = 1 << 20  # sorted in memory at once

Records = NDArray[Any]


class Spool:
    """A list of records of one type, kept in a temporary file."""

    def __init__(self, dtype: np.dtype[Any] = REQUEST) -> None:
        self.dtype = dtype
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._position = threading.Lock()  # A Dask worker's threads share one trace.
        self._length = 0
        self._latest = -np.inf
        self.in_order = True

    def __len__(self) -> int:
        return self._length

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self.read(0, len(self)),)

    def write(self, records: Records) -> None:
        """Append records. Records of a narrower type are widened."""
        records = widened(records, self.dtype)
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
        records = np.empty(count, self.dtype)
        with self._position:
            self._file.seek(start * self.dtype.itemsize)
            self._file.readinto(records.view(np.uint8).data)
        return records

    def runs(self) -> Iterator[Records]:
        """Yield all the records, in pieces that fit in memory."""
        for start in range(0, len(self), _RUN_RECORDS):
            yield self.read(start, start + _RUN_RECORDS)

    def sorted(self) -> "Spool":
        """Return a new spool that is sorted by time. Requests with equal times keep their order.

        This is an external merge sort: runs that fit in memory are sorted, and then merged.
        """
        runs = Spool(self.dtype)
        merged = Spool(self.dtype)
        for records in self.runs():
            runs.write(_by_time(records))
        for records in _merge(runs):
            merged.write(records)
        return merged


def _restored(records: Records) -> Spool:
    spool = Spool(records.dtype)
    spool.write(records)
    return spool


def widened(records: Records, dtype: np.dtype[Any]) -> Records:
    """Return records as a type with more fields. A new lifetime is NaN, and other fields are 0."""
    if records.dtype == dtype:
        return records
    wide = np.zeros(len(records), dtype)
    wide["ttl_s"] = np.nan
    for name in records.dtype.names or ():
        wide[name] = records[name]
    return wide


def separated(events: Spool, written_objects: Ints) -> tuple[Spool, Spool]:
    """Split sorted events into a spool of requests and a spool of writes.

    `written_objects` gives the object for each write's provisional number. A write is dropped if
    that is -1, which means that its object is never read.
    """
    requests = Spool(EVENT)
    writes = Spool(WRITE)
    for records in events.runs():
        is_read = records["effect"] == Effect.READ
        found = widened(records[~is_read], WRITE)
        found["before"] = len(requests) + np.cumsum(is_read)[~is_read]
        found["obj"] = written_objects[found["obj"]]
        writes.write(found[found["obj"] >= 0])
        requests.write(records[is_read])
    return requests, writes


def writes_among(writes: Spool, start: int, stop: int) -> Records:
    """Return the writes that lie among the requests from `start` up to `stop`."""

    def first_at(request: int) -> int:
        everyone = range(len(writes))
        return bisect_left(everyone, request, key=lambda at: writes.read(at, at + 1)["before"][0])

    return writes.read(first_at(start), first_at(stop))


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


@dataclass(frozen=True, eq=False)
class SpooledTrace:
    """A trace whose requests stay on the disk until `between` reads some of them."""

    names: tuple[str, ...]
    size_bytes: Ints
    _requests: Spool
    _has_nodes: bool = True  # If not, every request enters at node 0.
    _has_lifetimes: bool = False
    _writes: Spool | None = None

    def __len__(self) -> int:
        return len(self._requests)

    def between(self, start: int, stop: int) -> Trace:
        """Return the requests from `start` up to `stop`, with the writes among them."""
        records = self._requests.read(start, stop)
        return Trace(
            self.names,
            self.size_bytes,
            self._nodes(records),
            records["obj"].astype(np.int64),
            records["time_s"],
            ttl_s=records["ttl_s"].copy() if self._has_lifetimes else None,
            writes=self._writes_between(start, min(stop, len(self))),
        )

    def _nodes(self, records: Records) -> Ints:
        if self._has_nodes:
            return records["node"].astype(np.int64)
        return np.zeros(len(records), np.int64)

    def _writes_between(self, start: int, stop: int) -> Writes | None:
        if not self._writes:
            return None
        records = writes_among(self._writes, start, stop)
        return Writes(
            before=records["before"] - start,
            node=self._nodes(records),
            obj=records["obj"].astype(np.int64),
            is_stored=records["effect"] == Effect.STORE,
            ttl_s=records["ttl_s"].copy(),
            time_s=records["time_s"].copy(),
        )
