"""Parsing the column that says how long a copy of each object stays fresh: its TTL."""

import math
import re
from collections.abc import Sequence

import numpy as np

from forecache.errors import InputError
from forecache.formats.tables.batch import Batch
from forecache.formats.tables.number_columns import NumberColumn
from forecache.formats.traces import evidence
from forecache.formats.traces.times import SUFFIXES, is_moment
from forecache.model.arrays import Bools, Floats

_FOREVER = ("inf", "infinity", "never", "forever")
# The directives of Cache-Control that give a shared cache a lifetime, the strongest first.
_DIRECTIVES = (
    r"\b(?:no-store|no-cache|private)\b(?!=)()",
    r'\bs-maxage\s*=\s*"?(\d{1,12})',
    r'\bmax-age\s*=\s*"?(\d{1,12})',
)
_CACHE_CONTROL = re.compile(
    r"(?i)max-?age|no-store|no-cache|private|public|immutable|revalidate|no-transform|stale-"
)


def are_lifetimes(values: Sequence[str]) -> bool:
    """Say whether a column holds durations or Cache-Control headers, or is blank so far."""

    def is_lifetime(cell: str) -> bool:
        is_duration = re.fullmatch(r"-?[\d.,]+(e\+?\d+)? ?[a-z]*", cell) and not is_moment(cell)
        return bool(is_duration or cell.casefold() in _FOREVER or _CACHE_CONTROL.search(cell))

    return not evidence.filled(values) or evidence.most(values, is_lifetime)


class LifetimeColumn(NumberColumn):
    """A parser for lifetimes, which are numbers, durations such as `5min`, or Cache-Control.

    A bare number is in units of `unit_s` seconds. In HTTP, a lifetime of 0 means that a copy is
    never fresh. Key-value stores write 0 where there is no TTL, and `is_zero_unset` says so.
    """

    def __init__(self, unit_s: float, is_zero_unset: bool, is_log: bool) -> None:
        super().__init__("ttl", {unit: s / unit_s for unit, s in SUFFIXES.items()}, math.nan)
        self._unit_s = unit_s
        self._is_zero_unset = is_zero_unset
        self._is_log = is_log
        self.remark: str | None = None

    def seconds(self, batch: Batch, is_stored: Bools) -> Floats:
        """Return each row's lifetime: NaN if the row does not say, and infinity for no expiry.

        A write that stores an object without a TTL keeps it for ever.
        """
        ttl_s = self.read(batch) * self._unit_s
        is_unset = ttl_s <= 0 if self._is_zero_unset else ttl_s < 0
        if not self._is_zero_unset and (ttl_s == 0).any():
            self.remark = "a lifetime of 0 is taken to mean that a copy is never fresh"
        return np.where(is_unset, np.where(is_stored, math.inf, math.nan), ttl_s)

    def _parse(self, cell: str) -> float:
        text = cell.casefold()
        if text in _FOREVER:
            return math.inf
        if _CACHE_CONTROL.search(text):
            found = next(filter(None, (re.search(each, text) for each in _DIRECTIVES)), None)
            return int(found[1] or 0) / self._unit_s if found else math.nan
        try:
            return super()._parse(cell)
        except InputError:
            if self._is_log:
                return math.nan
            raise
