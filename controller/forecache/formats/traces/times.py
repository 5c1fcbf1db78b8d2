"""The time column of a trace: seconds, or dates in their usual spellings."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
from dateutil import parser

from forecache.errors import quoted
from forecache.formats.tables.batch import Batch
from forecache.formats.tables.number_columns import NumberColumn
from forecache.model.arrays import Floats

_UNITS = {"us": 1e-6, "ms": 1e-3, "s": 1, "sec": 1, "min": 60, "h": 3600}
_LOOKS_LIKE_DATE = re.compile(
    r"\d[:/-]\d|^\d{1,2}\.\d{1,2}\.\d{2}(\d\d)?\b|[a-z]{3}.*\d", re.IGNORECASE
)
_TWO_WAY = re.compile(r"(\d{1,2})([/.-])(\d{1,2})\2\d{2}")
_CLOCK = re.compile(r"\d\d?:\d\d")
_LOG_COLON = re.compile(r"(?<=/\d{4}):")
_EPOCH = datetime(1970, 1, 1)


class TimeColumn:
    """Reads times, batch after batch, as seconds. A time without a zone is taken as UTC."""

    def __init__(self) -> None:
        self._numbers = NumberColumn("time", _UNITS)
        self._dates: bool | None = None
        self._day_first: bool | None = None

    def read(self, batch: Batch) -> Floats:
        cells = batch.columns["time"]
        if "day" in batch.columns and _CLOCK.match(cells[0]):  # The date has a column of its own.
            cells = batch.columns["day"].joined(cells)
            batch = replace(batch, columns={"time": cells})
        if self._dates is None:
            self._dates = bool(_LOOKS_LIKE_DATE.search(cells[0]))
        if not self._dates:
            return self._numbers.read(batch)
        distinct, places = cells.distinct()
        if self._day_first is None:
            self._day_first = _day_first(batch, distinct)
        seconds = []
        for cell in distinct:
            try:
                seconds.append(self._seconds(cell))
            except (ValueError, OverflowError):
                raise batch.error(
                    cells.index(cell), f"the time {quoted(cell)} is not a date"
                ) from None
        return np.array(seconds)[places]

    def _seconds(self, cell: str) -> float:
        try:
            moment = datetime.fromisoformat(cell)
        except ValueError:
            day_first = bool(self._day_first and _TWO_WAY.match(cell))
            with warnings.catch_warnings(action="ignore"):  # about names of zones
                text = _LOG_COLON.sub(" ", cell.strip("[]"))
                moment = parser.parse(text, default=_EPOCH, dayfirst=day_first)
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _day_first(batch: Batch, cells: Sequence[str]) -> bool | None:
    """Whether 01/02/2024 is in February. None while the choice cannot change the order."""
    matches = [match for cell in cells if (match := _TWO_WAY.match(cell))]
    days = [(int(match[1]), int(match[3])) for match in matches]
    if any(first > 12 for first, _ in days) or any(match[2] == "." for match in matches):
        return True
    if any(second > 12 for _, second in days):
        return False
    if len({first for first, _ in days}) > 1 and len({second for _, second in days}) > 1:
        cell = matches[0].string
        raise batch.error(
            batch.columns["time"].index(cell),
            f"the date {quoted(cell)} could be day first or month first; write year-month-day",
        )
    return None
