"""The fast path for delimited text, which splits a whole block of lines with Polars.

It takes only blocks that are so regular that they can be split in only one way. Any other block is
read line by line in `delimited`, which is slower, but can say what is wrong with a bad row. Tests
check that both paths give the same cells.
"""

import re
from collections.abc import Mapping

import polars as pl

from forecache.formats.tables.cells import Cells
from forecache.formats.text.decoding import Block

# The slow path refuses a cell of over 131,072 characters, so the fast path must not accept one.
_LONGEST_CELL_BYTES = 100_000
_ASCII_SPACES = " \t\v\f\x1c\x1d\x1e\x1f"
SPACES = "".join(filter(str.isspace, map(chr, range(0x3001))))  # what str.strip removes


def split_table(
    block: Block, delimiter: str, width: int, places: Mapping[str, int], heading: str
) -> dict[str, Cells] | None:
    """Return the cells of the columns in `places`, or None if the block is not regular.

    A block is regular if each line is one row of `width` cells. No row may start with a blank cell,
    or with `heading`, the header's first cell, since such a row may be a repeat of the header.
    """
    block = block if block.utf8.endswith(b"\n") else Block(block.first_line, block.utf8 + b"\n")
    utf8 = block.utf8
    has_quotes = b'"' in utf8
    if delimiter == " " and (has_quotes or not _is_single_spaced(block.text)):
        return None
    if has_quotes:
        cell = f'(?:"(?:[^"\\n]|"")*"|[^"\\n{re.escape(delimiter)}]*)'
        row = f"{cell}(?:{re.escape(delimiter)}{cell}){{{width - 1}}}\\n"
        if width > 200 or not pl.Series([block.text]).str.contains(f"\\A(?:{row})*\\z")[0]:
            return None
    elif block.count(delimiter) != block.newlines * (width - 1):
        return None
    try:
        table = pl.read_csv(
            utf8,
            has_header=False,
            separator=delimiter,
            quote_char='"' if has_quotes else None,
            schema={str(place): pl.String for place in range(width)},
        ).fill_null("")
    except pl.exceptions.PolarsError:
        return None
    if len(table) != block.newlines or _may_have_long_cell(utf8):
        return None
    has_spaces = not utf8.isascii() or any(ord(s) in utf8 for s in _ASCII_SPACES if s != delimiter)
    columns = {
        place: table[:, place].str.strip_chars(SPACES) if has_spaces else table[:, place]
        for place in {0, *places.values()}
    }
    if (columns[0] == "").any() or (columns[0] == heading).any():
        return None
    return {name: Cells(columns[place]) for name, place in places.items()}


def _may_have_long_cell(utf8: bytes) -> bool:
    half = _LONGEST_CELL_BYTES // 2
    return any(utf8.find(b"\n", start, start + half) < 0 for start in range(0, len(utf8), half))


def _is_single_spaced(text: str) -> bool:
    irregular = ("  ", " \n", "\n ", *_ASCII_SPACES[1:])
    return text.isascii() and text[0] != " " and not any(each in text for each in irregular)
