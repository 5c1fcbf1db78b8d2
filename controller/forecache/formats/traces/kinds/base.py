"""The interface of a format of traces, and a base class for formats with a fixed pattern."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from enum import IntEnum
from functools import partial
from typing import ClassVar

import numpy as np
import polars as pl

from forecache.formats.tables import patterns
from forecache.formats.tables.batch import Batch
from forecache.formats.tables.patterns import Lines
from forecache.formats.tables.table import Places, Table
from forecache.formats.traces.source import Source


class Fit(IntEnum):
    """The strength of the evidence that a file is in a format. A tie for the best is an error."""

    SHAPE = 1  # Nothing speaks against the format.
    VALUES = 2  # The values behave as the format's do.
    HEADER = 3  # A header names the required columns.
    REQUEST_LINE = 4  # The lines hold HTTP requests.
    SIGNATURE = 5  # The file has marks that no other format has.


class Format(ABC):
    """A format of traces, which can recognise a file and describe it as a table."""

    names: ClassVar[Sequence[str]]  # for --format, the usual one first
    is_binary: ClassVar[bool] = False
    has_headings: ClassVar[bool] = False  # If so, the user may choose any column as the object.

    @abstractmethod
    def fit(self, source: Source) -> Fit | str | None:
        """Return the strength of the evidence that the file is in this format.

        Return None if the file does not look like the format. If it has the format's shape but its
        values rule the format out, return the reason as text.
        """

    @abstractmethod
    def open(self, source: Source) -> Table: ...


class PatternFormat(Format):
    """A format with one request on each line, described by a regular expression.

    Each field is a named group. A group with the name of a column, such as `time` or `size`, is
    taken for that column. `columns` names the groups of any other columns.
    """

    title: str
    pattern: str
    columns: ClassVar[Mapping[str, str]] = {}
    time_unit: ClassVar[str | None] = None
    least_share: ClassVar[float] = 0.5  # The pattern must match this share of the first lines.
    legend: ClassVar[Mapping[str, str]] = {}
    is_log: ClassVar[bool] = False

    def weigh(self, fields: pl.DataFrame) -> Fit | str | None:
        """Judge the fields of the first lines, most of which matched, as `fit` does."""
        return Fit.SIGNATURE

    def fit(self, source: Source) -> Fit | str | None:
        matches = source.sample.str.contains(f"^(?:{self.pattern})").sum()
        is_enough = matches >= self.least_share * len(source.sample) > 0
        return self.weigh(self._examples(source)) if is_enough else None

    def open(self, source: Source) -> Table:
        examples = self._examples(source)
        groups = examples.columns
        chosen = {name: name for name in groups if name in source.layout.columns} | {**self.columns}
        return Table(
            self.title,
            groups,
            [column.to_list() for column in examples],
            partial(self._batches, source, groups),
            {name: groups.index(group) for name, group in chosen.items()},
            [at for at, group in enumerate(groups) if group.startswith("field_")],
            time_unit=self.time_unit,
            legend=self.legend,
            is_log=self.is_log,
        )

    def _examples(self, source: Source) -> pl.DataFrame:
        found = patterns.extract(source.sample, self.pattern, patterns.groups_of(self.pattern))
        return found.filter("is_match").drop("is_match").fill_null("")

    def _batches(self, source: Source, groups: Sequence[str], places: Places) -> Iterator[Batch]:
        wanted = {groups[at] for at in places.values()}
        for block in source.blocks():
            lines = Lines.of(source.path, block)
            lines, found = patterns.split(lines, self.pattern, wanted, self.title, source.reading)
            yield lines.batch({name: found[groups[at]] for name, at in places.items()})


def delimited(*fields: str) -> str:
    """Return the pattern for a line of these fields, with commas or as a spreadsheet saved them."""
    return '"?' + '"? *[,;\t] *"?'.join(fields) + '"?[,;]?$'


def rises(numbers: pl.Series) -> bool:
    """Say whether numbers are in rising order but for a few, as the times in a log are."""
    steps = np.diff(numbers.cast(pl.Float64).to_numpy())
    return int(np.count_nonzero(steps < 0)) <= len(steps) / 5
