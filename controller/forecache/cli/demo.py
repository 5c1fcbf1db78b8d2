"""`forecache demo` and `forecache testbed`, which take the same arguments."""

from pathlib import Path
from typing import Annotated

import typer

from forecache.cli import options
from forecache.cli.output import Output
from forecache_proto.addresses import HTTP_PORT

DEMO_HELP = "Run a controller, routers, origins and consumers on loopback, with real NDN packets."
TESTBED_HELP = "Run the same on Mininet, across OpenFlow switches. It needs root."


def run(
    context: typer.Context,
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
            help="Requests in a slot. Default: 3 s worth, or a trace's first 40 s shared out.",
        ),
    ] = None,
    rate: Annotated[
        float | None,
        typer.Option(
            min=0.01,
            callback=options.finite,
            help="Requests a second, at most. Default: 1,000 in a demo, 200 on a testbed.",
        ),
    ] = None,
    keep: Annotated[
        bool, typer.Option("--keep", help="Stay up after the last slot, until Ctrl-C.")
    ] = False,
    decay: options.Decay = 0.9,
    reactive: options.Reactive = 0,
    http: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help=f"For the status page and /metrics. Default: port {HTTP_PORT}, or a free one.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="For the workload and routing draws.")] = 1,
    users: options.Users = None,
    origins: options.Origins = None,
    encoding: options.Encoding = None,
    as_json: options.Json = False,
) -> int:
    from forecache import planners
    from forecache.cli import live
    from forecache.testbed.deployment import Deployment
    from forecache.testbed.emulated import Emulated, check_machine

    emulated = context.info_name == "testbed"
    usual_rate = 200 if emulated else 1000
    planners.create(strategy)
    http_address = live.free_address(options.address("--http", http, HTTP_PORT) if http else None)
    network, reading = options.load(network_name, cache, users, origins, encoding)
    schedule = live.schedule(network, trace_file, slots, slot_requests, usual_rate, seed, reading)
    flags = [f"--strategy={strategy}", f"--decay={decay}", f"--reactive={reactive}"]
    flags += [f"--http={http_address}", *([f"--routing={routing}"] if routing else [])]
    if emulated:
        check_machine()
    deployment = (Emulated if emulated else Deployment)(network, flags, seed)
    output = Output(as_json)
    output.notes(reading.notes)
    output.line(f"Starting {strategy} on {network_name}: {options.describe(network)}")
    return live.Run(deployment, output, keep).replay(schedule, rate or usual_rate)
