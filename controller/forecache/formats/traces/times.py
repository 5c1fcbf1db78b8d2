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

PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9, "100ns": 1e7}
PER_SECOND |= {"min": 1 / 60, "h": 1 / 3600, "days": 1 / 86_400}
_UNIT_NAMES = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_UNIT_NAMES |= {"100ns": "ticks of 100 ns", "min": "minutes", "h": "hours", "days": "days"}
SUFFIXES = {"us": 1e-6, "ms": 1e-3, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600}
SUFFIXES |= {"d": 86_400, "days": 86_400}
"""The seconds in each unit that may follow a number."""
_YEAR_1990_S = 631e6
_YEAR_2100_S = 4102e6
# The clocks that programs count by: each one's name, its unit, and how long before 1970 it began.
# They are tried in this order, since .NET's ticks would also pass for nanoseconds in early 1990.
_CLOCKS = (
    (".NET ticks", "100ns", 62_135_596_800),
    *((f"{_UNIT_NAMES[unit]} since 1970", unit, 0) for unit in ("s", "ms", "us", "ns")),
    ("Windows file times", "100ns", 11_644_473_600),
    ("microseconds since 1601", "us", 11_644_473_600),
)
_SERIALS = ("a spreadsheet's date serials, in days", "days", 25_569 * 86_400)
_DAY_S = 86_400
_LOOKS_LIKE_DATE = re.compile(
    r"(?i)\d[:/-]\d|^\d{1,2}\.\d{1,2}\.\d{2}(\d\d)?\b|[a-z]{3}.*\d"
    r"|^(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d([0-5]\d){0,2})?$"
)
_FULL_DATE = re.compile(r"\[?(\d{4}-\d\d-\d\d|\d\d?/\w{1,3}/\d{4})")
_NUMBER = re.compile(r"[0-9]{1,20}(\.[0-9]*)?")


def is_clock(cell: str) -> bool:
    """Say whether a cell is a time of day with no date, such as `09:30:00`."""
    return bool(re.match(r"\d\d?:\d\d(?!:\d\d:)", cell))


def is_since_1970(seconds: float) -> bool:
    """Say whether a number of seconds since 1970 is a plausible date for a trace."""
    return _YEAR_1990_S <= seconds < _YEAR_2100_S


def _clock_of(number: float, unit: str | None = None) -> tuple[str, str, int] | None:
    """Return the clock by which a number is a plausible date, among those that have this unit."""
    clocks = [each for each in (*_CLOCKS, _SERIALS) if each[1] == unit] if unit else _CLOCKS
    return next((c for c in clocks if is_since_1970(number / PER_SECOND[c[1]] - c[2])), None)


def may_be_serials(numbers: Floats) -> bool:
    """Say whether numbers may be a spreadsheet's dates from 2000 to 2040, over about a year."""
    return bool(numbers.min() >= 36_526 and numbers.max() < 51_136 and np.ptp(numbers) < 400)


def is_moment(cell: str) -> bool:
    """Say whether a cell is a date, or a number that is a plausible date in some unit."""
    return bool(_FULL_DATE.match(cell) or (_NUMBER.fullmatch(cell) and _clock_of(float(cell))))


def are_times(values: Sequence[str]) -> bool:
    """Say whether a column holds dates, or numbers that mostly rise.

    A column of durations fails the test, because durations rise and fall at random.
    """
    if evidence.most(values, lambda cell: is_moment(cell) or _LOOKS_LIKE_DATE.search(cell)):
        return True
    numbers = [float(cell) for cell in values if _NUMBER.fullmatch(cell)]
    steps = [later - earlier for earlier, later in pairwise(numbers)]
    return 5 * sum(step < 0 for step in steps) < sum(step > 0 for step in steps)


class TimeColumn:
    """A parser that turns one file's times into seconds, batch after batch."""

    def __init__(
        self,
        heading: str,
        examples: Sequence[str],
        unit: str | None,
        order: DayOrder,
        is_log: bool,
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
        self._heading = heading
        self._epoch_s: int | None = None  # how long before 1970 the clock began, once that is known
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
        if self._epoch_s is None and len(known := numbers[np.isfinite(numbers)]):
            self._settle_clock(batch, known)
        if self._unit is None and len(late := np.flatnonzero(numbers >= _YEAR_2100_S)):
            raise batch.error(
                late[0],
                f"the time {batch.columns['time'][int(late[0])]} is too large to be seconds; "
                "choose with --time-unit ms, --time-unit us or --time-unit ns",
            )
        if self._unit in (None, "s"):
            return numbers
        per_second = PER_SECOND[self._unit]
        # A fraction of a day is rounded to the millisecond, since it is seldom exact.
        seconds = numbers / per_second if per_second > 1 else np.round(numbers / per_second, 3)
        return seconds - (self._epoch_s or 0)

    def _settle_clock(self, batch: Batch, numbers: Floats) -> None:
        """Choose the clock by which the first times are plausible dates, and write the remark."""
        clock = _clock_of(float(np.median(numbers)), self._unit)
        if not self._unit and may_be_serials(numbers) and self._are_serials(batch, numbers):
            clock = _SERIALS
        name, unit, self._epoch_s = clock or ("seconds", None, 0)
        if not self._unit:
            self._unit = unit
            self.remark = f"times are taken as {name} (--time-unit names another unit)"

    def _are_serials(self, batch: Batch, numbers: Floats) -> bool:
        """Tell a spreadsheet's dates from seconds of the day. Raises InputError if unclear."""

        def are_whole(values: Floats, tolerance: float) -> bool:
            return bool((np.abs(values - values.round()) < tolerance).all())

        if re.search("(?i)date|day", self._heading):
            return True
        is_our_own = {"node", "name"} <= batch.columns.keys()
        if is_our_own or are_whole(numbers, 1e-9):
            return False
        if are_whole(numbers * _DAY_S, 0.05) and not are_whole(numbers * 100, 1e-6):
            return True
        if are_whole(numbers * 1000, 1e-6) and not are_whole(numbers * _DAY_S, 0.05):
            return False
        raise batch.error(
            0,
            f"the time {batch.columns['time'][0]} may be a spreadsheet's date or a number of "
            "seconds; choose with --time-unit days or --time-unit s",
        )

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
