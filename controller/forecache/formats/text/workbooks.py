"""Reading the sheets of an Excel or OpenDocument workbook, each as if it were a CSV file."""

import csv
import io
import zipfile
from collections.abc import Sequence
from pathlib import Path

from forecache.errors import InputError, unknown

_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return not _WORKBOOK_PARTS.isdisjoint(archive.namelist())


def read_sheets(file: Path, shown: Path, chosen: str) -> dict[str, bytes]:
    """Return sheets as CSV, by name: the one `chosen`, or for `.` all visible ones with content.

    `shown` is the workbook's path for messages. A formula gives the value that was saved with it.
    """
    import python_calamine as calamine

    try:
        with file.open("rb") as content, calamine.load_workbook(content) as book:
            visible = calamine.SheetVisibleEnum.Visible
            names = [each.name for each in book.sheets_metadata if each.visible == visible]
            if chosen != ".":
                if chosen not in book.sheet_names:
                    cause = unknown("sheet", chosen, book.sheet_names)
                    raise InputError(f"{shown}: the workbook has {cause}")
                names = [chosen]
            sheets = {name: _as_csv(book.get_sheet_by_name(name).to_python()) for name in names}
    except calamine.CalamineError as error:
        raise InputError(f"{shown}: cannot read the workbook ({error}); save it as CSV") from None
    if not any(sheets.values()):
        raise InputError(f"{shown}: the workbook is empty")
    return {name: content for name, content in sheets.items() if content}


def _as_csv(rows: Sequence[Sequence[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_as_text, row) for row in rows)
    return text.getvalue().encode()


def _as_text(cell: object) -> str:
    """Return a cell as one line of text. A workbook keeps even a whole number as a float."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return " ".join(str(cell).splitlines())
