"""`forecache demo` and `forecache testbed`, which take the same arguments."""

from typing import Annotated

import typer

from forecache.cli import options
from forecache.cli.output import Output, prepare
from forecache_proto.addresses import HTTP_PORT

DEMO_HELP = "Run a controller, routers, origins and consumers on loopback, with real NDN packets."
TESTBED_HELP = "Run the same on Mininet, across OpenFlow switches. It needs root."


def run(
    context: typer.Context,
    network_name: options.NetworkName = "topozoo/Geant2012",
    trace_file: options.TraceFile = None,
    workload: options.Workload = "zipf",
    strategy: options.Strategy = options.DEFAULT_STRATEGY,
    routing: options.Routing = None,
    eviction: options.Eviction = None,
    plugin: options.Plugins = None,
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
    shrink: Annotated[
        int,
        typer.Option(
            min=1,
            max=10**12,
            metavar="N",
            help="Divide objects' sizes, caches of bytes and link capacities by N.",
        ),
    ] = 1,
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
    seed: options.Seed = 1,
    users: options.Users = None,
    origins: options.Origins = None,
    column: options.Columns = None,
    encoding: options.Encoding = None,
    as_json: options.Json = False,
) -> int:
    from forecache.cli import live
    from forecache.deployment import shrinking
    from forecache.deployment.loopback import Deployment
    from forecache.deployment.testbed import Testbed, check_machine
    from forecache_agent.policies.admission import STRATEGIES
    from forecache_agent.policies.eviction import POLICIES
    from forecache_runtime import plugins

    emulated = context.info_name == "testbed"
    usual_rate = 200 if emulated else 1000
    plugins.load(plugin or ())
    chosen = options.live_strategy(strategy, options.settings(routing, eviction, decay, reactive))
    http_flag = live.http_flag(options.address("--http", http, HTTP_PORT) if http else None)
    network, reading = options.load(network_name, cache, users, origins, encoding, column)
    schedule = live.schedule(
        network, trace_file or workload, slots, slot_requests, usual_rate, seed, reading
    )
    network, schedule = shrinking.shrink_network(network, shrink), schedule.shrunk(shrink)
    if warning := shrinking.volume_warning(schedule.trace, shrink):
        reading.note(warning)
    flags = [f"--strategy={strategy}", f"--decay={decay}", f"--reactive={reactive}"]
    flags += [http_flag, *([f"--routing={routing}"] if routing else [])]
    flags += [f"--eviction={eviction}"] if eviction else []
    flags += [f"--plugin={source}" for source in plugin or ()]
    # A planner's file may import NumPy, which would make every agent large.
    own = (STRATEGIES, strategy), (POLICIES, eviction or "lru")
    reacts = any(kinds.get(name) and not kinds.is_built_in(name) for kinds, name in own)
    for_agents = (plugin or []) if reacts else []
    if emulated:
        check_machine()
    deployment = (Testbed if emulated else Deployment)(network, flags, seed, for_agents)
    output = Output(as_json)
    output.notes(reading.notes)
    output.line(f"Starting {strategy} on {network_name}: {options.describe(network)}")
    prepare(chosen)
    return live.Run(deployment, output, keep).replay(schedule, rate or usual_rate)
