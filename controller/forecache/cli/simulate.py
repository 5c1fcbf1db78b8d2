"""`forecache simulate`."""

from collections.abc import Callable
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from forecache.cli import options
from forecache.cli.output import Output, prepare, progress

if TYPE_CHECKING:
    from forecache.simulator import Result

_ROWS: dict[str, Callable[["Result"], str]] = {
    "latency, mean ms": lambda r: "overloaded" if r.latency_ms is None else f"{r.latency_ms:.2f}",
    "latency, median ms": lambda r: f"{r.latency_p50_ms:.1f}",
    "latency, 95th percentile ms": lambda r: f"{r.latency_p95_ms:.1f}",
    "latency, 99th percentile ms": lambda r: f"{r.latency_p99_ms:.1f}",
    "hit rate": lambda r: f"{r.hit_rate:.3f}",
    "byte hit rate": lambda r: f"{r.byte_hit_rate:.3f}",
    "first-hop hit rate": lambda r: f"{r.first_hop_hit_rate:.3f}",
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


def simulate(
    network_name: options.NetworkName,
    trace_file: options.TraceFile = None,
    strategy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B", help=f"One or more of: {options.STRATEGIES} Default: adaptive."
        ),
    ] = None,
    eviction: options.Eviction = None,
    cache: options.Cache = None,
    warmup: Annotated[
        int, typer.Option(min=0, help="Leave the first requests out of the figures.")
    ] = 0,
    slot_requests: options.SlotRequests = None,
    routing: options.Routing = None,
    decay: options.Decay = 0.9,
    reactive: options.Reactive = 0,
    oracle: Annotated[
        bool, typer.Option("--oracle", help="Show each slot to the planner beforehand.")
    ] = False,
    workload: options.Workload = "zipf",
    requests: options.Requests = 100_000,
    objects: options.Objects = 2000,
    alpha: options.Alpha = 0.9,
    seed: options.Seed = 1,
    plugin: options.Plugins = None,
    users: options.Users = None,
    origins: options.Origins = None,
    column: options.Columns = None,
    encoding: options.Encoding = None,
    as_json: options.Json = False,
) -> None:
    """Replay a trace through one or more strategies, with no packets."""
    from forecache import simulator, strategies
    from forecache.formats import read_trace
    from forecache.model import Requests
    from forecache.simulator.run import catalogue_of, check_warmup, usual_slot_requests
    from forecache.synthetic import workloads
    from forecache_runtime import plugins

    plugins.load(plugin or ())
    settings = options.settings(routing, eviction, decay, reactive)
    chosen = [
        strategies.create(name, settings)
        for name in options.listed(strategy) or [options.DEFAULT_STRATEGY]
    ]
    network, reading = options.load(network_name, cache, users, origins, encoding, column)
    trace: Requests
    if trace_file:
        with progress(f"Reading {trace_file}", None):
            trace = read_trace(trace_file, network, reading)
    else:
        trace = workloads.generate(workload, network, requests, objects, alpha, seed)
        reading.note(f"no --trace, so replaying the synthetic {workload} workload")
    check_warmup(trace, warmup)
    output, results, catalogue = Output(as_json), [], catalogue_of(network, trace)
    output.notes(reading.notes)
    while chosen:
        prepare(chosen[0])
        with progress(chosen[0].name, len(trace)) as on_slot:
            results.append(
                simulator.simulate(
                    *(network, trace, chosen.pop(0)),
                    warmup=warmup,
                    slot_requests=slot_requests,
                    seed=seed,
                    oracle=oracle,
                    catalogue=catalogue,
                    on_slot=on_slot,
                )
            )
    output.line(
        f"{len(trace) - warmup:,} requests after a warm-up of {warmup:,}, in slots of "
        f"{slot_requests or usual_slot_requests(network, trace):,}, on {options.describe(network)}"
    )
    output.line()
    rows = [[label, *map(show, results)] for label, show in _ROWS.items()]
    output.table([["", *(result.strategy for result in results)], *rows])
    output.result({"results": [asdict(result) for result in results]})
