"""Columns of numbers, read many rows at a time."""

import numpy as np

from forecache.errors import InputError
from forecache.formats.tables.batch import Batch
from forecache.formats.tables.cells import Cells
from forecache.formats.tables.numbers import (
    BLANKS,
    NO_UNITS,
    Units,
    decimal_mark,
    is_grouped,
    parse_number,
)
from forecache.model.arrays import Floats
from forecache_proto.units import BYTE_UNITS


class NumberColumn:
    """A parser for one column of numbers, which remembers the decimal mark between batches.

    A cell may end in one of `units`. A blank cell has the value `blank`, or is an error if that is
    None.
    """

    def __init__(self, name: str, units: Units = NO_UNITS, blank: float | None = None) -> None:
        self._name = name
        self._units = units
        self._blank = blank
        self._mark: str | None = None

    def read(self, batch: Batch) -> Floats:
        """Return the number in each row. Raises InputError for a cell that holds none."""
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

    def _find_mark(self, cells: Cells) -> str | None:
        return next(filter(None, map(decimal_mark, cells.containing(",", "."))), None)

    def _plain(self, cells: Cells) -> Floats | None:
        return cells.numbers()

    def _parse(self, cell: str) -> float:
        if self._blank is not None and cell.casefold() in BLANKS:
            return self._blank
        return parse_number(cell, self._name, self._units, self._mark)


class SizeColumn(NumberColumn):
    """A parser for a column of sizes, which returns bytes, or -1 where a cell is blank.

    A number of bytes has no fraction, so both `1.500` and `1,500` mean 1500.
    """

    def __init__(self, unit_bytes: int = 1) -> None:
        units = {unit: size / unit_bytes for unit, size in BYTE_UNITS.items()}
        super().__init__("size", units, blank=-1)
        self._unit_bytes = unit_bytes

    def read(self, batch: Batch) -> Floats:
        sizes = super().read(batch)
        for row in np.flatnonzero(((sizes < 0) & (sizes != -1)) | (sizes > 2**50))[:1]:
            raise batch.error(row, f"the size {sizes[row]:g} is not from 0 bytes to 1 PiB")
        return np.where(sizes < 0, -1, np.minimum(sizes * self._unit_bytes, 2**50))

    def _plain(self, cells: Cells) -> Floats | None:
        return None if any(cells.containing(".")) else cells.numbers()

    def _parse(self, cell: str) -> float:
        if cell.isascii() and cell.isdecimal() and len(cell) < 20:
            return float(cell)
        if self._unit_bytes > 1:
            return super()._parse(cell)
        if is_grouped(cell, ",") and "." not in cell:
            return float(cell.replace(",", ""))
        if is_grouped(cell, ".") and "," not in cell and self._mark != ".":
            return float(cell.replace(".", ""))
        return super()._parse(cell)
