"""`forecache reproduce`, which repeats the experiments of a paper."""

import textwrap
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from forecache.cli import options
from forecache.cli.output import Output, make_folder, progress, write_file
from forecache.errors import InputError, unknown

if TYPE_CHECKING:
    from forecache.model import Network, Trace


def reproduce(
    paper: Annotated[
        str,
        typer.Argument(metavar="PAPER", help="The paper to reproduce: {papers}."),
    ],
    out: Annotated[
        Path, options.output_option(metavar="FOLDER", help="The folder to write the plots to.")
    ] = Path("reproduced"),
    quick: Annotated[bool, typer.Option("--quick", help="Make fewer and shorter runs.")] = False,
    trace: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE",
            help="Use this trace where the paper used a real one. If the file needs flags to be "
            "read, run `forecache convert` on it first.",
        ),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Repeat a paper's main experiments, and compare the results with its claims."""
    from forecache.experiments import plots
    from forecache.experiments.papers import PAPERS
    from forecache.formats import Reading, read_trace

    matching = [name for name in PAPERS if name.startswith(paper)]
    if len(matching) != 1:
        raise InputError(unknown("paper", paper, PAPERS))

    @cache
    def real(network: "Network") -> "Trace":
        assert trace
        requests = read_trace(trace, network)
        return requests.between(0, len(requests))

    if trace:
        if "-" in trace:
            raise InputError("the trace is read once for each network, so it cannot be -")
        reading = Reading()
        read_trace(trace, None, reading)  # Refuse a bad file before the long runs start.
        Output(as_json).notes(reading.notes)
    make_folder(out)
    with progress(f"Running {matching[0]}, which takes a few minutes", None):
        done = PAPERS[matching[0]](quick, real if trace else None)
    files = [out / f"{matching[0]}-{name}.png" for name in done.figures]
    for file, panels in zip(files, done.figures.values(), strict=True):
        write_file(file, plots.draw(panels, "png"))
    output = Output(as_json)
    output.line(done.title + (", quickly: these figures are rough" if quick else ""))
    for paragraph in done.setting:
        for line in ["", *textwrap.wrap(paragraph, 100)]:
            output.line(line)
    output.line()
    rows = [list(asdict(claim).values()) for claim in done.claims]
    output.table([["claim", "the paper", "measured", "verdict"], *rows])
    output.line()
    for file in files:
        output.line(f"wrote {file}")
    claims = [asdict(claim) for claim in done.claims]
    output.result({"setting": done.setting, "claims": claims, "plots": list(map(str, files))})
