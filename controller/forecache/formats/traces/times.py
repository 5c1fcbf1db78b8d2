"""Parsing the time column of a trace, which holds dates, or numbers in some unit."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from forecache.errors import quoted
from forecache.formats.reading import place
from forecache.formats.tables.batch import Batch
from forecache.formats.tables.number_columns import NumberColumn
from forecache.formats.traces import evidence
from forecache.formats.traces.dates import DayOrder, seconds_of
from forecache.model.arrays import Floats

PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_UNIT_NAMES = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
SUFFIXES = {"us": 1e-6, "ms": 1e-3, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}
"""The seconds in each unit that may follow a number."""
_YEAR_1990_S = 631e6
_YEAR_2100_S = 4102e6
_WINDOWS_EPOCH_S = 11_644_473_600  # Windows counts time from 1601.
_WINDOWS_TICKS_PER_S = 1e7
_DAY_S = 86_400
_LOOKS_LIKE_DATE = re.compile(
    r"(?i)\d[:/-]\d|^\d{1,2}\.\d{1,2}\.\d{2}(\d\d)?\b|[a-z]{3}.*\d"
    r"|^(19|20)\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d[0-5]\d$"
)
_FULL_DATE = re.compile(r"\[?(\d{4}-\d\d-\d\d|\d\d?/\w{1,3}/\d{4})")
_NUMBER = re.compile(r"[0-9]{1,20}(\.[0-9]*)?")


def is_clock(cell: str) -> bool:
    """Say whether a cell is a time of day with no date, such as `09:30:00`."""
    return bool(re.match(r"\d\d?:\d\d(?!:\d\d:)", cell))


def is_since_1970(seconds: float) -> bool:
    """Say whether a number of seconds since 1970 is a plausible date for a trace."""
    return _YEAR_1990_S <= seconds < _YEAR_2100_S


def _unit_since_1970(number: float) -> str | None:
    return next((unit for unit, per_s in PER_SECOND.items() if is_since_1970(number / per_s)), None)


def is_moment(cell: str) -> bool:
    """Say whether a cell is a date, or a number that is a plausible date in some unit."""
    return bool(
        _FULL_DATE.match(cell) or (_NUMBER.fullmatch(cell) and _unit_since_1970(float(cell)))
    )


def are_times(values: Sequence[str]) -> bool:
    """Say whether a column holds dates, or numbers that mostly rise, as durations do not."""
    if evidence.most(values, lambda cell: is_moment(cell) or _LOOKS_LIKE_DATE.search(cell)):
        return True
    numbers = [float(cell) for cell in values if _NUMBER.fullmatch(cell)]
    steps = [later - earlier for earlier, later in pairwise(numbers)]
    return 5 * sum(step < 0 for step in steps) < sum(step > 0 for step in steps)


class TimeColumn:
    """A parser that turns one file's times into seconds, batch after batch."""

    def __init__(
        self, examples: Sequence[str], unit: str | None, order: DayOrder, is_log: bool
    ) -> None:
        """Decide from the first values whether the column holds dates or numbers.

        If `unit` is None, it is guessed from the size of the numbers. In a log, a time that cannot
        be read becomes NaN. Elsewhere it is an error.
        """
        self._numbers = NumberColumn("time", SUFFIXES, math.nan if is_log else None)
        self._are_dates = evidence.most(examples, _LOOKS_LIKE_DATE.search) and not (
            unit and evidence.most(examples, _NUMBER.fullmatch)
        )
        self._are_clocks = evidence.most(examples, re.compile(r"\d\d?:\d\d(:[\d.]+)?").fullmatch)
        self._unit = unit
        self._order = order
        self._is_log = is_log
        self._is_windows = False
        self._clock_s = -math.inf  # the latest time of day
        self._midnights = 0  # how many have passed
        self.remark = f"times are in {_UNIT_NAMES[unit]}" if unit and not self._are_dates else None

    def read(self, batch: Batch) -> Floats:
        if not self._are_dates:
            return self._in_seconds(batch, self._numbers.read(batch))
        if "day" in batch.columns:
            joined = batch.columns["day"].joined(batch.columns["time"])
            return self._dates(replace(batch, columns={"time": joined}))
        return self._past_midnight(self._dates(batch)) if self._are_clocks else self._dates(batch)

    def _in_seconds(self, batch: Batch, numbers: Floats) -> Floats:
        if not self.remark and len(known := numbers[np.isfinite(numbers)]):
            self._settle_unit(float(np.median(known)))
        if self._is_windows:
            return numbers / _WINDOWS_TICKS_PER_S - _WINDOWS_EPOCH_S
        if self._unit is None and len(late := np.flatnonzero(numbers >= _YEAR_2100_S)):
            raise batch.error(
                late[0],
                f"the time {batch.columns['time'][int(late[0])]} is too large to be seconds; "
                "choose with --time-unit ms, --time-unit us or --time-unit ns",
            )
        return numbers if self._unit in (None, "s") else numbers / PER_SECOND[self._unit]

    def _settle_unit(self, typical: float) -> None:
        """Choose the unit in which a typical time is a plausible date, and write the remark."""
        self._unit = _unit_since_1970(typical)
        self._is_windows = is_since_1970(typical / _WINDOWS_TICKS_PER_S - _WINDOWS_EPOCH_S)
        if self._unit:
            self.remark = f"times are taken as {_UNIT_NAMES[self._unit]} since 1970"
        else:
            self.remark = (
                f"times are taken as {'Windows file times' if self._is_windows else 'seconds'}"
            )
        self.remark += " (--time-unit names another unit)"

    def _dates(self, batch: Batch) -> Floats:
        distinct, places = (cells := batch.columns["time"]).runs()
        is_day_first = self._order.see(
            distinct, lambda cell: place(batch.source, batch.lines[cells.index(cell)])
        )
        seconds = []
        for cell in distinct:
            try:
                seconds.append(seconds_of(cell, is_day_first))
            except (ValueError, OverflowError):
                if not self._is_log:
                    cause = f"the time {quoted(cell)} is not a date"
                    raise batch.error(cells.index(cell), cause) from None
                seconds.append(math.nan)
        return np.array(seconds, np.float64)[places]

    def _past_midnight(self, clock_s: Floats) -> Floats:
        """Make times of day run on: a step back of most of a day starts the next day."""
        steps = np.diff(clock_s, prepend=self._clock_s)
        midnights = self._midnights + np.cumsum(
            np.round(-np.nan_to_num(steps, posinf=0) / _DAY_S / 1.5)
        )
        self._clock_s = clock_s[-1]
        self._midnights = midnights[-1]
        return clock_s + _DAY_S * midnights
