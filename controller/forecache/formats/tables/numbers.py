"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from forecache.errors import quoted
from forecache.formats.tables.delimited import Batch
from forecache.model import InputError
from forecache.model.arrays import Floats
from forecache_proto.units import BYTE_UNITS

if TYPE_CHECKING:
    from forecache.formats.tables.cells import Cells

Units = Mapping[str, float]
NO_UNITS: Units = {}
SIZE_UNITS: Units = BYTE_UNITS
BLANKS = frozenset(("", "-", "na", "n/a", "#n/a", "null", "none", "nan", "\\n"))

_PARTS = re.compile(r"([+-]?[0-9.,]+(?:e[+-]?[0-9]+)?)(\D*)")
_SPACING = re.compile(r"(?<=[0-9])[\s'\u2019](?=[0-9]{3})|\s(?![0-9])")


def parse_number(cell: str, what: str, units: Units = NO_UNITS, mark: str | None = None) -> float:
    """A finite number. `mark` is the decimal mark, if other values have shown which it is."""
    if match := _PARTS.fullmatch(_tidy(cell)):
        digits, unit = match[1], match[2]
        mark = mark or _mark_shown(digits)
        if mark is None and "," in digits:
            raise InputError(
                f"the {what} {quoted(cell)} could have a decimal comma or a thousands separator; "
                f"write {digits.replace(',', '.')} or {digits.replace(',', '')}"
            )
        group = "." if mark == "," else ","
        if (group not in digits or _grouped(digits, group)) and (not unit or unit in units):
            try:
                value = float(digits.replace(group, "").replace(",", ".")) * units.get(unit, 1)
            except ValueError:
                value = math.nan
            if math.isfinite(value):
                return value
    raise InputError(
        f"the {what} {quoted(cell)} is not a number" if cell else f"the {what} is empty"
    )


def _tidy(cell: str) -> str:
    return _SPACING.sub("", cell.strip().casefold().replace("\u2212", "-"))


def _grouped(digits: str, group: str) -> bool:
    mark = "[.]" if group == "," else ","
    return bool(re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+(?:{mark}\d*)?", digits))


def _mark_shown(digits: str) -> str | None:
    """The decimal mark, if these digits leave no doubt of it."""
    marks = re.findall("[.,]", digits)
    if len(marks) > 1 and len(set(marks)) == 1:
        return "," if marks[0] == "." else "."
    return marks[-1] if marks and (len(marks) > 1 or not _grouped(digits, marks[0])) else None


class NumberColumn:
    """Reads one column, batch after batch. Its values share one decimal mark."""

    def __init__(self, name: str, units: Units = NO_UNITS, blank: float | None = None) -> None:
        self._name, self._units, self._blank = name, units, blank
        self._mark: str | None = None

    def read(self, batch: Batch) -> Floats:
        cells = batch.columns[self._name]
        if (values := cells.integers()) is not None:
            return values
        self._mark = self._mark or self._find_mark(cells)
        if self._mark != "," and (values := self._plain(cells)) is not None:
            return values
        distinct, places = cells.distinct()
        parsed = []
        for cell in distinct:
            try:
                parsed.append(self._parse(cell))
            except InputError as error:
                raise batch.error(cells.index(cell), str(error)) from None
        return np.array(parsed, dtype=np.float64)[places]

    def _find_mark(self, cells: "Cells") -> str | None:
        marked = (_PARTS.fullmatch(_tidy(cell)) for cell in cells.containing(",", "."))
        return next((mark for m in marked if m and (mark := _mark_shown(m[1]))), None)

    def _plain(self, cells: "Cells") -> Floats | None:
        return cells.numbers()

    def _parse(self, cell: str) -> float:
        if self._blank is not None and cell.casefold() in BLANKS:
            return self._blank
        return parse_number(cell, self._name, self._units, self._mark)


class SizeColumn(NumberColumn):
    """Sizes in bytes; -1 where a cell is blank. Bytes are whole, so `1.500` and `1,500` agree."""

    def __init__(self) -> None:
        super().__init__("size", SIZE_UNITS, blank=math.nan)

    def read(self, batch: Batch) -> Floats:
        sizes = super().read(batch)
        for row in np.flatnonzero((sizes < 0) | (sizes > 2**50))[:1]:
            raise batch.error(row, f"the size {sizes[row]:g} is not from 0 bytes to 1 PiB")
        return np.nan_to_num(sizes, nan=-1)

    def _plain(self, cells: "Cells") -> Floats | None:
        return None if any(cells.containing(".")) else cells.numbers()

    def _parse(self, cell: str) -> float:
        if cell.isascii() and cell.isdecimal() and len(cell) < 20:
            return float(cell)
        if _grouped(cell, ",") and "." not in cell:
            return float(cell.replace(",", ""))
        if _grouped(cell, ".") and "," not in cell and self._mark != ".":
            return float(cell.replace(".", ""))
        return super()._parse(cell)
