"""Recognising a trace or a demand file by its content."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from forecache.formats.reading import Reading, located
from forecache.formats.tables import delimited
from forecache.formats.tables.batch import Batch
from forecache.formats.tables.delimited import Layout
from forecache.formats.text import decoding
from forecache.formats.text.compression import open_bytes
from forecache.formats.traces import logs

_HEAD_LINES = 50


def batches(
    path: Path, layout: Layout, reading: Reading, may_be_log: bool = False
) -> Iterator[Batch]:
    with open_bytes(path) as file:
        magic = file.read(5)
        file.seek(0)
        if magic == b"PAR1\x15" or (magic.startswith(b"PAR1") and path.suffix == ".parquet"):
            from forecache.formats.tables import parquet  # Polars is slow to import.

            reading.formats[str(path)] = "Parquet"
            yield from parquet.batches(path, file, layout, reading)
            return
        blocks = decoding.blocks(file, path, reading)
        first = next(blocks, decoding.Block(1, b""))
        head = first.head(_HEAD_LINES)
        may_be_log &= not reading.columns
        kind = logs.recognise(head) if may_be_log else None
        header = delimited.find_header(head, layout, reading)
        if kind == "webcachesim" and header:
            kind = None
        if may_be_log and not kind and not header and logs.is_list(head):
            kind = logs.NAMES
        if kind:
            reading.formats[str(path)] = kind
            yield from logs.batches(path, chain([first], blocks), kind, reading)
            return
        with located(path):
            header = header or delimited.refuse(head, layout, reading)
        rows = chain([first.after(header.above)], blocks)
        yield from delimited.batches(path, head, rows, header, layout, reading)
