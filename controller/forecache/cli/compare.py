"""`forecache compare`, which runs a sweep: every strategy at every cache size with every seed."""

from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from forecache.cli import options
from forecache.cli.compiling import prepare
from forecache.cli.option_groups import attribute_choices, column_choices
from forecache.cli.output import Output, make_folder, progress, say, write_file
from forecache.errors import InputError
from forecache.strategy_options import StrategyOptions

if TYPE_CHECKING:
    from forecache.experiments.sweep.jobs import Inputs
    from forecache.experiments.sweep.journal import Journal
    from forecache.experiments.sweep.results import Results


@dataclass(frozen=True)
class SweepOptions(StrategyOptions):
    """The options that define a sweep. Each has a key of the same name in a sweep's YAML file."""

    trace: options.TraceFiles = None
    strategies: Annotated[
        list[str] | None,
        options.strategy_option(
            "--strategy",
            "--strategies",
            metavar="A,B",
            help=f"The strategies to compare. {options.STRATEGIES} "
            "Default: {compared_strategies}.",
        ),
    ] = None
    caches: Annotated[
        list[str] | None,
        typer.Option(
            "--cache",
            "--caches",
            metavar="N,M",
            help="The cache sizes to try, such as 100, 2GB or 1%. Default: those of the network.",
        ),
    ] = None
    seeds: Annotated[
        str | None,
        typer.Option(metavar="N", help="The number of seeds, or a list such as 7,8. Default: 3."),
    ] = None
    warmup: Annotated[
        int | None,
        options.requests_option(
            metavar="N", help="Leave the first N requests out of the figures. Default: a fifth."
        ),
    ] = None
    slot_requests: options.SlotRequests = None
    ttl: options.Ttl = None
    workload: Annotated[
        str | None, options.requests_option(metavar="NAME", help=options.WORKLOAD)
    ] = None
    requests: Annotated[int | None, options.requests_option(metavar="N", help=options.REQUESTS)] = (
        None
    )
    objects: Annotated[int | None, options.requests_option(metavar="N", help=options.OBJECTS)] = (
        None
    )
    alpha: Annotated[float | None, options.requests_option(metavar="X", help=options.ALPHA)] = None
    plugins: options.Plugins = None
    users: options.Users = None
    origins: options.Origins = None
    origin_delay: options.OriginDelay = None
    columns: options.Columns = None
    encoding: options.Encoding = None
    core: options.Core = None
    attributes: options.Attributes = None
    format: options.Format = None
    log_format: options.LogFormat = None
    clients: options.Clients = None
    time_unit: options.TimeUnit = None
    dates: options.Dates = None
    query: options.Query = None
    reads: options.Reads = None
    writes: options.Writes = None

    def given(self) -> dict[str, object]:
        """Return the options that the user gave, which override the values in the YAML file."""
        flags = vars(self) | {
            "trace": self.trace[0] if self.trace and not self.trace[1:] else self.trace,
            "strategies": options.listed(self.strategies),
            "caches": options.listed(self.caches),
            "attributes": attribute_choices(self.attributes),
            "columns": column_choices(self.columns),
        }
        return {key: value for key, value in flags.items() if value not in (None, [], {})}


@dataclass(frozen=True)
class WorkOptions:
    """The options that say where a sweep's settings come from, and where it runs and writes."""

    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Read the settings from a YAML file. Flags override it."),
    ] = None
    out: Annotated[
        Path, options.output_option(metavar="FOLDER", help="The folder to write the results to.")
    ] = Path("comparison")
    workers: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="The number of processes. Default: one for each core."
        ),
    ] = None
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None


def compare(
    sweep: SweepOptions,
    work: WorkOptions,
    source: Annotated[
        str | None,
        typer.Argument(
            metavar="NETWORK", help=f"{options.NETWORK} A sweep's YAML file may stand in its place."
        ),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Compare strategies at several cache sizes, and write an HTML report.

    Each strategy is simulated at each cache size with each seed. If the command is interrupted,
    running it again makes only the missing runs.
    """
    from forecache.experiments.sweep.jobs import Inputs
    from forecache.experiments.sweep.results import Results
    from forecache.experiments.sweep.spec import is_sweep_file, load_spec

    config = work.config
    if source and not config and is_sweep_file(source):
        config = Path(source)
        source = None
    if not (source or config):
        raise InputError("name a NETWORK, or a sweep's YAML file")
    spec = load_spec(config, sweep.given() | ({"network": source} if source else {}))
    reading = spec.reading()
    output = Output(as_json)
    with progress("Reading", None):
        inputs = Inputs.read(spec, reading)
    output.notes(reading.notes)
    make_folder(work.out)
    results = Results(inputs, _run(inputs, work).records, reading.notes)
    report, table = _write(results, work.out, config)
    _show(results, output)
    output.line(f"wrote {report} and {table}, and each chart to {work.out / 'figures'}")
    output.result({"report": str(report), "csv": str(table), "results": results.rows()})


def _run(inputs: "Inputs", work: WorkOptions) -> "Journal":
    """Make the runs that the output folder's journal lacks, and return the completed journal."""
    from forecache import strategies
    from forecache.compute.kernels import cores
    from forecache.experiments.sweep import executors
    from forecache.experiments.sweep.journal import Journal

    path = work.out / "runs.jsonl"
    journal = Journal(path, inputs.fingerprint(), inputs.released_fingerprint())
    jobs = inputs.jobs()
    due = [job for job in jobs if job not in journal.records]
    if len(due) < len(jobs):
        say(f"Resuming: {len(jobs) - len(due):,} of {len(jobs):,} runs are in {path}")
    if not due:
        return journal
    if work.scheduler:
        runs = executors.on_cluster(inputs, due, work.scheduler)
    else:
        prepare(strategies.create("adaptive"))  # Compile once, and not in every worker.
        runs = executors.locally(inputs, due, work.workers or cores())
    with closing(runs), progress("Simulating", len(due)) as advance:
        for done, (job, record) in enumerate(runs, start=1):
            journal.add(job, record)
            advance(done)
    return journal


def _write(results: "Results", folder: Path, config: Path | None) -> tuple[Path, Path]:
    """Write the report, the CSV file, the charts and `sweep.yaml`. Return the first two's paths."""
    from forecache.experiments.sweep import charts
    from forecache.experiments.sweep.report import render

    inputs = results.inputs
    sweep_yaml = inputs.spec.model_copy(update={"warmup": inputs.warmup}).to_yaml(folder)
    table = folder / "results.csv"
    report = folder / "report.html"
    write_file(table, results.to_csv())
    write_file(report, render(results, sweep_yaml))
    make_folder(folder / "figures")
    for name, content in charts.files_of(results):
        write_file(folder / "figures" / name, content)
    # If the sweep was read from that very file, it may hold the user's own edits.
    if not (config and config.resolve() == (folder / "sweep.yaml").resolve()):
        write_file(folder / "sweep.yaml", sweep_yaml.encode(errors="backslashreplace"))
    return report, table


def _show(results: "Results", output: Output) -> None:
    from forecache.experiments.plots import interval

    def mean(strategy: str, cache: str) -> str:
        samples = results.samples(strategy, cache, "latency_ms")
        return f"{interval(samples)[0]:.2f}" if samples else "overloaded"

    rows = [
        [s, *(mean(s, cache) for cache in results.caches)] for s in results.inputs.spec.strategies
    ]
    output.table([["mean latency, ms", *(c and f"cache {c}" for c in results.caches)], *rows])
