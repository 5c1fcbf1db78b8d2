"""Splitting many lines at once with Polars, where they are regular enough to leave no doubt.

Whatever these functions turn down is read line by line, which gives the same cells more slowly, and
says what is wrong with a bad row. Tests hold the two ways to each other.
"""

import re
from collections.abc import Callable, Mapping

import polars as pl

from forecache.formats.tables.cells import Cells
from forecache.formats.text.decoding import Block

_LONGEST_CELL_BYTES = 100_000  # The csv module refuses cells that are not much longer.
_ASCII_SPACES = " \t\v\f\x1c\x1d\x1e\x1f"
_SPACES = "".join(filter(str.isspace, map(chr, range(0x3001))))  # all that str.strip takes
# The first words of a line in the Common Log Format, with no unusual spacing or quoting.
_WORDS = ("client", "ident", "user", "date", "zone", "method", "url", "version", "status", "size")
_IS_USUAL = (
    pl.col("client").str.contains(r'^[!"$-~][!-~]*$')
    & pl.all_horizontal(
        (word.str.len_bytes() <= 100) & ~word.str.contains("[", literal=True)
        for word in (pl.col("ident"), pl.col("user"))
    )
    & pl.col("method").is_in([f'"{method}' for method in ("GET", "HEAD", "POST", "PUT")])
    & pl.all_horizontal(pl.col("date", "zone", "url").is_not_null())
    & pl.col("version").is_in([f'HTTP/{v}"' for v in ("1.0", "1.1", "2", "2.0", "3", "3.0")])
    & (pl.col("status").str.len_bytes() == 3)
    & (pl.col("status").cast(pl.UInt16, strict=False) >= 100)
    & pl.col("size").str.contains("^(?:[0-9]{1,15}|-)$")
)
_STAMP = re.compile(r"\[([0-9A-Za-z/:]{1,30} [+-][0-9]{4})\]")


def split_table(
    block: Block, delimiter: str, width: int, places: Mapping[str, int], heading: str
) -> dict[str, Cells] | None:
    """The chosen columns, if every line is one full row whose first cell is not blank.

    `heading` is the header's first cell. A row that starts with it may be a repeat of the header.
    """
    block = block if block.utf8.endswith(b"\n") else Block(block.first_line, block.utf8 + b"\n")
    utf8, has_quotes = block.utf8, b'"' in block.utf8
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
        place: table[:, place].str.strip_chars(_SPACES) if has_spaces else table[:, place]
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


def split_log(block: Block, seconds: Callable[[str], str | None]) -> pl.DataFrame:
    """The lines of the Common Log Format that leave no doubt. `seconds` reads a time stamp.

    Each has its `offset` in the block, and its time, client, url, size, status and `is_get`.
    """
    words = pl.read_csv(
        " ".join(_WORDS).encode() + b"\n" + block.utf8,
        separator=" ",
        quote_char=None,
        schema=dict.fromkeys(_WORDS, pl.String),
        truncate_ragged_lines=True,
    )
    is_whole = len(words) == block.line_count
    chosen = words.with_row_index("offset").lazy().filter(_IS_USUAL & is_whole)
    usual = chosen.drop("ident", "user", "version").collect()
    # Lines that follow each other mostly have the same stamp.
    is_new = usual.select(
        pl.any_horizontal(pl.col(c).ne_missing(pl.col(c).shift()) for c in ("date", "zone"))
    )
    starts = usual.filter(is_new.to_series()).select("date", "zone").iter_rows()
    stamps = (_STAMP.fullmatch(f"{date} {zone}") for date, zone in starts)
    times = pl.Series([stamp and seconds(stamp[1]) for stamp in stamps], dtype=pl.String)
    return usual.select(
        "offset",
        "client",
        "url",
        "size",
        time=times.gather(is_new.to_series().cum_sum() - 1),
        status=pl.col("status").cast(pl.UInt16),
        is_get=pl.col("method") == '"GET',
    ).drop_nulls("time")
