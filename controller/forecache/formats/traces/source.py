"""An open file, with its first bytes and lines at hand for the formats to look at."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import polars as pl

from forecache.formats.reading import Reading
from forecache.formats.tables.headings import Layout
from forecache.formats.tables.table import EXAMPLE_ROWS
from forecache.formats.text import decoding
from forecache.formats.text.decoding import Block

_START_BYTES = 1 << 16


class Source(ExitStack):
    """It also holds whatever a format keeps open until the file has been read."""

    def __init__(self, path: Path, file: BinaryIO, layout: Layout, reading: Reading) -> None:
        super().__init__()
        self.path, self.file, self.layout, self.reading = path, file, layout, reading
        self.start = file.read(_START_BYTES)
        file.seek(0)
        self._blocks = decoding.blocks(file, path, reading)

    @cached_property
    def _first(self) -> Block:
        return next(self._blocks, Block(1, b""))

    @cached_property
    def head(self) -> list[str]:
        """The first lines, as they are."""
        return self._first.head(EXAMPLE_ROWS)

    @cached_property
    def sample(self) -> pl.Series:
        """The same, trimmed, and without empty ones and comments."""
        lines = (line.strip() for line in self.head)
        return pl.Series([x for x in lines if x and not x.startswith("#")], dtype=pl.String)

    def blocks(self) -> Iterator[Block]:
        """All its text. This can be called once."""
        return chain([self._first], self._blocks)
