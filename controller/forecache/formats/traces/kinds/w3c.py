"""The W3C's extended log format, which IIS and CloudFront write, and Zeek's similar format.

A `#Fields` line names the columns. Another such line may change them further down the file.
"""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise

import polars as pl

from forecache.errors import InputError
from forecache.formats.tables.batch import Batch
from forecache.formats.tables.patterns import Lines
from forecache.formats.tables.table import Places, Table
from forecache.formats.traces.kinds.base import Fit, Format
from forecache.formats.traces.source import Source

_DIRECTIVE = r"(?i)^#fields(?::|\t)"


class W3c(Format):
    names = ("w3c", "iis", "cloudfront", "zeek")
    has_headings = True

    def fit(self, source: Source) -> Fit | None:
        return Fit.SIGNATURE if any(map(_fields_of, source.head)) else None

    def open(self, source: Source) -> Table:
        if not (headings := next(filter(None, map(_fields_of, source.head)), None)):
            raise InputError(f"{source.path}: no #Fields line names its columns")
        rows = _split(source.sample)
        rows = rows.filter(rows.list.len() == len(headings))
        examples = [_column(rows, at).to_list() for at in range(len(headings))]
        batches = partial(_batches, source, headings)
        return Table("W3C extended log", headings, examples, batches, is_log=True)


def _fields_of(line: str) -> list[str]:
    directive = re.match(_DIRECTIVE, line := line.strip())
    return line[directive.end() :].split() if directive else []


def _split(lines: pl.Series) -> pl.Series:
    if 2 * lines.str.contains("\t", literal=True).sum() > len(lines):
        return lines.str.split("\t")
    if lines.str.contains_any([' "', "  "]).any():
        return lines.str.extract_all(r'"(?:[^"]|"")*"\B|\S+')
    return lines.str.split(" ")


def _column(rows: pl.Series, at: int) -> pl.Series:
    return rows.list.get(at).str.strip_chars(' "')


def _batches(source: Source, headings: Sequence[str], places: Places) -> Iterator[Batch]:
    """Yield the wanted columns, and follow each `#Fields` line that changes their order."""
    fields = headings
    for block in source.blocks():
        lines = Lines.of(source.path, block)
        directives = lines.text.str.contains(_DIRECTIVE).arg_true().to_list()
        for start, stop in pairwise(sorted({0, *directives, len(lines.text)})):
            fields = _fields_of(lines.text[start]) or fields
            part = Lines(source.path, lines.numbers[start:stop], lines.text[start:stop])
            part = part.where(~part.text.str.starts_with("#"))
            is_whole = (rows := _split(part.text)).list.len() == len(fields)
            part = part.keeping(is_whole, "not the fields that #Fields names", source.reading)
            rows = rows.filter(is_whole)
            blank = pl.repeat("", len(part.text), eager=True)
            yield part.batch(
                {
                    name: _column(rows, fields.index(headings[at]))
                    if headings[at] in fields
                    else blank
                    for name, at in places.items()
                }
            )
