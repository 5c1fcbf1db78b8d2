"""Logs with one JSON object on each line, as nginx, Caddy, Traefik, Cloudflare and Zeek write.

A nested key is named by its path, such as `request.uri`. A list of objects is a request for each of
them. Any other list, such as a header's values, is read as its first item.
"""

from collections.abc import Iterator, Mapping
from functools import partial, reduce
from typing import Any

import polars as pl

from forecache.errors import InputError
from forecache.formats.network.topology import MAX_DEPTH
from forecache.formats.tables.batch import Batch
from forecache.formats.tables.columnar import SPACES
from forecache.formats.tables.patterns import Lines
from forecache.formats.tables.table import Places, Table
from forecache.formats.text.plain_json import as_text, parse_json
from forecache.formats.traces.kinds.base import Fit, Format
from forecache.formats.traces.source import Source

_MOST_KEYS = 1000
_OPENING = r'^(?:[\w .:+-]{0,80}(?:\[\d+\])?[|:] +)?\{\s*"'  # after any prefix of syslog or Compose

Keys = tuple[str, ...]


class JsonLines(Format):
    names = ("jsonl", "json", "ndjson", "json-lines")
    has_headings = True

    def fit(self, source: Source) -> Fit | None:
        objects = source.sample.str.contains(_OPENING).sum()
        return Fit.SIGNATURE if 2 * objects >= len(source.sample) > 0 else None

    def open(self, source: Source) -> Table:
        rows = [dict(_flat(row)) for row in map(_object, source.sample) if row]
        keys = list(dict.fromkeys(key for row in rows for key in row))[:_MOST_KEYS]
        examples = [[row.get(key, "") for row in rows] for key in keys]
        headings = [as_text(".".join(key)) for key in keys]
        is_wrapped = {"log", "stream"} <= set(headings)
        if is_wrapped and "url" not in source.reading.columns:
            raise InputError(
                f"{source.path}: Docker has wrapped each line of the log in JSON; "
                "unwrap it, as in `jq -j .log FILE | forecache check --trace -`"
            )
        return Table("JSON lines", headings, examples, partial(_batches, source, keys), is_log=True)


def _object(line: str) -> dict[str, Any] | None:
    try:
        value = parse_json(line[max(line.find("{"), 0) :].removesuffix(","))
    except ValueError:
        return None
    return value if isinstance(value, dict) else None


def _flat(row: Mapping[str, Any], above: Keys = ()) -> Iterator[tuple[Keys, str]]:
    """Yield the path of keys and the text of each value in a nested object."""
    for key, value in row.items():
        if isinstance(value, dict):
            yield from _flat(value, (*above, key))
        else:
            yield (*above, key), as_text(value)


def _at(value: Any, keys: Keys, keeps_lists: bool) -> str:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    if keeps_lists and isinstance(value, list):
        return "[" + ",".join(f'"{as_text(item)}"' for item in value) + "]"
    return as_text(value)


def _at_once(lines: Lines, wanted: Mapping[str, Keys]) -> dict[str, pl.Series] | None:
    """Parse all lines at once with Polars, or return None if any needs the slower parser.

    Every line must be a valid and shallow object whose wanted values are scalars.
    """
    is_shallow = lines.text.str.count_matches(r"[\[{]") <= MAX_DEPTH
    if not (is_shallow & lines.text.str.starts_with("{")).all() or not len(lines.text):
        return None
    try:
        rows = lines.text.str.json_decode(_struct(list(wanted.values())))
    except pl.exceptions.PolarsError:
        return None
    columns = {
        name: reduce(lambda outer, key: outer.struct.field(key), keys, rows).str.strip_chars(SPACES)
        for name, keys in wanted.items()
    }
    is_plain = not any(cells.str.contains(r"^[\[{]").any() for cells in columns.values())
    return columns if is_plain and len(rows) == len(lines.text) else None


def _struct(paths: list[Keys]) -> pl.Struct:
    """Return the Polars type of an object that has a string at each of these paths."""
    below = {
        path[0]: [other[1:] for other in paths if other[0] == path[0] and other[1:]]
        for path in paths
    }
    return pl.Struct({key: _struct(rest) if rest else pl.String for key, rest in below.items()})


def _batches(source: Source, keys: list[Keys], places: Places) -> Iterator[Batch]:
    for block in source.blocks():
        lines = Lines.of(source.path, block)
        if columns := _at_once(lines, {name: keys[at] for name, at in places.items()}):
            yield lines.batch(columns)
            continue
        rows = list(map(_object, lines.text.to_list()))
        is_object = pl.Series([row is not None for row in rows], dtype=pl.Boolean)
        lines = lines.keeping(is_object, "not a JSON object", source.reading)
        rows = [row for row in rows if row is not None]
        cells = {
            name: [_at(row, keys[at], keeps_lists=name in ("url", "name")) for row in rows]
            for name, at in places.items()
        }
        yield lines.batch({name: pl.Series(each, dtype=pl.String) for name, each in cells.items()})
