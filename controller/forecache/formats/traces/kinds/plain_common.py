"""The quick way through the Common Log Format, for lines with no unusual spacing or quoting.

A test holds it to the pattern in `common`, which reads the lines that this leaves.
"""

import polars as pl

from forecache.formats.text.decoding import Block

_WORDS = ("client", "ident", "user", "date", "zone", "method", "url", "version", "status", "size")
_IS_USUAL = (
    pl.col("client").str.contains(r"^[0-9A-Za-z:._-]+$")
    & pl.all_horizontal(~pl.col("ident", "user").str.contains("[", literal=True))
    & pl.col("time").str.contains(r"^\[[0-9A-Za-z/:]+ [+-][0-9]{4}\]$")
    & pl.col("method").is_in([f'"{method}' for method in ("GET", "HEAD", "POST", "PUT")])
    & ~pl.col("url").str.ends_with('"')
    & pl.col("version").is_in([f'HTTP/{v}"' for v in ("1.0", "1.1", "2", "2.0", "3", "3.0")])
    & (pl.col("status").str.len_bytes() == 3)
    & (pl.col("status").cast(pl.UInt16, strict=False) >= 100)
    & pl.col("size").str.contains("^(?:[0-9]{1,15}|-)$")
)


def split(block: Block) -> pl.DataFrame:
    """Each such line's `offset` in the block, its client, time, method, url, status and size."""
    words = pl.read_csv(
        " ".join(_WORDS).encode() + b"\n" + block.utf8,
        separator=" ",
        quote_char=None,
        schema=dict.fromkeys(_WORDS, pl.String),
        truncate_ragged_lines=True,
    )
    is_whole = len(words) == block.line_count
    rows = words.with_row_index("offset").with_columns(time=pl.col("date") + " " + pl.col("zone"))
    usual = rows.lazy().filter(_IS_USUAL & is_whole)
    trimmed = pl.col("time").str.strip_chars("[]"), pl.col("method").str.strip_prefix('"')
    return usual.select("offset", "client", *trimmed, "url", "status", "size").collect()
