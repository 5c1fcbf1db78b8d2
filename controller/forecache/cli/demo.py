"""`forecache demo` and `forecache testbed`, which take the same arguments."""

from dataclasses import dataclass
from typing import Annotated

import typer

from forecache.cli import options
from forecache.cli.option_groups import InputOptions, StrategyOptions
from forecache.cli.output import Output, prepare
from forecache.errors import InputError
from forecache_proto.addresses import HTTP_PORT

DEMO_HELP = "Run a controller, routers, origins and consumers on loopback, with real packets."
TESTBED_HELP = "Run the same on Mininet, across OpenFlow switches. It needs root."


@dataclass(frozen=True)
class TrafficOptions:
    trace_files: options.TraceFiles = None
    workload: options.Workload = "zipf"
    slots: Annotated[int, typer.Option(min=1, max=100_000, help="How many slots to run.")] = 10
    slot_requests: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=10_000_000,
            help="Requests in a slot. Default: 3 s worth, or a trace's first 40 s shared out.",
        ),
    ] = None
    rate: Annotated[
        float | None,
        typer.Option(
            min=0.01,
            callback=options.finite,
            help="Requests a second, at most. Default: 1,000 in a demo, 200 on a testbed.",
        ),
    ] = None
    shrink: Annotated[
        int,
        typer.Option(
            min=1,
            max=10**12,
            metavar="N",
            help="Divide objects' sizes, caches of bytes and link capacities by N.",
        ),
    ] = 1
    seed: options.Seed = 1


@dataclass(frozen=True)
class ViewOptions:
    keep: Annotated[
        bool, typer.Option("--keep", help="Stay up after the last slot, until Ctrl-C.")
    ] = False
    http: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help=f"For the status page and /metrics. Default: port {HTTP_PORT}, or a free one.",
        ),
    ] = None
    as_json: options.Json = False


def run(
    context: typer.Context,
    traffic: TrafficOptions,
    tuning: StrategyOptions,
    inputs: InputOptions,
    view: ViewOptions,
    network_name: options.NetworkName = "topozoo/Geant2012",
    strategy: options.Strategy = options.DEFAULT_STRATEGY,
    router: options.Router = "ndn",
) -> int:
    from forecache.cli import live
    from forecache.deployment import nginx, shrinking
    from forecache.deployment.http_traffic import HttpTraffic
    from forecache.deployment.loopback import Deployment
    from forecache.deployment.testbed import MininetDeployment, check_machine
    from forecache.deployment.traffic import Traffic

    on_mininet = context.info_name == "testbed"
    if on_mininet and router != "ndn":
        raise InputError(f"the testbed has only NDN routers: `forecache demo` runs {router}")
    usual_rate = 200 if on_mininet else 1000
    tuning.load_plugins()
    chosen = tuning.create_live(strategy)
    http = live.http_flag(options.address("--http", view.http, HTTP_PORT) if view.http else None)
    network, reading = inputs.load(network_name)
    schedule = live.schedule(
        network,
        traffic.trace_files or traffic.workload,
        slots=traffic.slots,
        slot_requests=traffic.slot_requests,
        usual_rate=usual_rate,
        seed=traffic.seed,
        reading=reading,
    ).shrunk(traffic.shrink)
    network = shrinking.shrink_network(network, traffic.shrink)
    if warning := shrinking.volume_warning(schedule.trace, traffic.shrink):
        reading.note(warning)
    if on_mininet:
        check_machine()
    flags, plugins = (
        [f"--strategy={strategy}", http, *tuning.flags()],
        _for_agents(strategy, tuning),
    )
    kind: type[Deployment] = MininetDeployment if on_mininet else Deployment
    replayer = Traffic
    if abilities := options.abilities_of(router):
        chosen.limit_to(abilities, network)
        kind, replayer = nginx.NginxDeployment, HttpTraffic
        nginx.check_machine()
        real = [place for place, node in enumerate(network.nodes) if node.url]
        if real and not traffic.trace_files:
            schedule = schedule.sparing(network, real)
            reading.note(
                "no synthetic request goes to an origin that has a url (--trace replays yours)"
            )
    deployment, output = kind(network, flags, traffic.seed, plugins), Output(view.as_json)
    output.notes(reading.notes)
    output.line(f"Starting {strategy} on {network_name}: {options.describe(network)}")
    prepare(chosen)
    return live.Run(deployment, output, view.keep, replayer).replay(
        schedule, traffic.rate or usual_rate
    )


def _for_agents(strategy: str, tuning: StrategyOptions) -> list[str]:
    """The plug-ins, if agents run any. A planner's file may import NumPy, and make them large."""
    from forecache_agent.policies.admission import STRATEGIES
    from forecache_agent.policies.eviction import POLICIES

    chosen = (STRATEGIES, strategy), (POLICIES, tuning.eviction or "lru")
    is_own = any(kinds.get(name) and not kinds.is_built_in(name) for kinds, name in chosen)
    return (tuning.plugin or []) if is_own else []
