"""`forecache demo`."""

from pathlib import Path
from typing import Annotated

import typer

from forecache.cli import options
from forecache.cli.output import Output
from forecache_proto.addresses import HTTP_PORT


def demo(
    network_name: options.NetworkName = "topozoo/Geant2012",
    trace_file: Annotated[
        Path | None,
        typer.Option("--trace", metavar="FILE", help="CSV: time,node,name[,size]. Default: Zipf."),
    ] = None,
    strategy: options.Strategy = options.DEFAULT_STRATEGY,
    routing: options.Routing = None,
    cache: options.Cache = None,
    slots: Annotated[int, typer.Option(min=1, max=100_000, help="How many slots to run.")] = 10,
    slot_requests: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=10_000_000,
            help="Requests in a slot. By default 3,000, or a trace's first 40,000 shared evenly.",
        ),
    ] = None,
    rate: Annotated[
        float, typer.Option(min=0.01, callback=options.finite, help="Requests a second, at most.")
    ] = 1000,
    decay: options.Decay = 0.9,
    reactive: options.Reactive = 0,
    http: Annotated[
        str, typer.Option(metavar="ADDRESS", help="For /metrics. Port 0 takes a free one.")
    ] = "127.0.0.1:0",
    seed: Annotated[int, typer.Option(min=0, help="For the workload and routing draws.")] = 1,
    users: options.Users = None,
    origins: options.Origins = None,
    encoding: options.Encoding = None,
    as_json: options.Json = False,
) -> int:
    """Run a controller, routers, origins and consumers on loopback, with real NDN packets."""
    from forecache import planners
    from forecache.cli import live
    from forecache.testbed.deployment import Deployment

    planners.create(strategy)
    http_address = options.address("--http", http, HTTP_PORT)
    network, reading = options.load(network_name, cache, users, origins, encoding)
    schedule = live.schedule(network, trace_file, slots, slot_requests, seed, reading)
    live.check_free(http_address)
    flags = [f"--strategy={strategy}", f"--decay={decay}", f"--reactive={reactive}"]
    flags += [f"--http={http_address}", *([f"--routing={routing}"] if routing else [])]
    output = Output(as_json)
    output.notes(reading.notes)
    output.line(f"Starting {strategy} on {network_name}: {options.describe(network)}")
    return live.run(Deployment(network, flags, seed), schedule, rate, output)
