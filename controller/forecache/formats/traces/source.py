"""An open file of a trace, with its first bytes and lines ready for the formats to examine."""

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
    """An open file, with the layout and the user's choices that apply to it.

    It is also an exit stack, on which a format may keep resources until the file has been read.
    """

    def __init__(self, path: Path, file: BinaryIO, layout: Layout, reading: Reading) -> None:
        super().__init__()
        self.path = path
        self.file = file
        self.layout = layout
        self.reading = reading
        self.start = file.read(_START_BYTES)
        file.seek(0)
        self._blocks = decoding.blocks(file, path, reading)

    @cached_property
    def _first(self) -> Block:
        return next(self._blocks, Block(1, b""))

    @cached_property
    def head(self) -> list[str]:
        """The first lines of the file, unchanged."""
        return self._first.head(EXAMPLE_ROWS)

    @cached_property
    def sample(self) -> pl.Series:
        """The first lines of the file, trimmed, and without empty lines and comments."""
        lines = (line.strip() for line in self.head)
        return pl.Series([x for x in lines if x and not x.startswith("#")], dtype=pl.String)

    def blocks(self) -> Iterator[Block]:
        """Return the whole text of the file in blocks. This can be called only once."""
        return chain([self._first], self._blocks)
