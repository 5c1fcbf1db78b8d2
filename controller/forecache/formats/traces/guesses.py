"""Finding columns by their values, where a table has unfamiliar headings or none at all.

A guess needs stronger evidence than a known heading does: nearly all the first values must fit.
Every guess appears in the note that says how the file was read.
"""

import re
from collections.abc import Callable, Collection
from http import HTTPStatus
from itertools import pairwise

from forecache.formats.reading import Reading
from forecache.formats.tables.headings import heading
from forecache.formats.tables.table import Places, Table
from forecache.formats.traces import evidence, parts, reads, times
from forecache.formats.traces.operations import Operations

_NEARLY_ALL = 0.9
_REQUEST = re.compile(r"[A-Z]{3,9} (/|https?://)")
_STATUSES = {*HTTPStatus, 0, 444, 499, *range(520, 531)}  # with those of nginx and Cloudflare
_SIZE = r"size|bytes|length|(?<![a-z])len(?![a-z])|octets"
_SENT = r"resp|sent|out|obj|body|content"
_OBJECT = r"[_ .](path|ur[il]|(blob|object|file|item|content|video|asset)[_ .]?(name|id|hash|key))$"
# Words that show that a column is about something else, whatever its values look like.
_OTHER_MEANINGS = {
    "url": r"refer|origin|redirect|location|upstream",
    "status": _SIZE + r"|time|duration|latency|(?<![a-z])(ms|id|count|port)$",
    "time": r"modif|expir|creat|birth|publish|release|updat|last",
    "client": r"server|dst|dest|upstream|backend|origin|local|edge|target|resp|host|^s[-_]",
    "size": r"req(uest)?|rec(eive)?v|header|key|input|output|token|prompt|upstream|window|cache"
    r"|page|batch|queue|^cs|orig_|(?<![a-z])(in|rx|read|total)(?![a-z])",
}


def words_of(title: str) -> str:
    """Return a heading in lower case, with an underscore wherever camel case starts a word."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", title).lower()


def add(table: Table, found: dict[str, int], wanted: Collection[str]) -> None:
    """Add to `found` each `wanted` column that is missing, if the values of a free one show it."""
    tests: dict[str, Callable[[int], object]] = {
        "url": lambda at: evidence.are_urls(table.examples[at]),
        "method": lambda at: _are_methods(table, at),
        "status": lambda at: _are_statuses(table.examples[at]),
        "time": lambda at: _are_times(table, at),
        "client": lambda at: _are_clients(table.examples[at]),
        "size": lambda at: _are_sizes(table, at, found),
    }
    alternatives = {"url": ("name", "request"), "client": ("node",), "method": ("request",)}
    for name, fits in tests.items():
        if name not in wanted or found.keys() & {name, *alternatives.get(name, ())}:
            continue
        fitting = [
            at
            for at, title in enumerate(table.headings)
            if at not in found.values()
            and not (name in _OTHER_MEANINGS and re.search(_OTHER_MEANINGS[name], words_of(title)))
            and fits(at)
        ]
        if name == "size" and fitting[1:]:  # Of several sizes, only what was sent will do.
            fitting = [at for at in fitting if re.search(_SENT, words_of(table.headings[at]))]
        if fitting and (name != "size" or not fitting[1:]):
            found[name] = fitting[0]  # Of several times or clients, the first is the main one.
        elif name == "url":
            _add_other_object(table, found)
    if "time" in found and "day" in wanted and "day" not in found:
        _add_clock(table, found)


def _add_other_object(table: Table, found: dict[str, int]) -> None:
    """Take a column of request lines, or else the only one whose heading ends like `blob_name`."""
    free = [at for at in range(len(table.headings)) if at not in found.values()]
    lines = [at for at in free if evidence.most(table.examples[at], _REQUEST.match)]
    named = [at for at in free if re.search(_OBJECT, words_of(table.headings[at]))]
    if lines:
        found["request"] = lines[0]
    elif len(named) == 1:
        found["url"] = named[0]


def _add_clock(table: Table, found: dict[str, int]) -> None:
    """Join a column of dates to the next column, if that holds times of day."""
    day = found["time"]
    is_free = day + 1 < len(table.headings) and day + 1 not in found.values()
    if not is_free or evidence.most(table.examples[day], re.compile(r"^[\d.]+$|.*:").match):
        return
    if evidence.most(table.examples[day + 1], times.is_clock, _NEARLY_ALL):
        found |= {"day": day, "time": day + 1}


def _are_methods(table: Table, at: int) -> bool:
    words = set(evidence.filled(table.examples[at]))
    is_telling = len(words) > 1 or any(len(word) > 1 for word in words)  # An R may be anything.
    return is_telling and Operations(table, at, Reading()).fit(table.examples[at], _NEARLY_ALL)


def _are_statuses(values: evidence.Values) -> bool:
    """Say whether values are HTTP statuses, of which a fair share are successes."""
    return evidence.most(values, lambda cell: reads.code_of(cell) in _STATUSES, 0.99) and (
        evidence.most(values, lambda cell: reads.code_of(cell) in (200, 206, 304), 0.25)
    )


def _are_times(table: Table, at: int) -> bool:
    """Say whether a column has dates in order, or is an unnamed first column of rising numbers."""
    values = evidence.filled(table.examples[at])
    if evidence.most(values, times.is_moment, _NEARLY_ALL):
        # Dates in other spellings than ISO's do not sort as text.
        falls = sum(later < earlier for earlier, later in pairwise(values))
        return 5 * falls <= len(values) or "/" in values[0]
    are_numbers = evidence.most(values, re.compile(r"\d+(\.\d+)?").fullmatch, 1)
    return at == 0 and not table.headings[0] and are_numbers and times.are_times(values)


def _are_clients(values: evidence.Values) -> bool:
    are_clocks = evidence.most(values, times.is_clock)  # They would pass for IPv6 addresses.
    return len(set(values)) > 1 and evidence.are_addresses(values) and not are_clocks


def _are_sizes(table: Table, at: int, found: Places) -> bool:
    """Say whether a column has numbers under a word for size, or one number for each object."""
    values = table.examples[at]
    words = words_of(table.headings[at])
    if not evidence.most(values, re.compile(r"\d+(\.0)?").fullmatch, _NEARLY_ALL):
        return False
    has_blocks = "url" in found and re.fullmatch(
        parts.BLOCK_ADDRESS, heading(table.headings[found["url"]])
    )
    if re.search(_SIZE, words) or (has_blocks and re.search("(blocks|blks|sectors)$", words)):
        return True
    return not any(table.headings) and follow_objects(table, at, found)


def follow_objects(table: Table, at: int, found: Places) -> bool:
    """Say whether a column has numbers that differ between objects, but stay the same for each."""
    values = table.examples[at]
    objects = next((found[name] for name in ("url", "name", "request") if name in found), None)
    if objects is None or len(set(values)) < 2 or not evidence.most(values, str.isdecimal, 1):
        return False
    pairs = set(zip(table.examples[objects], values, strict=True))
    distinct = len(set(table.examples[objects]))
    repeats = len(values) - distinct
    is_large = evidence.most(values, lambda cell: len(cell) > 2)  # An id or a code is often small.
    return is_large and repeats > 0 and len(pairs) - distinct <= repeats / 4
