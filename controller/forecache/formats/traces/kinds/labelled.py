"""Logs in which every field has a label: logfmt's `path=/a status=200`, and LTSV's `path:/a`."""

import re
from collections.abc import Iterator, Sequence
from functools import partial

import polars as pl

from forecache.formats.tables.batch import Batch
from forecache.formats.tables.patterns import QUOTED, Lines
from forecache.formats.tables.table import Places, Table
from forecache.formats.traces.kinds.base import Fit, Format
from forecache.formats.traces.source import Source

_LABEL = r"[A-Za-z_][\w.-]*"
# Each style has a pattern for one field, in which LABEL stands for the field's label.
_STYLES = {"LTSV": r"(?:^|\t)LABEL:([^\t]*)", "logfmt": rf'(?:^| )LABEL=("{QUOTED}"|\S*)'}
_LEAST_FIELDS = 3
_MOST_FIELDS = 200


class Labelled(Format):
    """Lines of labelled fields, whose labels serve as the headings of a table."""

    names = ("logfmt", "ltsv")
    has_headings = True

    def fit(self, source: Source) -> Fit | None:
        # The evidence is weak, since a table or a Common log may have some labelled fields too.
        return Fit.VALUES if _style_of(source) else None

    def open(self, source: Source) -> Table:
        title = _style_of(source) or "logfmt"
        field = re.compile(_STYLES[title].replace("LABEL", f"({_LABEL})"))
        labels = dict.fromkeys(match[1] for line in source.sample for match in field.finditer(line))
        headings = list(labels)[:_MOST_FIELDS]
        patterns = [_STYLES[title].replace("LABEL", re.escape(label)) for label in headings]
        examples = [_column(source.sample, pattern).to_list() for pattern in patterns]
        return Table(title, headings, examples, partial(_batches, source, patterns), is_log=True)


def _style_of(source: Source) -> str | None:
    for title, field in _STYLES.items():
        counts = source.sample.str.count_matches(field.replace("LABEL", _LABEL))
        if 2 * (counts >= _LEAST_FIELDS).sum() > len(counts):
            return title
    return None


def _column(lines: pl.Series, pattern: str) -> pl.Series:
    return lines.str.extract(pattern).str.strip_chars('"').fill_null("")


def _batches(source: Source, patterns: Sequence[str], places: Places) -> Iterator[Batch]:
    for block in source.blocks():
        lines = Lines.of(source.path, block).without_comments(source.reading)
        is_labelled = lines.text.str.contains(f"{_LABEL}[:=]")
        lines = lines.keeping(is_labelled, "it has no labelled fields", source.reading)
        yield lines.batch({name: _column(lines.text, patterns[at]) for name, at in places.items()})
