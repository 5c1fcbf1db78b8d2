"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Mapping

from forecache.errors import quoted
from forecache.model import InputError

Units = Mapping[str, float]
NO_UNITS: Units = {}
BLANKS = frozenset(("", "-", "na", "n/a", "#n/a", "null", "none", "nan", "\\n"))

_PARTS = re.compile(r"([+-]?[0-9.,]+(?:e[+-]?[0-9]+)?)(\D*)")
_SPACING = re.compile(r"(?<=[0-9])[\s'\u2019](?=[0-9]{3})|\s(?![0-9])")


def parse_number(cell: str, what: str, units: Units = NO_UNITS, mark: str | None = None) -> float:
    """Return the finite number in a cell, multiplied by the factor of its unit if it has one.

    `mark` is the decimal mark, if other cells have shown which it is. Raises InputError, which
    calls the value `what`, if the cell holds no number or an ambiguous one such as `1,500`.
    """
    if match := _PARTS.fullmatch(_tidy(cell)):
        digits = match[1]
        unit = match[2]
        mark = mark or _mark_shown(digits)
        if mark is None and "," in digits:
            raise InputError(
                f"the {what} {quoted(cell)} could have a decimal comma or a thousands separator; "
                f"write {digits.replace(',', '.')} or {digits.replace(',', '')}"
            )
        group = "." if mark == "," else ","
        if (group not in digits or is_grouped(digits, group)) and (not unit or unit in units):
            try:
                value = float(digits.replace(group, "").replace(",", ".")) * units.get(unit, 1)
            except ValueError:
                value = math.nan
            if math.isfinite(value):
                return value
    raise InputError(
        f"the {what} {quoted(cell)} is not a number" if cell else f"the {what} is empty"
    )


def decimal_mark(cell: str) -> str | None:
    """Return the decimal mark that a cell uses, or None if the cell does not settle it."""
    match = _PARTS.fullmatch(_tidy(cell))
    return match and _mark_shown(match[1])


def _tidy(cell: str) -> str:
    return _SPACING.sub("", cell.strip().casefold().replace("\u2212", "-"))


def is_grouped(digits: str, group: str) -> bool:
    """Say whether the character `group` separates these digits into thousands."""
    mark = "[.]" if group == "," else ","
    return bool(re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+(?:{mark}\d*)?", digits))


def _mark_shown(digits: str) -> str | None:
    """Return the decimal mark that these digits use, or None if they do not settle it."""
    marks = re.findall("[.,]", digits)
    if len(marks) > 1 and len(set(marks)) == 1:
        return "," if marks[0] == "." else "."
    return marks[-1] if marks and (len(marks) > 1 or not is_grouped(digits, marks[0])) else None
