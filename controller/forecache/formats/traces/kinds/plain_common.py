"""The fast path for the Common Log Format, which takes lines with ordinary spacing and quoting.

The pattern in `common` reads the other lines. A test checks that the two agree.
"""

from collections.abc import Sequence

import polars as pl

from forecache.formats.text.decoding import Block

_WORDS = ("client", "ident", "user", "date", "zone", "method", "url", "version", "status", "size")
_METHODS = [f'"{method}' for method in ("GET", "HEAD", "POST", "PUT")]
_IS_USUAL = (
    pl.col("client").str.contains(r"^[0-9A-Za-z:._-]+$")
    & (pl.col("ident") == "-")
    & ~pl.col("user").str.contains("[", literal=True)
    & pl.col("method").is_in(_METHODS)
    & ~pl.col("url").str.contains('"', literal=True)
    & pl.col("version").is_in([f'HTTP/{v}"' for v in ("1.0", "1.1", "2", "2.0", "3", "3.0")])
    & (pl.col("status").str.len_bytes() == 3)
    & (pl.col("status").cast(pl.UInt16, strict=False) >= 100)
    & pl.col("size").str.contains("^(?:[0-9]{1,15}|-)$")
)
_STAMP = r"^\[([0-9A-Za-z/:]+ [+-][0-9]{4})\]$"


def split(block: Block, site: str | None = None, forwarded: int | None = None) -> pl.DataFrame:
    """Return a row for each ordinary line of a block.

    The columns are the line's `offset` in the block, and its client, time, method, url, status and
    size. If lines start with a site, `site` is a pattern for it. If they have a forwarded address,
    `forwarded` is its index among the quoted fields that follow the size.
    """
    rows = _columns(block, " ", ("site", *_WORDS) if site else _WORDS)
    is_usual = _IS_USUAL & (len(rows) == block.line_count)
    if site:
        is_usual &= pl.col("site").str.contains(site)
    if forwarded is not None:
        rows = rows.with_columns(_quoted_field(block, forwarded, len(rows)))
        is_usual &= pl.col("forwarded").is_not_null()
    usual = rows.with_row_index("offset").lazy().filter(is_usual)
    rows = usual.drop("ident", "user", "version").collect()
    return (
        rows.with_columns(pl.col("method").str.strip_prefix('"'), time=_stamps(rows))
        .drop("date", "zone")
        .drop_nulls("time")
    )


def _columns(block: Block, separator: str, names: Sequence[str]) -> pl.DataFrame:
    return pl.read_csv(
        separator.join(names).encode() + b"\n" + block.utf8,
        separator=separator,
        quote_char=None,
        schema=dict.fromkeys(names, pl.String),
        truncate_ragged_lines=True,
    )


def _stamps(rows: pl.DataFrame) -> pl.Series:
    """Return each row's timestamp without its brackets. A run of equal stamps is parsed once."""
    date = rows["date"].fill_null("")
    zone = rows["zone"].fill_null("")
    is_new = date.ne_missing(date.shift()) | zone.ne_missing(zone.shift())
    stamps = (date.filter(is_new) + " " + zone.filter(is_new)).str.extract(_STAMP)
    return stamps.gather(is_new.cum_sum() - 1)


def _quoted_field(block: Block, place: int, length: int) -> pl.Series:
    """Return the quoted field with this index after the size, or null for an irregular line.

    A line is regular if its fields up to this one are quoted, have one space between them, and have
    no escaped quotes.
    """
    names = [str(at) for at in range(2 * place + 5)]
    parts = _columns(block, '"', names).fill_null("")
    inside = names[3::2]
    between = names[4:-1:2]
    is_plain = pl.all_horizontal(
        pl.col(names[2]).str.count_matches(" ", literal=True) == 3,
        pl.col(names[2]).str.ends_with(" "),
        *(pl.col(name) == " " for name in between),
        *(~pl.col(name).str.ends_with("\\") for name in inside),
        pl.col(inside[-1]) != "",
        pl.lit(len(parts) == length),
    )
    found = parts.select(forwarded=pl.when(is_plain).then(inside[-1])).to_series()
    return found.head(length).extend_constant(None, max(length - len(found), 0))
