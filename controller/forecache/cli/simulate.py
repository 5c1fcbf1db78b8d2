"""`forecache simulate`, which replays requests in the simulator."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated

from forecache.cli import options
from forecache.cli.compiling import prepare
from forecache.cli.option_groups import InputOptions, StrategyOptions, TraceOptions
from forecache.cli.output import Output, progress

if TYPE_CHECKING:
    from forecache.simulator import Result

_ROWS: dict[str, Callable[["Result"], str]] = {
    "latency, mean ms": lambda r: "overloaded" if r.latency_ms is None else f"{r.latency_ms:.2f}",
    "latency, median ms": lambda r: f"{r.latency_p50_ms:.1f}",
    "latency, 95th percentile ms": lambda r: f"{r.latency_p95_ms:.1f}",
    "latency, 99th percentile ms": lambda r: f"{r.latency_p99_ms:.1f}",
    "download, mean ms": lambda r: (
        "overloaded" if r.download_ms is None else f"{r.download_ms:.2f}"
    ),
    "hit rate": lambda r: f"{r.hit_rate:.3f}",
    "byte hit rate": lambda r: f"{r.byte_hit_rate:.3f}",
    "first-hop hit rate": lambda r: f"{r.first_hop_hit_rate:.3f}",
    "revalidations per request": lambda r: f"{r.revalidations_per_request:.3f}",
    "hops": lambda r: f"{r.hops:.2f}",
    "origin load per request": lambda r: f"{r.origin_load_per_request:.3f}",
    "  of that, fills": lambda r: f"{r.origin_fills_per_request:.3f}",
    "all fills per request": lambda r: f"{r.fills_per_request:.3f}",
    "link load, mean MB": lambda r: f"{r.link_bytes_mean / 1e6:,.2f}",
    "link load, busiest MB": lambda r: f"{r.link_bytes_max / 1e6:,.2f}",
    "cost saved": lambda r: f"{r.cost_saved:.3f}",
    "signalling kB": lambda r: f"{r.signalling_bytes / 1e3:,.1f}",
    "seconds": lambda r: f"{r.seconds:.2f}",
}


@dataclass(frozen=True)
class RunOptions:
    """The options that choose the strategies, and say how the replay is cut into slots."""

    strategy: Annotated[
        list[str] | None,
        options.strategy_option(
            metavar="A,B", help=f"The strategies to run. {options.STRATEGIES} Default: adaptive."
        ),
    ] = None
    warmup: Annotated[
        int,
        options.requests_option(
            min=0, metavar="N", help="Leave the first N requests out of the figures."
        ),
    ] = 0
    slot_requests: options.SlotRequests = None
    slot_seconds: options.SlotSeconds = None
    ttl: options.Ttl = None
    record: options.RecordFile = None
    oracle: Annotated[
        bool,
        options.strategy_option(
            "--oracle", help="Let the planner see each slot's requests before they are made."
        ),
    ] = False
    router: options.Router = "ndn"


def simulate(
    network_name: options.NetworkName,
    run: RunOptions,
    source: TraceOptions,
    tuning: StrategyOptions,
    inputs: InputOptions,
    as_json: options.Json = False,
) -> None:
    """Replay a trace under one or more strategies, and print their figures."""
    from forecache import simulator, strategies
    from forecache.compute.randomness import seeded_globals
    from forecache.formats.record import Record
    from forecache.model.slots import check_length, note_missing_times
    from forecache.simulator.run import catalogue_of, check_warmup

    check_length(run.slot_requests, run.slot_seconds)
    with seeded_globals(0):
        tuning.load_plugins()
    names = options.listed(run.strategy) or [options.DEFAULT_STRATEGY]
    settings = tuning.settings().for_oracle() if run.oracle else tuning.settings()
    chosen = []
    for name in names:
        with seeded_globals(source.seed):
            chosen.append(strategies.create(name, settings))
    network, reading = inputs.load(network_name, has_content=True)
    if abilities := options.abilities_of(run.router):
        for place in range(len(chosen)):
            chosen[place].limit_to(abilities, network)
    trace = source.load(network, reading)
    network = inputs.with_cache_share(network, trace.size_bytes, reading)
    check_warmup(trace, run.warmup)
    if run.slot_seconds:
        note_missing_times(trace, reading.note)
    catalogue = catalogue_of(network, trace)
    output = Output(as_json)
    results = []
    with Record(run.record) if run.record else nullcontext() as record:
        output.notes(reading.notes)
        while (
            chosen
        ):  # Each strategy leaves the list as it runs, which frees its memory afterwards.
            prepare(chosen[0])
            with progress(chosen[0].name, len(trace)) as on_slot:
                result = simulator.simulate(
                    network,
                    trace,
                    chosen.pop(0),
                    warmup=run.warmup,
                    slot_requests=run.slot_requests,
                    slot_seconds=run.slot_seconds,
                    ttl_s=run.ttl,
                    isolation_s=options.isolation_of(run.router),
                    seed=source.seed,
                    oracle=run.oracle,
                    catalogue=catalogue,
                    record=record,
                    on_slot=on_slot,
                )
            results.append(result)
    output.line(
        f"{len(trace) - run.warmup:,} requests after a warm-up of {run.warmup:,}, "
        f"in slots of {_slot_length(run, results)}, on {options.describe(network)}"
    )
    _show(results, output)


def _slot_length(run: RunOptions, results: Sequence["Result"]) -> str:
    if run.slot_seconds:
        return f"{run.slot_seconds:g} s"
    if run.slot_requests:
        return f"{run.slot_requests:,}"
    return f"up to {min(max(slot.requests for slot in each.slots) for each in results):,}"


def _show(results: Sequence["Result"], output: Output) -> None:
    output.line()
    rows = [[label, *map(show, results)] for label, show in _ROWS.items()]
    output.table([["", *(result.strategy for result in results)], *rows])
    for result in results:
        if result.estimated_gain is not None:
            output.line()
            output.line(f"{result.strategy} ended on the setting: {result.setting}")
            output.line(
                f"Its estimated gain was {result.estimated_gain:.1%} over the best reactive trial: "
                f"{result.best_reactive_setting}"
            )
    output.result({"results": [asdict(result) for result in results]})
