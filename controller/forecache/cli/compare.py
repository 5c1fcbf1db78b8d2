"""`forecache compare`."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from forecache.cli import options
from forecache.cli.output import Output, make_folder, prepare, progress, say, write_file
from forecache.errors import InputError

if TYPE_CHECKING:
    from forecache.experiments.sweep.results import Results


def compare(
    source: Annotated[
        str | None,
        typer.Argument(metavar="NETWORK", help=f"{options.NETWORK} Or a sweep's YAML file."),
    ] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A sweep's YAML file, which flags override.")
    ] = None,
    trace_file: options.TraceFile = None,
    strategy: Annotated[
        list[str] | None,
        typer.Option(
            "--strategy",
            "--strategies",
            metavar="A,B",
            help="Default: adaptive,lce,lcd,hash-routing.",
        ),
    ] = None,
    cache: Annotated[
        list[str] | None,
        typer.Option(
            "--cache", "--caches", metavar="N,M", help="Sizes of every cache. Default: as it is."
        ),
    ] = None,
    seeds: Annotated[
        str | None, typer.Option(metavar="N", help="How many, or a list such as 7,8. Default: 3.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="For the results.")] = Path(
        "comparison"
    ),
    warmup: Annotated[int | None, typer.Option(help="Requests. Default: a fifth.")] = None,
    slot_requests: options.SlotRequests = None,
    eviction: options.Eviction = None,
    routing: options.Routing = None,
    decay: Annotated[float | None, typer.Option(help="As in simulate.")] = None,
    reactive: Annotated[float | None, typer.Option(help="As in simulate.")] = None,
    workload: Annotated[str | None, typer.Option(metavar="NAME", help="As in simulate.")] = None,
    requests: Annotated[int | None, typer.Option(help="As in simulate.")] = None,
    objects: Annotated[int | None, typer.Option(help="As in simulate.")] = None,
    alpha: Annotated[float | None, typer.Option(help="As in simulate.")] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Processes. Default: one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    plugin: options.Plugins = None,
    users: options.Users = None,
    origins: options.Origins = None,
    column: options.Columns = None,
    encoding: options.Encoding = None,
    as_json: options.Json = False,
) -> None:
    """Simulate strategies by cache sizes by seeds, and write a CSV file and an HTML report."""
    from forecache import strategies
    from forecache.compute.kernels import cores
    from forecache.experiments.sweep import executors, report
    from forecache.experiments.sweep.jobs import Inputs
    from forecache.experiments.sweep.journal import Journal
    from forecache.experiments.sweep.results import Results
    from forecache.experiments.sweep.spec import is_sweep_file, load_spec
    from forecache.formats import Reading

    if source and not config and is_sweep_file(source):
        config, source = Path(source), None
    if not (source or config):
        raise InputError("name a NETWORK, or a sweep's YAML file")
    flags = {
        "network": source,
        "trace": trace_file and str(trace_file),
        "seeds": seeds,
        "strategies": options.listed(strategy),
        "caches": options.listed(cache),
        "warmup": warmup,
        "slot_requests": slot_requests,
        "eviction": eviction,
        "routing": routing,
        "decay": decay,
        "reactive": reactive,
        "workload": workload,
        "requests": requests,
        "objects": objects,
        "alpha": alpha,
        "plugins": plugin,
        "users": users,
        "origins": origins,
        "columns": options.pairs(column),
        "encoding": encoding,
    }
    spec = load_spec(config, {key: v for key, v in flags.items() if v not in (None, [], {})})
    reading, output = Reading(spec.encoding, spec.columns), Output(as_json)
    with progress("Reading", None):
        inputs = Inputs.read(spec, reading)
    output.notes(reading.notes)
    make_folder(out)
    journal, jobs = Journal(out / "runs.jsonl", inputs.fingerprint()), inputs.jobs()
    due = [job for job in jobs if job not in journal.records]
    if len(due) < len(jobs):
        say(f"Resuming: {len(jobs) - len(due):,} of {len(jobs):,} runs are in {out / 'runs.jsonl'}")
    if due:
        if not scheduler:
            prepare(strategies.create("adaptive"))  # once, and not in every worker
        runs = (
            executors.on_cluster(inputs, due, scheduler)
            if scheduler
            else executors.locally(inputs, due, workers or cores())
        )
        with closing(runs), progress("Simulating", len(due)) as advance:
            for done, (job, record) in enumerate(runs, start=1):
                journal.add(job, record)
                advance(done)

    results = Results(inputs, journal.records, reading.notes)
    again = spec.model_copy(update={"warmup": inputs.warmup}).to_yaml(out)
    write_file(out / "results.csv", results.to_csv())
    write_file(out / "report.html", report.render(results, again))
    if not (config and config.resolve() == (out / "sweep.yaml").resolve()):  # It may be their own.
        write_file(out / "sweep.yaml", again.encode(errors="backslashreplace"))
    _show(results, output)
    output.line(f"wrote {out / 'report.html'} and {out / 'results.csv'}")
    output.result(
        {
            "report": str(out / "report.html"),
            "csv": str(out / "results.csv"),
            "results": results.rows(),
        }
    )


def _show(results: "Results", output: Output) -> None:
    from forecache.experiments.plots import interval

    def mean(strategy: str, cache: str) -> str:
        samples = results.samples(strategy, cache, "latency_ms")
        return f"{interval(samples)[0]:.2f}" if samples else "overloaded"

    rows = [
        [s, *(mean(s, cache) for cache in results.caches)] for s in results.inputs.spec.strategies
    ]
    output.table([["mean latency, ms", *(c and f"cache {c}" for c in results.caches)], *rows])
