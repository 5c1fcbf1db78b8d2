"""`forecache size`, which chooses how much cache to have and where."""

import math
import shlex
import sys
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from forecache.cli import options
from forecache.cli.compiling import prepare
from forecache.cli.option_groups import InputOptions, StrategyOptions
from forecache.cli.output import Output, make_folder, progress, say, write_file
from forecache.errors import InputError

if TYPE_CHECKING:
    from forecache.model import Network
    from forecache.model.arrays import Ints
    from forecache.sizing import Goal, Replay, Sizing
    from forecache.strategies import Strategy

_SITES_SHOWN = 20


@dataclass(frozen=True)
class GoalOptions:
    """The options that say what to size for."""

    budget: Annotated[
        str | None,
        typer.Option(
            metavar="N",
            help="Divide this much storage among the sites: a number of objects, a size such as "
            "2TB, or a share of the log's distinct content such as 10%.",
        ),
    ] = None
    hit_rate: Annotated[
        float | None,
        typer.Option(metavar="X", help="Find the storage that gives this hit rate, such as 0.8."),
    ] = None
    latency: Annotated[
        float | None,
        typer.Option(metavar="MS", help="Find the storage that gives this mean latency, in ms."),
    ] = None
    sites: Annotated[
        int | None,
        typer.Option(min=1, metavar="K", help="Put caches at no more than K of the sites."),
    ] = None

    def goal(self, size_bytes: "Ints") -> "Goal":
        """Return the goal, for a log whose objects have these sizes."""
        from forecache.formats.content_share import parse_storage
        from forecache.sizing import Goal

        budget = None if self.budget is None else parse_storage(self.budget, size_bytes, "budget")
        return Goal(budget, self.hit_rate, self.latency, self.sites)


@dataclass(frozen=True)
class ReplayOptions:
    """The options that say how the log is replayed. `simulate` has each of them too."""

    strategy: options.Strategy = options.DEFAULT_STRATEGY
    router: options.Router = "ndn"
    slot_requests: options.SlotRequests = None
    slot_seconds: options.SlotSeconds = None
    ttl: options.Ttl = None
    seed: options.Seed = 1

    def replay(self, tuning: StrategyOptions, network: "Network") -> "Replay":
        """Return the replay that the options ask for, with a strategy that real routers can run."""
        from forecache.model import Routing
        from forecache.sizing import Replay

        def create(name: str) -> "Strategy":
            strategy = tuning.create_live(name)
            if abilities := options.abilities_of(self.router):
                strategy.limit_to(abilities, network)
            return strategy

        return Replay(
            strategy=self.strategy,
            create_strategy=create,
            routing=Routing(tuning.routing or Routing.ANY),
            slot_requests=self.slot_requests,
            slot_seconds=self.slot_seconds,
            ttl_s=self.ttl,
            isolation_s=options.isolation_of(self.router),
            seed=self.seed,
        )


def size(
    network_name: options.NetworkName,
    wanted: GoalOptions,
    run: ReplayOptions,
    tuning: StrategyOptions,
    inputs: InputOptions,
    trace_files: options.TraceFiles = None,
    out: Annotated[
        Path,
        options.output_option(
            metavar="FILE", readable=False, help="Write the sized network here, as YAML."
        ),
    ] = Path("sized.yaml"),
    report_file: Annotated[
        Path | None,
        options.output_option(
            "--report",
            metavar="FILE",
            readable=False,
            help="Write the report here. Default: beside --out, as .html.",
        ),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Choose how much cache to have, and at which sites, from a log."""
    import numpy as np

    from forecache import formats, sizing
    from forecache.formats.network.yaml_format import to_yaml
    from forecache.model.slots import check_length
    from forecache.sizing import report

    if not trace_files:
        raise InputError("give the log to size for, as --trace FILE")
    if inputs.cache is not None:
        raise InputError("size chooses the caches itself: give the total as --budget, not --cache")
    wanted.goal(np.ones(1, np.int64))  # This refuses a bad goal before the log is read.
    check_length(run.slot_requests, run.slot_seconds)
    report_file = _checked_outputs(out, report_file, [network_name, *trace_files])
    tuning.load_plugins()
    network, reading = inputs.load(network_name)
    replay = run.replay(tuning, network)
    strategy = replay.create_strategy(run.strategy)
    with progress(f"Reading {', '.join(trace_files)}", None):
        trace = formats.read_trace(trace_files, network, reading)
    # The sizes that the network came with are about to be replaced.
    notes = [note for note in reading.notes if "(--cache resizes)" not in note]
    output = Output(as_json)
    output.notes(notes)
    prepare(strategy)
    found = sizing.size(network, trace, wanted.goal(trace.size_bytes), replay, on_step=_announce)
    command = _replay_command(out, trace_files, found.fitted_requests, run, tuning, inputs)
    title = f"Cache sizes for {Path(network_name).name}"
    write_file(out, _as_ascii(to_yaml(found.network)))
    write_file(report_file, report.render(found, title, notes, command))
    _show(found, output)
    output.line(f"Wrote the sized network to {out}, and the report to {report_file}")
    output.result(_as_json(found) | {"network": str(out), "report": str(report_file)})


def _checked_outputs(out: Path, report_file: Path | None, sources: list[str]) -> Path:
    """Return the report's path, after making sure that neither output would replace an input."""
    if not out.name or out.is_dir():
        raise InputError(f"--out {out} is a folder: give a file, such as {out / 'sized.yaml'}")
    report_file = report_file or out.with_suffix(".html")
    if report_file.resolve() == out.resolve():
        raise InputError(f"{out} cannot hold both the network and the report: use --report")
    read = {
        Path(each).resolve() for source in sources for each in (source, source.rpartition("=")[0])
    }
    for path in (out, report_file):
        if path.resolve() in read:
            raise InputError(f"{path} is an input, and would be overwritten: choose another --out")
        make_folder(path.parent)
    return report_file


def _as_ascii(network_yaml: str) -> bytes:
    """Escape a network's other characters, so that it reads the same under the log's encoding."""
    import yaml

    sections = yaml.safe_load(network_yaml)
    text = yaml.safe_dump(sections, sort_keys=False, default_flow_style=None, width=1 << 20)
    return text.encode()


def _announce(step: str) -> None:
    if sys.stderr.isatty():
        say(step)


def _replay_command(
    out: Path,
    trace_files: list[str],
    warmup: int,
    run: ReplayOptions,
    tuning: StrategyOptions,
    inputs: InputOptions,
) -> str:
    """Return the `simulate` command that repeats the measurement on the sized network.

    The options for reading the network are left out, since they are already applied in `out`.
    """
    from forecache.cli.option_groups import NetworkOptions
    from forecache.formats.traces.kinds import FORMATS

    words = ["forecache", "simulate", str(out), *(f"--trace={file}" for file in trace_files)]
    applied = {each.name for each in fields(NetworkOptions)} - {"encoding"}
    for group in (run, inputs):
        for option in fields(group):
            value = getattr(group, option.name)
            if option.name not in applied and value != option.default:
                values = value if isinstance(value, list) else [value]
                words += [f"--{option.name.replace('_', '-')}={each}" for each in values]
    formats = options.listed([inputs.format or ""])
    words += [f"--format={name}" for name in formats if any(name in k.names for k in FORMATS)]
    return shlex.join([*words, *tuning.flags(), f"--warmup={warmup}"])


def _show(found: "Sizing", output: Output) -> None:
    from forecache.sizing import report

    heading, *sites = report.site_table(found)
    shown = min(sum(amount > 0 for amount in found.caches.values()), _SITES_SHOWN)
    output.table([heading, *sites[:shown]])
    if shown < len(sites):
        output.line(f"The report lists all {len(sites):,} sites.")
    output.line()
    output.line(
        f"Chosen on the first {found.fitted_requests:,} requests, "
        f"and measured on the other {found.result.requests:,}:"
    )
    output.table(report.comparison(found))
    output.line()
    for sentence in report.findings(found):
        output.line(sentence)


def _as_json(found: "Sizing") -> dict[str, object]:
    def figures(storage: int, hit_rate: float, latency_ms: float) -> dict[str, object]:
        finite_ms = latency_ms if math.isfinite(latency_ms) else None
        return {"storage": storage, "hit_rate": hit_rate, "latency_ms": finite_ms}

    return {
        "caches": found.caches,
        "budget": found.budget.amount,
        "unit": "bytes" if found.budget.in_bytes else "objects",
        "strategy": found.result.strategy,
        "fitted_requests": found.fitted_requests,
        "requests": found.result.requests,
        "latency_ms": found.result.latency_ms,
        "hit_rate": found.result.hit_rate,
        "even_latency_ms": found.even_result.latency_ms,
        "even_hit_rate": found.even_result.hit_rate,
        "no_cache_ms": found.uncached_result.latency_ms,
        "is_even": found.is_even,
        "meets_target": None if found.goal.budget else found.meets_goal,
        "knee": figures(*found.knee),
        "curve": [figures(*point) for point in found.points],
    }
