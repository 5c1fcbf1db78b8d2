"""Deciding what each column of a table means.

The user's choices come first. Any other column is taken for what its heading says, but only if its
first values fit that heading. For example, a column called `time` that holds durations is not taken
for timestamps. What is still missing after that, `guesses` looks for by values alone.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from operator import itemgetter

from forecache.errors import InputError, quoted
from forecache.formats.reading import Reading
from forecache.formats.tables.headings import NONE, Layout, heading
from forecache.formats.tables.table import Places, Table
from forecache.formats.traces import evidence, guesses, lifetimes, parts, reads, times
from forecache.formats.traces.operations import Operations

# A table gives either a node or a client, and either a name or a URL.
_TWINS = {"node": "client", "client": "node", "name": "url", "url": "name"}
_PLAINLY_TIME = ("time", "timestamp", "times", "ts")
_VAGUE_OBJECTS = ("id", "request", "name", "file", "key", "content")
_LOOK_ALIKES = {
    "ttl": r"(?<![a-z])ttl|max.?age|expir|life.?time|time.?to.?live|cache.?control|fresh",
    "size": r"size|bytes|length|(?<![a-z])len$",
    "time": r"time|(?<![a-z])date|epoch|^ts$",
    "method": r"method|operation|(?<![a-z])op(?![a-z])|^op(type|name|code)|^verb$|command",
    "status": r"status|(response|http|result|return).?code",
    "count": r"(?<![a-z])count$|^repeat|^hits$|^views$",
    "site": r"^(host|site|domain|hostname|server|bucket)$",
    "part of the url": r"offset|range|^(object|file|content).?version|(chunk|segment).?(id|n)",
}


def choose(table: Table, layout: Layout, reading: Reading) -> dict[str, int]:
    """Return the index of the column that has each meaning, as in `{"time": 0, "url": 3}`.

    Raises InputError if a required column is missing, or if a column is ambiguous.
    """
    choices = reading.columns
    found = layout.chosen(table.headings, choices)
    closed = {*choices, *(_TWINS[name] for name in found if name in _TWINS)}
    closed |= {"forwarded"} if "client" in choices else set()
    fixed = {name: [at] for name, at in (table.places or {}).items()}
    candidates = layout.candidates(table.headings) if table.places is None else fixed
    for name in layout.columns:
        if name in closed or _TWINS.get(name) in found:
            continue
        free = [at for at in candidates.get(name, ()) if at not in found.values()]
        free.sort(key=lambda at: not evidence.filled(table.examples[at]))
        fitting = (at for at in free if fixed or _fits(name, at, table, found, candidates, reading))
        if (at := next(fitting, None)) is None:
            at = _by_values(name, table, found, free)
        if at is not None:
            found[name] = at
    if table.places is None:
        guesses.add(table, found, layout.columns.keys() - closed)
    if cause := why_not_enough(table.headings, found, layout, choices):
        raise InputError(cause)
    plain = [heading(cell) for cell in table.headings]
    for name, at in found.items():
        if name not in choices and not fixed and plain[at] and plain.count(plain[at]) > 1:
            raise InputError(
                f"two columns are called {quoted(table.headings[at])}; "
                f"choose with --column {name}={at + 1}, or the other's number"
            )
    return found | parts.find(table, found, choices)


def choose_mapped_client(
    table: Table, found: dict[str, int], covers: Callable[[Sequence[str]], int]
) -> None:
    """Change `found` so that the client is the column that a map of clients covers best.

    This lets a map of countries find a log's column of countries. Nothing changes if the map covers
    the usual column of clients. `covers` counts the values that the map has a line for.
    """
    usual = [found[name] for name in ("client", "forwarded") if name in found]
    if any(covers(table.examples[at]) for at in usual):
        return
    taken = {at for name, at in found.items() if name != "node"}
    scores = {at: covers(cells) for at, cells in enumerate(table.examples) if at not in taken}
    if any(scores.values()):
        for name in "node", "forwarded":
            found.pop(name, None)
        found["client"] = max(scores, key=scores.__getitem__)


def why_not_enough(
    headings: Sequence[str], found: Mapping[str, object], layout: Layout, choices: Mapping[str, str]
) -> str | None:
    """Return a message if a chosen or required column is missing, or else None."""
    line = quoted(",".join(headings))
    if absent := [
        choice for name, choice in choices.items() if name not in found and choice != NONE
    ]:
        return f"no column {quoted(absent[0])} in the header {line}"
    if lacking := layout.lacking(found):
        return (
            f"no column {quoted(lacking[0])} in the header {line}; "
            f"choose it with --column {lacking[0].replace('name', 'url')}=HEADING, or by its number"
        )
    return None


def _fits(
    name: str,
    at: int,
    table: Table,
    found: Places,
    candidates: Mapping[str, Sequence[int]],
    reading: Reading,
) -> bool:
    """Say whether the first values of the column `at` fit the meaning `name`."""
    values = table.examples[at]
    spelling = heading(table.headings[at])
    match name:
        case "request":
            return evidence.are_request_lines(values)
        case "name" if "node" not in found and not evidence.most(values, re.compile("/").match):
            return "request" not in found and not _has_plain_url(table, candidates)
        case "url":
            return "request" not in found or spelling not in _VAGUE_OBJECTS
        case "client" if spelling == "host" and "site" not in reading.columns:
            has_other_client = "forwarded" in candidates and evidence.are_hosts(values)
            return not (has_other_client or _is_site(at, table, found))
        case "site" if spelling in ("host", "site", "domain", "serveraddress"):
            return evidence.are_hosts(values) and not {"node", "name"} <= found.keys()
        case "time":
            return times.are_times(values)
        case "day":
            return "time" in found and evidence.most(table.examples[found["time"]], times.is_clock)
        case "method":
            return Operations(table, at, reading).fit(values)
        case "ttl":  # The TTL of an IP packet counts hops, and a client's header says nothing.
            is_other = re.match(r"(?i)ip|http_|cs\(|req(uest)?[._]head", table.headings[at])
            return not is_other and lifetimes.are_lifetimes(values)
        case "status":
            return reads.are_statuses(values)
        case "count":
            return reads.are_counts(values)
    return True


def _has_plain_url(table: Table, candidates: Mapping[str, Sequence[int]]) -> bool:
    return any(
        re.search("ur[il]|path", heading(table.headings[at])) for at in candidates.get("url", ())
    )


def _is_site(at: int, table: Table, found: Places) -> bool:
    """Say whether a column called `host` holds sites. Raises InputError if that is unclear."""
    objects = next((found[name] for name in ("url", "name", "request") if name in found), at)
    answer = evidence.hosts_are_sites(table.examples[at], table.examples[objects])
    if answer is None:
        label = table.label(at)
        raise InputError(
            f"the column {quoted(label)} may have sites or clients; "
            f"choose with --column site={label} or --column client={label}"
        )
    return answer


def _by_values(name: str, table: Table, found: Places, doubted: Sequence[int]) -> int | None:
    """Return a column for the meaning `name` when no column fitted by both heading and values.

    `doubted` lists the columns whose heading matched, but whose values did not.
    """
    free = [at for at in table.unnamed if at not in found.values()]
    clients = table.examples[found["client"]] if "client" in found else ()
    match name:
        case "time":  # A heading as plain as `time` wins, even if the rows are out of order.
            fitting = [at for at in doubted if heading(table.headings[at]) in _PLAINLY_TIME]
        case "site":  # A host with an unusual port is a backend server, not a site.
            hosts = (at for at in free if evidence.are_hosts(table.examples[at]))
            fitting = [at for at in hosts if not evidence.most(table.examples[at], _has_odd_port)]
        case "forwarded":
            fitting = [at for at in free if evidence.are_forwarded(table.examples[at], clients)]
        case _:
            fitting = []
    return next(iter(fitting), None)


def _has_odd_port(host: str) -> bool:
    return ":" in host and not host.endswith((":80", ":443"))


def is_vague(table: Table, found: Places, reading: Reading) -> bool:
    """Say whether the objects come from a column, such as `id`, that may only number the rows."""
    at = found.get("url")
    return (
        at is not None
        and heading(table.headings[at]) in ("id", "request", "offset")
        and not (reading.columns.keys() & {"url", "name"})
    )


def describe(table: Table, found: Places) -> str:
    """Return the meaning of each column in words, such as `time from "ts", url from "path"`."""
    sources = {name: _quoted(table, at) for name, at in sorted(found.items(), key=itemgetter(1))}
    if (names := parts.in_order(found))[1:]:
        main = "url" if "url" in found else "name"
        whole = " + ".join(sources[name] for name in names)
        sources = {k: v for k, v in sources.items() if k == main or k not in names} | {main: whole}
    return ", ".join(f"{name} from {source}" for name, source in sources.items())


def look_alikes(table: Table, found: Places) -> dict[int, str]:
    """Return the meaning that the heading or the values suggest, for each column not in use."""
    meanings = {}
    for at, values in enumerate(table.examples):
        if at in found.values() or not evidence.filled(values):
            continue
        words = guesses.words_of(table.headings[at])
        by_heading = [name for name, mark in _LOOK_ALIKES.items() if re.search(mark, words)]
        if like := by_heading or _suggested_by(table, at, found):
            meanings[at] = like[0]
    return meanings


def unused_remark(table: Table, found: Places) -> str | None:
    """Return a note that lists the unused columns which look useful, or None if there are none."""
    meanings = look_alikes(table, found)
    unused = [f"{_quoted(table, at)} (a {meaning}?)" for at, meaning in meanings.items()]
    if not unused:
        return None
    more = f" and {len(unused) - 30:,} more" if unused[30:] else ""
    by_value = ", with --reads and --writes for its values" * ("method" in meanings.values())
    joining = ", and url=A+B joins several" * ("part of the url" in meanings.values())
    listed = ", ".join(unused[:30]) + more
    return f"did not use {listed}; --column WHICH=HEADING takes one{by_value}{joining}"


def unused_expiry(table: Table, found: Places) -> Iterator[str]:
    """Describe each unused column that would show when copies turn stale: TTLs and methods."""
    for at, meaning in look_alikes(table, found).items():
        flag = f"--column {meaning}={table.label(at)}"
        if meaning == "ttl" and "ttl" not in found and not table.headings[at].startswith("ip"):
            if lifetimes.are_lifetimes(table.examples[at]):
                yield f"the lifetimes in {_quoted(table, at)} are not used ({flag} takes them)"
            else:
                yield f"{_quoted(table, at)} is not used (--ttl gives all objects one lifetime)"
        is_mixed = len(set(evidence.filled(table.examples[at]))) > 1
        if meaning == "method" and is_mixed and found.keys().isdisjoint(("method", "request")):
            yield (
                f"every row counts as a read, whatever {_quoted(table, at)} says "
                f"({flag} takes it, with --reads and --writes for its values)"
            )


def _suggested_by(table: Table, at: int, found: Places) -> list[str]:
    values = table.examples[at][:50]
    tests = {
        "method": Operations(table, at, Reading()).fit(values),
        "status": reads.are_statuses(values) and values.count("200") > len(values) / 3,
        "time": evidence.most(values, times.is_moment, 1),
        "size": at in table.unnamed and guesses.follow_objects(table, at, found),
    }
    return [name for name, holds in tests.items() if holds]


def _quoted(table: Table, at: int) -> str:
    return quoted(table.headings[at]) if table.headings[at] else f"column {at + 1}"
