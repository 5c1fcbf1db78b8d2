"""Parsing dates in their usual spellings. A date without a time zone is taken as UTC."""

import re
import warnings
from collections.abc import Callable, Iterable
from datetime import UTC, datetime

from dateutil import parser

from forecache.errors import InputError, quoted

_TWO_WAY = re.compile(r"(\d{1,2})([/.-])(\d{1,2})\2\d{2}")
_LOG_STAMP = re.compile(r"(\d\d?)/(\w{3})/(\d{4})[: ](\d\d:\d\d:\d\d(?:\.\d+)?) ?([+-]\d{4})?")
_DAY_AND_CLOCK = re.compile(r"(\d+):(\d\d):(\d\d):(\d\d)")
_COMPACT = re.compile(r"\d{8}(\d\d){1,3}")
_SERIAL_AND_CLOCK = re.compile(r"(\d{5})(?:\.0)? (\d\d?:.*)")
_MONTHS = {m: n for n, m in enumerate("jan feb mar apr may jun jul aug sep oct nov dec".split(), 1)}  # noqa: SIM905
_EPOCH = datetime(1970, 1, 1)


def seconds_of(cell: str, is_day_first: bool) -> float:
    """Return a date as seconds since 1970. Raises ValueError or OverflowError for other text."""
    text = cell.strip("[]")
    if match := _LOG_STAMP.fullmatch(text):
        day, month, year, clock, zone = match.groups("")
        iso = f"{year}-{_MONTHS.get(month.lower(), 0):02}-{day:0>2}T{clock}{zone}"
        moment = datetime.fromisoformat(iso)
    elif match := _DAY_AND_CLOCK.fullmatch(text):
        return sum(int(n) * s for n, s in zip(match.groups(), (86400, 3600, 60, 1), strict=True))
    elif match := _SERIAL_AND_CLOCK.fullmatch(text):  # A spreadsheet counts days from 1900.
        return (int(match[1]) - 25_569) * 86_400 + seconds_of(match[2], is_day_first)
    else:
        try:
            moment = datetime.fromisoformat(
                f"{text[:8]}T{text[8:]}" if _COMPACT.fullmatch(text) else text
            )
        except ValueError:
            is_day_first &= bool(_TWO_WAY.match(text))
            with warnings.catch_warnings(action="ignore"):  # about names of zones
                text = re.sub(r"(?<=/\d{4}):", " ", text[:100])
                moment = parser.parse(text, default=_EPOCH, dayfirst=is_day_first)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


class DayOrder:
    """The decision whether dates such as 01/02/2024 have the day or the month first.

    It is made from all the dates of a trace. A number above 12 must be a day, and dates with dots
    have the day first. If neither settles it, the number that varies is taken for the day.
    """

    def __init__(self, chosen: str | None) -> None:
        self._chosen = chosen
        self._firsts: set[int] = set()  # the first number of each date
        self._seconds: set[int] = set()  # the second number of each date
        self._has_dots = False
        self._example = ""  # the first such date, with its file and line
        self._used: set[str] = set()  # the orders in which dates have been read

    def see(self, cells: Iterable[str], place_of: Callable[[str], str]) -> bool:
        """Take in some dates, and say whether the day comes first as far as is known yet."""
        matches = [match for cell in cells if (match := _TWO_WAY.match(cell))]
        if matches and not self._chosen:
            cell = matches[0].string
            self._example = self._example or f"{place_of(cell)}: the date {quoted(cell)}"
            self._firsts.update(int(match[1]) for match in matches)
            self._seconds.update(int(match[3]) for match in matches)
            self._has_dots |= matches[0][2] == "."
            self._used.add(self.order)
        return self.order == "day-first"

    @property
    def order(self) -> str:
        """The order that the dates so far suggest: `day-first` or `month-first`."""
        if self._chosen:
            return self._chosen
        is_day_first = self._is_forced[0] or (not self._is_forced[1] and len(self._firsts) > 1)
        return "day-first" if is_day_first else "month-first"

    @property
    def _is_forced(self) -> tuple[bool, bool]:
        """Whether some date proves that the day is first, and the same for the month."""
        return (
            self._has_dots or max(self._firsts, default=0) > 12,
            max(self._seconds, default=0) > 12,
        )

    @property
    def has_changed(self) -> bool:
        """Whether some dates were read in an order that later ones have shown to be wrong."""
        return bool(self._used - {self.order})

    def remark(self) -> str | None:
        """Return a note if the order was guessed. Raises InputError if both orders fit."""
        if not self._example or any(self._is_forced):
            return None
        if len(self._firsts) > 1 and len(self._seconds) > 1:
            raise InputError(
                f"{self._example} could be day first or month first; "
                "choose with --dates day-first or --dates month-first"
            )
        return f"{self._example} is taken as {self.order} (--dates chooses)"
