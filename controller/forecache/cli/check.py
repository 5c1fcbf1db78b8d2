"""`forecache check`, which shows how input files are read."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from forecache.cli import options
from forecache.cli.option_groups import InputOptions
from forecache.cli.output import Output, progress
from forecache.errors import InputError

if TYPE_CHECKING:
    from forecache.formats import Reading
    from forecache.model import Network

Facts = dict[str, object]
"""Keys and values for the JSON output."""


def check(
    inputs: InputOptions,
    network_name: Annotated[
        str | None, typer.Argument(metavar="[NETWORK]", help=options.NETWORK)
    ] = None,
    trace_files: options.TraceFiles = None,
    demand_file: Annotated[
        Path | None, options.requests_option("--demand", metavar="FILE", help=options.DEMAND)
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Show what a network, trace or demand file holds, and how it is read."""
    if not (network_name or trace_files or demand_file) or (trace_files and demand_file):
        raise InputError("name a NETWORK, or a --trace or --demand, or a NETWORK with either")
    reading = inputs.reading()
    network = None
    facts: Facts = {}
    lines: list[str] = []
    if network_name:
        is_needed = bool(trace_files or demand_file)
        network, facts, lines = _network(network_name, inputs, reading, is_needed)
    if trace_files or demand_file:
        found, details = (
            _trace(trace_files, network, reading)
            if trace_files
            else _demand(demand_file or Path(), network, reading)
        )
        facts |= found | {"skipped": reading.skipped.total()}
        lines += [", ".join(trace_files or [str(demand_file)]), *(f"  {line}" for line in details)]
    output = Output(as_json)
    for line in [*lines, *(f"note: {note}" for note in reading.notes)]:
        output.line(line)
    output.result(facts | {"formats": reading.formats, "notes": reading.notes})


def _network(
    source: str, inputs: InputOptions, reading: "Reading", is_needed: bool
) -> tuple["Network | None", Facts, list[str]]:
    """Read a network, and return it with its facts and the lines to print.

    A topology that is too large to run is still described, and None is returned in its place. That
    is an error only if the network `is_needed` for reading a trace or a demand file.
    """
    from forecache.formats.network.load import read_topology
    from forecache.formats.network.roles import TooLargeError, build_network
    from forecache.formats.reading import counted

    topology = read_topology(source, reading)
    links = topology.checked_links(reading)
    try:
        network = build_network(topology, inputs.roles(has_content=is_needed), reading)
        as_run = options.describe(network)
    except TooLargeError as error:
        if is_needed:
            raise
        network = None
        as_run = "too large"
        reading.note(str(error))
    counts = {
        "node": len(topology.nodes),
        "link": len(links),
        "component": len(topology.parts(links)),
    }
    lines = [
        f"{source} ({reading.formats[source]})",
        f"  as read: {', '.join(counted(count, noun) for noun, count in counts.items())}",
        f"  as run: {as_run}",
    ]
    return network, {f"{noun}s": count for noun, count in counts.items()}, lines


def _demand(file: Path, network: "Network | None", reading: "Reading") -> tuple[Facts, list[str]]:
    """Read a demand file, and return its facts and the lines to print."""
    from forecache.formats import read_demand

    demand = read_demand(file, network, reading)
    rates = len(demand.obj)
    objects = len(demand.names)
    total = float(demand.rate_per_s.sum())
    facts: Facts = {"rates": rates, "objects": objects, "rate_per_s": total}
    return facts, [
        f"{rates:,} rates for {objects:,} objects, {total:,.6g} requests a second in all"
    ]


def _trace(
    files: list[str], network: "Network | None", reading: "Reading"
) -> tuple[Facts, list[str]]:
    """Read a trace, measure how cacheable it is, and return its facts and the lines to print."""
    from forecache.formats import read_trace
    from forecache.formats.reading import counted
    from forecache.simulator.cacheability import measure

    with progress(f"Reading {', '.join(files)}", None):
        found = measure(read_trace(files, network, reading))
    span = (
        f", over {found.seconds:,.{0 if found.seconds >= 100 else 1}f} s" if found.seconds else ""
    )
    lines = [
        f"{found.requests:,} requests{span}; {reading.skipped.total():,} rows skipped",
        f"{counted(found.objects, 'object')} of {found.bytes:,} bytes in all, "
        f"of which {found.asked_once:.0%} were asked for once",
        f"a cache of any size hits {found.highest_hit_rate:.1%} at most, unless it fetches ahead",
        *(
            f"one cache of {counted(c.objects, 'object')} hits {c.lru_hit_rate:.1%} with LRU, "
            f"and {c.best_fixed_hit_rate:.1%} with the best fixed contents"
            for c in found.caches
        ),
    ]
    if found.zipf_exponent is not None:
        lines.append(f"popularity is nearest to Zipf with exponent {found.zipf_exponent:.2f}")
    lines += ["the first requests, as read:", *_first_requests(reading.first_requests)]
    return asdict(found) | {"first_requests": reading.first_requests}, lines


def _first_requests(requests: Sequence[Mapping[str, object]]) -> list[str]:
    """Return the lines of a table of requests, leaving out columns that are empty."""
    keys = [key for key in requests[0] if any(each[key] not in (None, "") for each in requests)]
    keys.remove("file")
    rows = [keys, *([_cell(key, each[key]) for key in keys] for each in requests)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _cell(key: str, value: object) -> str:
    from forecache.formats.traces.times import is_since_1970

    if key == "time" and isinstance(value, float):
        if is_since_1970(value):
            return f"{datetime.fromtimestamp(value, UTC):%Y-%m-%d %H:%M:%S.%f}"[:-3]
        return f"{value:.12g}"
    text = "-" if value in (None, "") else str(value)
    return text if len(text) <= 60 else text[:57] + "..."
