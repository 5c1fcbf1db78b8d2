"""The Common Log Format, with the fields that servers add to it.

A line has a time in brackets, and then a request in quotes, a status and a size. The fields before,
between and after those differ from server to server, so their meaning is guessed from their values.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from forecache.formats.reading import Reading
from forecache.formats.tables import patterns
from forecache.formats.tables.batch import Batch
from forecache.formats.tables.cells import Cells
from forecache.formats.tables.patterns import QUOTED, Lines
from forecache.formats.tables.table import Places, Table
from forecache.formats.text.decoding import Block
from forecache.formats.traces import evidence
from forecache.formats.traces.kinds import plain_common
from forecache.formats.traces.kinds.base import Fit, Format
from forecache.formats.traces.source import Source
from forecache.formats.traces.urls import split_requests

_TITLE = "Common Log Format"
_SYSLOG = r"(?:\w{3} [ \d]\d \d\d:\d\d:\d\d|\d{4}-\d\d-\S+) \S+ [^\s:]+: "
_LINE = (
    rf'(?:{_SYSLOG})?(?P<before>[^\[]*)\[(?P<time>[^\]]+)\] (?P<between>[^"]*)'
    r'"(?P<request>.*?)" "?(?P<status>[0-9]{3}|-)"? "?(?P<size>[0-9]{1,15}|-)"?(?P<after> .*|$)'
)
_WORD = rf'(?:\w+=)?"{QUOTED}"|(?:\S+, )*\S+'
_VIRTUAL_HOST = r"^(\S+:\d+) (\S+ \S+ \S+ \[)"
_MOST_WORDS = 30


@dataclass(frozen=True)
class _Field:
    """The position of one field in a line."""

    part: str  # a group of _LINE
    word: int | None = None  # the index of a word in that group, or None for the whole group

    def cells(self, found: pl.DataFrame) -> pl.Series:
        if self.word is None:
            return found[self.part]
        words = found[self.part].str.extract(rf"^ *(?:(?:{_WORD}) +){{{self.word}}}({_WORD})")
        return words.str.replace(r"^\w+=", "").str.strip_chars('"').fill_null("")


# The fast path can read a site that is a line's first word. These are the two fields that such a
# site can be, with a pattern for each: Apache's `site:port`, and a bare name before the client.
_LEADING_SITES = {
    _Field("site"): r"^[0-9A-Za-z._-]+:[0-9]+$",
    _Field("before", 0): r"^[0-9A-Za-z._-]+$",
}


class Common(Format):
    """The Common Log Format and its extensions, such as the combined format."""

    names = ("common", "combined", "vhost", "vhost_combined", "clf", "apache", "nginx")

    def fit(self, source: Source) -> Fit | None:
        matches = source.sample.str.contains(f"^{_LINE}").sum()
        return Fit.REQUEST_LINE if 2 * matches >= len(source.sample) > 0 else None

    def open(self, source: Source) -> Table:
        """Split the first lines into fields, and find the client and the site among them."""
        lines, sites = _without_virtual_hosts(source.sample)
        found = patterns.extract(lines, _LINE, patterns.groups_of(_LINE))
        found = found.with_columns(site=sites).filter("is_match")
        fields = [_Field("site")] * bool((sites != "").any())
        for part in patterns.groups_of(_LINE):
            is_free = part in ("before", "between", "after")
            fields += _words(found, part) if is_free else [_Field(part)]
        examples = [field.cells(found).to_list() for field in fields]
        places = {field.part: at for at, field in enumerate(fields) if field.word is None}
        before = [at for at, field in enumerate(fields) if field.part == "before"]
        places = _leading(before, examples) | places
        # A client can put anything in its user name, referrer and user agent. So these fields are
        # never guessed to be the site. The user name is the last word before the time.
        untrusted = {_Field("before", max(len(before) - 1, 2))}
        if len(found) and found["after"].str.starts_with(' "').all():
            untrusted |= {_Field("after", 0), _Field("after", 1)}
        return Table(
            _TITLE,
            [f"field {at + 1}" for at in range(len(fields))],
            examples,
            partial(_batches, source, fields),
            places,
            [at for at, f in enumerate(fields) if f.word is not None and f not in untrusted],
            is_log=True,
        )


def _without_virtual_hosts(lines: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Return the lines without a leading `site:port`, and the site of each line.

    Each line is tested alone, since Apache's logs with and without this field are often joined.
    """
    sites = lines.str.extract(_VIRTUAL_HOST).fill_null("")
    return lines.str.replace(_VIRTUAL_HOST, "${2}") if (sites != "").any() else lines, sites


def _words(found: pl.DataFrame, part: str) -> list[_Field]:
    """Return a field for each word that this part of a line usually has."""
    counts = found[part].str.count_matches(_WORD).sort()
    usual = counts[len(counts) // 2] if len(counts) else 0
    return [_Field(part, word) for word in range(min(usual, _MOST_WORDS))]


def _leading(before: Sequence[int], examples: Sequence[Sequence[str]]) -> dict[str, int]:
    """Find the client, and the site if it comes first, among the fields before the time."""
    if not before:
        return {}
    first, *others = before
    addresses = [at for at in before if evidence.are_addresses(examples[at])]
    if others and first not in addresses:
        is_named = len(before) > 3 and evidence.are_hosts(examples[others[0]])
        if others[0] in addresses or is_named:
            return {"site": first, "client": others[0]}
    return {
        "client": addresses[0] if addresses and not evidence.are_hosts(examples[first]) else first
    }


def _batches(source: Source, fields: Sequence[_Field], places: Places) -> Iterator[Batch]:
    """Read the ordinary lines of each block by the fast path, and the rest by the full pattern."""
    wanted = {name: fields[at] for name, at in places.items()}
    quick = _quick_way(wanted)
    takes_sites = "site" not in source.reading.columns and "site" not in wanted
    for block in source.blocks():
        usual = quick(block) if quick else None
        if usual is None:
            yield _by_pattern(Lines.of(source.path, block), wanted, takes_sites, source.reading)
            continue
        others = Batch.of(source.path, [], {})
        if offsets := np.delete(np.arange(block.line_count), usual["offset"]).tolist():
            lines = Lines.of(source.path, block, offsets)
            others = _by_pattern(lines, wanted, takes_sites, source.reading)
        yield _joined(block, usual, others)


def _quick_way(wanted: dict[str, _Field]) -> Callable[[Block], pl.DataFrame] | None:
    """Return the fast path's splitter, or None if the fields are not where it expects them."""
    site = wanted.get("site")
    forwarded = wanted.get("forwarded")
    expected = {name: _Field(name) for name in ("time", "request", "status", "size")}
    expected["client"] = _Field("before", int(site == _Field("before", 0)))
    if site and site in _LEADING_SITES:
        expected["site"] = site
    if forwarded and forwarded.part == "after":
        expected["forwarded"] = forwarded
    if wanted != expected:
        return None
    return partial(
        plain_common.split,
        site=_LEADING_SITES[site] if site else None,
        forwarded=forwarded.word if forwarded else None,
    )


def _by_pattern(
    lines: Lines, wanted: dict[str, _Field], takes_sites: bool, reading: Reading
) -> Batch:
    text, sites = _without_virtual_hosts(lines.text)
    parts = {field.part for field in wanted.values()}
    kept, found = patterns.split(replace(lines, text=text), _LINE, parts, _TITLE, reading)
    found = found.with_columns(site=sites.gather(np.searchsorted(lines.numbers, kept.numbers)))
    columns = {name: field.cells(found) for name, field in wanted.items()}
    if takes_sites and (found["site"] != "").any():
        columns["site"] = found["site"]
    return split_requests(kept.batch(columns))


def _joined(block: Block, usual: pl.DataFrame, others: Batch) -> Batch:
    """Merge the rows from the fast path with the other rows, in the order of their lines."""
    rows = usual.with_columns(pl.col("offset").cast(pl.Int64))
    if len(others):
        columns = {name: cells.text for name, cells in others.columns.items()}
        more = pl.DataFrame({"offset": others.lines - block.first_line, **columns})
        rows = pl.concat([rows, more], how="diagonal").fill_null("").sort("offset")
    cells = {name: Cells(column) for name, column in rows.drop("offset").to_dict().items()}
    return Batch(others.source, block.first_line + rows["offset"].to_numpy(), cells)
