"""Access logs, and other traces without a header: one request on each line."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from functools import lru_cache, partial
from itertools import islice
from pathlib import Path

import numpy as np

from forecache.formats.reading import SHOWN, Reading
from forecache.formats.tables.batch import BATCH_ROWS, Batch
from forecache.formats.text.decoding import Block

Row = tuple[str, str, str, str]
"""A time in seconds, a client, a URL and a size. All but the URL may be empty."""
Parser = Callable[[str], Row | str | None]
"""Gives a line's request, or why it is not one, or None if the line is not in the format."""

_COLUMNS = ("time", "client", "url", "size")
_NOT_GET, _FAILED = "not a GET", "an error or a redirect"
_COMMON = re.compile(
    r"(?:\S+:\d+ (?=\S+ \S+ \S+ \[))?"  # a virtual host
    r'(\S+) [^\[]{0,300}\[([^\]]{1,40})\] "(.*?)" (\d{3}|-) (\d{1,15}|-)(?: |$)'
)
_SQUID = re.compile(
    r"(\d{1,12}(?:\.\d+)?)\s+-?\d+\s+(\S+)\s+\w+/(\d{3})\s+(\d{1,15})\s+(\S+)\s+(\S+)"
)
_WEBCACHESIM = re.compile(r"(\d{1,19}(?:\.\d+)?)[ \t]+(\w+)[ \t]+(\d{1,15})(?:[ \t]+\d+)*")
_STAMP = re.compile(r"(\d\d?)/(\w{3})/(\d{4}):(\d\d:\d\d:\d\d) ?([+-]\d{4})?")
_MONTHS = {m: n for n, m in enumerate("jan feb mar apr may jun jul aug sep oct nov dec".split(), 1)}  # noqa: SIM905


def _request(time: str, client: str, method: str, url: str, status: str, size: str) -> Row | str:
    if method != "GET":
        return _NOT_GET
    if not (status.startswith("2") or status in ("304", "-")):
        return _FAILED
    return time, client, url, "" if status == "304" or size == "0" else size


@lru_cache(maxsize=4096)
def _seconds(stamp: str) -> str | None:
    """From 10/Oct/2000:13:55:36 -0700, or from days, hours, minutes and seconds alone."""
    if re.fullmatch(r"\d+(:\d\d){3}", stamp):
        return str(
            sum(int(n) * s for n, s in zip(stamp.split(":"), (86400, 3600, 60, 1), strict=True))
        )
    if match := _STAMP.fullmatch(stamp):
        day, month, year, clock, zone = match.groups("+0000")
        stamp = f"{year}-{_MONTHS.get(month.lower(), 0):02}-{day:0>2}T{clock}{zone}"
    try:
        moment = datetime.fromisoformat(stamp)
        return str((moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp())
    except ValueError:
        return None


def _common(line: str) -> Row | str | None:
    if not (match := _COMMON.match(line)):
        return None
    client, stamp, request, status, size = match.groups()
    method, _, url = request.partition(" ")
    if (time := _seconds(stamp)) is None:
        return "its time is not a date"
    url = url.rpartition(" HTTP/")[0] or url
    return _request(time, client, method, url, status, size) if url else "it names no URL"


def _squid(line: str) -> Row | str | None:
    if not (match := _SQUID.match(line)):
        return None
    time, client, status, size, method, url = match.groups()
    return _request(time, client, method, url, status, size)


def _webcachesim(line: str) -> Row | None:
    match = _WEBCACHESIM.fullmatch(line)
    return match and (match[1], "", match[2], match[3])


def _name(line: str) -> Row:
    return "", "", line.removeprefix('"').removesuffix('"') or line, ""


_FORMATS: dict[str, Parser] = {
    "Common Log Format": _common,
    "Squid": _squid,
    "webcachesim": _webcachesim,
}
NAMES = "one name on each line"


def _filled(head: Sequence[str]) -> list[str]:
    return [text for line in head if (text := line.strip()) and not text.startswith("#")]


def recognise(head: Sequence[str]) -> str | None:
    """The log format that at least half of these lines are in."""
    lines = _filled(head)
    fitting = (
        n
        for n, parse in _FORMATS.items()
        if 2 * sum(parse(x) is not None for x in lines) >= len(lines)
    )
    return next(fitting, None) if lines else None


def is_list(head: Sequence[str]) -> bool:
    """Whether these lines are single names, and not rows of a table."""
    lines = _filled(head)
    return bool(lines) and all(
        sum(mark in x for x in lines) < 0.8 * len(lines) for mark in ",;\t| "
    )


def batches(path: Path, blocks: Iterator[Block], kind: str, reading: Reading) -> Iterator[Batch]:
    parse = _FORMATS.get(kind, _name)

    def read_line(first_line: int, offset: int, line: str) -> Row | None:
        if not (text := line.strip()):
            return None
        row = "a comment" if text.startswith("#") else parse(text)
        if isinstance(row, tuple):
            return row
        reading.skip(path, first_line + offset, row or f"not in {kind}", text)
        return None

    for block in blocks:
        read = partial(read_line, block.first_line)
        if parse is _common:
            found = iter([_at_once(path, block, read, reading)])
        else:
            found = _line_by_line(path, block, read)
        for batch in found:
            if len(batch.lines):
                filled = {
                    name: cells for name, cells in batch.columns.items() if not cells.is_blank()
                }
                yield Batch(path, batch.lines, filled)


def _at_once(
    path: Path, block: Block, read: Callable[[int, str], Row | None], reading: Reading
) -> Batch:
    """`read` is left the unusual lines, and the first that are skipped, since it may quote them."""
    import polars as pl  # It is slow to import.

    from forecache.formats.tables import columnar
    from forecache.formats.tables.cells import Cells

    usual = columnar.split_log(block, _seconds)
    offset, status, is_get = (usual[name].to_numpy() for name in ("offset", "status", "is_get"))
    has_failed = (status // 100 != 2) & (status != 304)
    skipped = {_NOT_GET: offset[~is_get][SHOWN:], _FAILED: offset[is_get & has_failed][SHOWN:]}
    is_left = np.ones(block.line_count, bool)
    is_left[np.concatenate([offset[is_get & ~has_failed], *skipped.values()])] = False
    left = np.flatnonzero(is_left).tolist()
    rows = zip(left, map(read, left, block.lines_at(left)), strict=True)
    more = [(number, *row) for number, row in rows if row]
    reading.skipped += Counter({reason: len(each) for reason, each in skipped.items()})
    has_no_size = (pl.col("status") == 304) | (pl.col("size") == "0")
    requests = usual.with_columns(size=pl.when(has_no_size).then(pl.lit("")).otherwise("size"))
    requests = requests.select("offset", *_COLUMNS).filter(is_get & ~has_failed)
    if more:
        requests = pl.concat([requests, pl.DataFrame(more, requests.schema, orient="row")])
        requests = requests.sort("offset")
    lines = block.first_line + requests["offset"].to_numpy().astype(np.int64)
    return Batch(path, lines, {name: Cells(requests[name]) for name in _COLUMNS})


def _line_by_line(
    path: Path, block: Block, read: Callable[[int, str], Row | None]
) -> Iterator[Batch]:
    lines = enumerate(block.lines())
    rows = (
        (block.first_line + offset, row) for offset, line in lines if (row := read(offset, line))
    )
    while batch := list(islice(rows, BATCH_ROWS)):
        columns = zip(*(row for _, row in batch), strict=True)
        named = dict(zip(_COLUMNS, columns, strict=True))
        yield Batch.of(path, [number for number, _ in batch], named)
