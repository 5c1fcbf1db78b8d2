"""What a format of traces has to provide."""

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
    """The evidence that a file is in a format. The strongest wins, and a tie is refused."""

    SHAPE = 1  # Nothing speaks against it.
    VALUES = 2  # Its values behave as the format's do.
    HEADER = 3
    REQUEST_LINE = 4
    SIGNATURE = 5  # It has marks that no other format has.


class Format(ABC):
    names: ClassVar[Sequence[str]]  # for --format, the usual one first
    is_binary: ClassVar[bool] = False
    has_headings: ClassVar[bool] = False  # so that any of its columns may be the object

    @abstractmethod
    def fit(self, source: Source) -> Fit | str | None:
        """If the file has the format's shape but cannot be in it, the reason."""

    @abstractmethod
    def open(self, source: Source) -> Table: ...


class PatternFormat(Format):
    """A request on each line, described by a regular expression with a named group for each field.

    A group that has the name of a column, such as `time` or `size`, is taken for it.
    """

    title: str
    pattern: str
    columns: ClassVar[Mapping[str, str]] = {}  # the group of any other column
    time_unit: ClassVar[str | None] = None
    is_log: ClassVar[bool] = False

    def weigh(self, fields: pl.DataFrame) -> Fit | str | None:
        """The evidence in the first lines, most of which match."""
        return Fit.SIGNATURE

    def fit(self, source: Source) -> Fit | str | None:
        matches = source.sample.str.contains(f"^(?:{self.pattern})").sum()
        return self.weigh(self._examples(source)) if 2 * matches >= len(source.sample) > 0 else None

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


def rises(numbers: pl.Series) -> bool:
    """Whether they are in order but for a few, as the times of a log are."""
    steps = np.diff(numbers.cast(pl.Float64).to_numpy())
    return int(np.count_nonzero(steps < 0)) <= len(steps) / 5
