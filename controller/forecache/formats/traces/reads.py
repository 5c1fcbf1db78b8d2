"""Keeping the rows whose status is a success, and repeating those that have a count."""

import re
from collections.abc import Callable, Iterator, Sequence
from http import HTTPStatus
from itertools import pairwise
from unicodedata import normalize

import numpy as np

from forecache.formats.reading import Reading
from forecache.formats.tables.batch import BATCH_ROWS, Batch
from forecache.formats.tables.headings import heading
from forecache.formats.tables.number_columns import NumberColumn
from forecache.formats.tables.numbers import BLANKS
from forecache.formats.traces import evidence
from forecache.model.arrays import Bools, Ints

MAX_EXPANSION = 1000
"""The most requests that a row may stand for, on average over a trace."""
FREE_REQUESTS = 10_000_000
"""MAX_EXPANSION is not enforced until a trace has more requests than this."""


_PHRASES = {heading(status.phrase): status.value for status in HTTPStatus}
_PHRASES |= dict.fromkeys(("success", "succeeded"), 200)
_PHRASES |= dict.fromkeys(("error", "fail", "failed", "failure"), 500)
_STATUS = re.compile(r"(?:\w+/)?([0-9]{3}(?:\.0)?|0|-1|[1-5]\.[0-9]+[eE]\+0?2)(?: .*)?")


def are_statuses(values: Sequence[str]) -> bool:
    return evidence.most(values, lambda status: 100 <= (code_of(status) or 0) < 600)


def are_counts(values: Sequence[str]) -> bool:
    """Say whether a column holds counts: whole numbers that do not just number the rows."""
    if not evidence.most(values, re.compile(r"[0-9]{1,9}(\.0)?").fullmatch, 1):
        return False
    return not is_counter(values)


def is_counter(values: Sequence[str]) -> bool:
    """Say whether a column of numbers goes up by one from each row to the next."""
    counts = [float(value) for value in evidence.filled(values)]
    return len(counts) >= 5 and all(later == earlier + 1 for earlier, later in pairwise(counts))


def successful(batch: Batch, reading: Reading) -> Batch:
    """Return the requests whose status is 2xx or 304, and count the others as skipped."""
    return skipping(batch, "status", _why_failed, reading)


def took_effect(batch: Batch) -> Bools:
    """Say for each row whether a write with its status succeeded. A redirect is a success."""
    if "status" not in batch.columns:
        return np.ones(len(batch), bool)
    statuses, places = batch.columns["status"].distinct()
    return np.array([200 <= (code_of(s) or 200) < 400 and s != "0" for s in statuses])[places]


def code_of(status: str) -> int | None:
    """Return the HTTP status in a cell such as `200`, `TCP_HIT/200` or `Not Found`, or None."""
    match = _STATUS.fullmatch(normalize("NFKC", status))
    return round(float(match[1])) if match else _PHRASES.get(heading(status))


def _why_failed(status: str) -> str | None:
    """Return the reason to skip a row with this status, or None to keep the row."""
    if (code := code_of(status)) is None:
        return None if status.casefold() in BLANKS else "its status is no code"
    return None if code // 100 == 2 or code == 304 else "an error or a redirect"


def skipping(
    batch: Batch, column: str, why_not: Callable[[str], str | None], reading: Reading
) -> Batch:
    """Return the rows for whose value in `column` the function `why_not` returns None."""
    if column not in batch.columns:
        return batch
    cells = batch.columns[column].text
    values = [*cells.head(1), *cells.filter(cells != cells[0]).unique()] if len(cells) else []
    reasons = {value: why_not(value) for value in values}
    for reason in sorted(filter(None, set(reasons.values()))):
        values = [value for value in reasons if reasons[value] == reason]
        batch = dropping(
            batch, batch.columns[column].text.is_in(values).to_numpy(), reason, reading
        )
    return batch


def dropping(batch: Batch, is_dropped: Bools, reason: str, reading: Reading) -> Batch:
    """Return the batch without the marked rows, and count those as skipped for this reason."""
    if not len(rows := np.flatnonzero(is_dropped)):
        return batch
    shown = [batch.columns[c] for c in ("method", "url", "name", "status") if c in batch.columns]

    def text(which: int) -> str:
        return " ".join(cells[int(rows[which])] for cells in shown)

    reading.skip_all(batch.source, batch.lines[rows], reason, text)
    return batch.where(~is_dropped)


class Repeats:
    """A parser for the column that says how many requests each row stands for."""

    def __init__(self) -> None:
        self._rows = self._requests = 0
        self._column = NumberColumn("count", blank=1)

    def counts(self, batch: Batch) -> Ints:
        """Return each row's count. Raises InputError if one is bad, or their sum is too large."""
        counts = self._column.read(batch)
        for row in np.flatnonzero((counts < 0) | (counts != np.floor(counts)))[:1]:
            raise batch.error(row, f"the count {counts[row]:g} is not a whole number of requests")
        self._rows += len(counts)
        self._requests += counts.sum()
        if self._requests > max(MAX_EXPANSION * self._rows, FREE_REQUESTS):
            raise batch.error(
                int(counts.argmax()),
                f"the counts come to over {MAX_EXPANSION:,} requests a row; "
                "--column count=none takes each row once",
            )
        return counts.astype(np.int64)


def repeated(counts: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Expand rows into `counts` requests each, and yield the requests in batches.

    Each batch is two arrays: the row of each request, and the request's index within that row.
    """
    ends = np.cumsum(counts)
    for start in range(0, int(counts.sum()), 8 * BATCH_ROWS):
        requests = np.arange(start, min(start + 8 * BATCH_ROWS, ends[-1]))
        rows = np.searchsorted(ends, requests, "right")
        yield rows, requests - (ends[rows] - counts[rows])
