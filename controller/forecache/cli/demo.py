"""`forecache demo` and `forecache testbed`, which take the same arguments."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

from forecache.cli import options
from forecache.cli.compiling import prepare
from forecache.cli.option_groups import InputOptions, StrategyOptions
from forecache.cli.output import Output
from forecache.errors import InputError
from forecache_proto.addresses import HTTP_PORT

if TYPE_CHECKING:
    from forecache.deployment.schedules import Schedule
    from forecache.formats import Reading
    from forecache.model import Network

_CONTROLLER_SLOT_S = 10

DEMO_HELP = "Run a controller and its routers on loopback, and send real requests through them."
TESTBED_HELP = "Run the demo on Mininet, across OpenFlow switches. This needs root."


@dataclass(frozen=True)
class TrafficOptions:
    """The options that say which requests the consumers make, and how fast."""

    trace_files: options.TraceFiles = None
    workload: options.Workload = "zipf"
    slots: Annotated[
        int | None,
        options.requests_option(
            min=1,
            max=100_000,
            metavar="N",
            help="The number of slots to run. Default: 10, or with --slot-seconds the whole trace.",
        ),
    ] = None
    slot_requests: Annotated[
        int | None,
        options.requests_option(
            min=1,
            max=10_000_000,
            metavar="N",
            help="The number of requests in a slot. Default: 3,000 in a demo and 600 on a testbed. "
            "With --trace, the default is to divide the trace's first 40,000 requests (8,000 on a "
            "testbed) evenly among the slots.",
        ),
    ] = None
    slot_seconds: Annotated[
        float | None,
        options.requests_option(
            metavar="S",
            help="Replay the trace at its own pace, while the controller ends a slot every S "
            "seconds. By default, a slot starts when the previous one's requests are answered and "
            "the new plan is in force.",
        ),
    ] = None
    speed: Annotated[
        float | None,
        options.requests_option(
            min=0.001,
            metavar="N",
            callback=options.finite,
            help="Run the trace's clock and the controller's N times as fast as real time.",
        ),
    ] = None
    rate: Annotated[
        float | None,
        options.requests_option(
            min=0.01,
            metavar="N",
            callback=options.finite,
            help="Send at most N requests a second. Default: 1,000 in a demo, 200 on a testbed.",
        ),
    ] = None
    shrink: Annotated[
        int,
        options.requests_option(
            min=1,
            max=10**12,
            metavar="N",
            help="Move less data, by dividing object sizes, cache sizes in bytes and link "
            "capacities by N.",
        ),
    ] = 1
    seed: options.Seed = 1


@dataclass(frozen=True)
class ViewOptions:
    """The options for watching and recording a run."""

    keep: Annotated[
        bool, typer.Option("--keep", help="Stay up after the last slot, until Ctrl-C.")
    ] = False
    http: Annotated[
        str | None,
        options.output_option(
            metavar="ADDRESS",
            help=f"Where to serve the status page and /metrics. Default: port {HTTP_PORT}, or a "
            "free port if that one is taken.",
        ),
    ] = None
    record: options.RecordFile = None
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
    """Start a deployment, replay the requests through it, and return the exit status.

    The deployment is on Mininet if the command was called as `testbed`, and otherwise on loopback.
    """
    from forecache.cli import live
    from forecache.deployment import nginx, shrinking
    from forecache.deployment.http_traffic import HttpTraffic
    from forecache.deployment.loopback import Deployment
    from forecache.deployment.testbed import MininetDeployment, check_machine
    from forecache.deployment.traffic import Traffic
    from forecache.formats.record import Record

    on_mininet = context.info_name == "testbed"
    if on_mininet and router != "ndn":
        raise InputError(f"the testbed has only NDN routers: `forecache demo` runs {router}")
    usual_rate = 200 if on_mininet else 1000
    tuning.load_plugins()
    chosen = tuning.create_live(strategy)
    http = live.http_flag(options.address("--http", view.http, HTTP_PORT) if view.http else None)
    network, reading = inputs.load(network_name, has_content=True)
    rate_per_s = traffic.rate or usual_rate
    schedule = _schedule(traffic, network, reading, usual_rate)
    network = inputs.with_cache_share(network, schedule.trace.size_bytes, reading)
    schedule = schedule.shrunk(traffic.shrink)
    network = shrinking.shrink_network(network, traffic.shrink)
    if warning := shrinking.volume_warning(schedule.trace, traffic.shrink):
        reading.note(warning)
    if schedule.trace.ttl_s is not None or schedule.trace.writes is not None:
        reading.note(
            "warning: a live replay ignores the trace's lifetimes and writes, so its hit rate is "
            "overstated; `forecache simulate` counts them"
        )
    if on_mininet:
        check_machine()
    flags = [f"--strategy={strategy}", http, *tuning.flags()]
    plugins = _plugins_for_agents(strategy, tuning)
    if schedule.clock:
        flags.append(f"--slot-seconds={schedule.clock.real_slot_s}")
    kind: type[Deployment] = MininetDeployment if on_mininet else Deployment
    replayer = Traffic
    if abilities := options.abilities_of(router):
        chosen.limit_to(abilities, network)
        kind = nginx.NginxDeployment
        replayer = HttpTraffic
        nginx.check_machine()
        real_origins = [index for index, node in enumerate(network.nodes) if node.url]
        if real_origins and not traffic.trace_files:
            schedule = schedule.sparing(network, real_origins)
            reading.note(
                "no synthetic request goes to an origin that has a url (--trace replays yours)"
            )
    if view.record:
        Record(view.record).close()  # Empty the file, since the controller only appends to it.
        flags.append(f"--record={view.record.absolute()}")
    deployment = kind(network, flags, traffic.seed, plugins)
    output = Output(view.as_json)
    output.notes(reading.notes)
    output.line(f"Starting {strategy} on {network_name}: {options.describe(network)}")
    prepare(chosen)
    return live.Run(deployment, output, view.keep, replayer).replay(schedule, rate_per_s)


def _schedule(
    traffic: TrafficOptions, network: "Network", reading: "Reading", usual_rate: int
) -> "Schedule":
    """Return the requests that the options ask for, and how they fall into slots."""
    from forecache.deployment import schedules
    from forecache.model.slots import check_length

    source = traffic.trace_files or traffic.workload
    if traffic.slot_seconds is None and traffic.speed is None:
        slots = traffic.slots or schedules.DEFAULT_SLOTS
        return schedules.in_lockstep(
            network, source, slots, traffic.slot_requests, usual_rate, traffic.seed, reading
        )
    slot_s = _CONTROLLER_SLOT_S if traffic.slot_seconds is None else traffic.slot_seconds
    check_length(traffic.slot_requests, slot_s)
    clock = schedules.Clock(slot_s, traffic.speed or 1)
    if not traffic.trace_files:
        rate_per_s = (traffic.rate or usual_rate) / clock.speed
        slots = traffic.slots or schedules.DEFAULT_SLOTS
        return schedules.synthetic_on_clock(
            network, traffic.workload, clock, slots, rate_per_s, traffic.seed
        )
    if traffic.rate:
        raise InputError("with --slot-seconds a trace keeps its own pace: give --speed, not --rate")
    return schedules.trace_on_clock(network, traffic.trace_files, clock, traffic.slots, reading)


def _plugins_for_agents(strategy: str, tuning: StrategyOptions) -> list[str]:
    """Return the plug-in files for the agents to load.

    Agents need them only if the reactive strategy or the eviction policy is a plug-in. A planner's
    file may import NumPy, which would make every agent large for nothing.
    """
    from forecache_agent.policies.admission import STRATEGIES
    from forecache_agent.policies.eviction import POLICIES

    chosen = (STRATEGIES, strategy), (POLICIES, tuning.eviction or "lru")
    runs_plugin = any(kinds.get(name) and not kinds.is_built_in(name) for kinds, name in chosen)
    return (tuning.plugin or []) if runs_plugin else []
