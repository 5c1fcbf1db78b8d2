"""`forecache convert`, which writes a network or a trace in one of our own formats."""

import os
from pathlib import Path
from typing import Annotated

import typer

from forecache.cli import options
from forecache.cli.option_groups import InputOptions
from forecache.cli.output import Output, drafted, progress, write_file
from forecache.errors import InputError

_USAGE = "write `convert NETWORK OUT.yaml`, or `convert TRACE... OUT.parquet` or OUT.csv"


def convert(
    inputs: InputOptions,
    files: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="INPUT... OUTPUT",
            help="A network or the files of a trace, and then the file to write. With --trace, "
            "INPUT is the network whose nodes the requests are assigned to.",
        ),
    ] = None,
    trace_files: options.TraceFiles = None,
    out: Annotated[
        Path | None,
        options.output_option("--out", "-o", metavar="FILE", help="Another way to give OUTPUT."),
    ] = None,
    force: Annotated[
        bool, options.output_option("--force", help="Replace OUTPUT if it exists.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Convert a network to YAML, or a trace to Parquet or CSV.

    YAML is easy to edit, and Parquet is quick to read again.
    """
    named = list(files or ())
    out = out or Path(named.pop() if named else "")
    kind = out.suffix.lower()
    output = Output(as_json)
    if kind in (".yaml", ".yml") and len(named) == 1 and not trace_files:
        _check_free(out, force)
        facts = _network(named[0], out, inputs, output)
    elif kind in (".parquet", ".csv") and (len(named) <= 1 if trace_files else named):
        _check_free(out, force)
        network_name = named[0] if trace_files and named else None
        facts = _trace(trace_files or named, network_name, out, inputs, output)
    else:
        raise InputError(_USAGE)
    output.line(f"wrote {out}: {', '.join(f'{count:,} {what}' for what, count in facts.items())}")
    output.result({"file": str(out), **facts})


def _check_free(out: Path, force: bool) -> None:
    if os.path.lexists(out) and not force:
        raise InputError(f"{out} exists; --force replaces it")


def _network(source: str, out: Path, inputs: InputOptions, output: Output) -> dict[str, int]:
    """Write a network as YAML, and return the counts of what was written."""
    from forecache.formats.network.yaml_format import to_yaml

    network, reading = inputs.load(source)
    output.notes(reading.notes)
    write_file(out, to_yaml(network).encode())
    return {"nodes": len(network.nodes), "links": len(network.links)}


def _trace(
    files: list[str], network_name: str | None, out: Path, inputs: InputOptions, output: Output
) -> dict[str, int]:
    """Write a trace as Parquet or CSV, and return the counts of what was written and skipped."""
    from forecache.formats.traces import writing
    from forecache.formats.traces.trace import gather

    network, reading = inputs.load(network_name) if network_name else (None, inputs.reading())
    with progress(f"Reading {', '.join(files)}", None):
        found = gather(files, network, reading)
    if found.entries.has_placed and not network:
        raise InputError("=NODE and --clients need a network: convert NETWORK --trace FILE OUTPUT")
    write = writing.write_csv if out.suffix.lower() == ".csv" else writing.write_parquet
    with progress(f"Writing {out}", None), drafted(out) as draft:
        write(found, network, draft)
    output.notes(reading.notes)
    objects = len(found.catalogue.origin)
    return {"requests": len(found.spool), "objects": objects, "skipped": reading.skipped.total()}
