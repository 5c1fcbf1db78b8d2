"""The arguments and options that several commands share, as annotated types.

Each option names the heading under which `--help` shows it. Words in braces, such as `{planners}`,
are replaced with lists of names: see `headings`.
"""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from forecache.cli import headings
from forecache.errors import InputError
from forecache.strategy_options import ROUTING_HELP
from forecache_proto.addresses import Address

if TYPE_CHECKING:
    from forecache.model import Abilities, Network

DEFAULT_STRATEGY = "adaptive"
NETWORK = (
    "A network file, a topohub name such as topozoo/Geant2012, or a recipe such as tree:depth=3."
)
EXPOSED = "the status page, which shows content names, and /metrics are open beyond loopback"
STRATEGIES = (
    "adaptive combines planning with reactive caching. The planners are {planners}. The reactive "
    "strategies are {reactive_strategies}. Only the simulator runs {simulator_strategies}. A name "
    "may end in an eviction policy, as in lce:sieve."
)

network_option = partial(typer.Option, rich_help_panel=headings.NETWORK)
trace_option = partial(typer.Option, rich_help_panel=headings.TRACE)
requests_option = partial(typer.Option, rich_help_panel=headings.REQUESTS)
strategy_option = partial(typer.Option, rich_help_panel=headings.STRATEGY)
output_option = partial(typer.Option, rich_help_panel=headings.OUTPUT)
security_option = partial(typer.Option, rich_help_panel=headings.SECURITY)


def finite(value: float | None) -> float | None:
    """Return an option's value, and refuse `inf` and `nan`, which Python reads as numbers."""
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter(f"{value} is not a finite number")
    return value


NetworkName = Annotated[str, typer.Argument(metavar="NETWORK", help=NETWORK)]
Router = Annotated[
    Literal["ndn", "nginx"],
    typer.Option(metavar="ndn|nginx", help="The kind of cache: our NDN router, or nginx for HTTP."),
]
Cache = Annotated[
    str | None,
    network_option(
        metavar="N",
        help="Resize every cache: to a number of objects, to a size such as 64MiB, or to a share "
        "of the trace's distinct content such as 1%.",
    ),
]
Users = Annotated[
    list[str] | None,
    network_option("--user", metavar="ROUTER", help="Attach a user to this router. Repeatable."),
]
Origins = Annotated[
    list[str] | None,
    network_option(
        "--origin", metavar="ROUTER[=PREFIX]", help="Attach an origin to this router. Repeatable."
    ),
]
OriginDelay = Annotated[
    float | None,
    network_option(
        metavar="MS", help="The one-way delay of the link to each attached origin. Default: 34."
    ),
]
Core = Annotated[
    int | None,
    network_option(metavar="N", min=1, help="Cut a large topology down to N well-linked routers."),
]
Encoding = Annotated[
    str | None,
    network_option(metavar="NAME", help="The text encoding of all input files. Default: detected."),
]
Format = Annotated[
    str | None,
    network_option(
        "--format",
        metavar="NAME",
        help="The format of the network or of the trace. Give both as A,B. Default: detected.",
    ),
]
Attributes = Annotated[
    list[str] | None,
    network_option(
        "--attribute",
        metavar="WHICH=NAME[:UNIT]",
        help="Name the attribute that gives a link's delay, rtt, capacity or distance, as in "
        "delay=weight. Repeatable.",
    ),
]
Columns = Annotated[
    list[str] | None,
    trace_option(
        "--column",
        metavar="WHICH=HEADING",
        help="Choose a column by heading or number, as in url=Resource or url=3, or ignore it, as "
        "in site=none. WHICH is time, node, client, forwarded, site, name, url, query, method, "
        "status, size, ttl, count or rate. url=A+B joins columns, and size=A:sectors gives a unit. "
        "Repeatable.",
    ),
]
Clients = Annotated[
    str | None,
    trace_option(
        metavar="FILE",
        help="A table that says where clients enter. Each line has an address range, a country or "
        "a label, and then a node.",
    ),
]
LogFormat = Annotated[
    str | None,
    trace_option(
        metavar="TEXT", help="The log's format, copied from nginx's or Apache's configuration."
    ),
]
TimeUnit = Annotated[
    str | None,
    trace_option(
        metavar="UNIT", help="The unit of numeric timestamps: s, ms, us, ns, 100ns, min, h or days."
    ),
]
Dates = Annotated[
    str | None,
    trace_option(
        metavar="ORDER", help="How to read a date such as 01/02/2024: day-first or month-first."
    ),
]
Query = Annotated[
    str | None,
    trace_option(
        metavar="keep|drop",
        help="Whether a URL's query string is part of the object's name. Default: keep.",
    ),
]
Reads = Annotated[
    str | None,
    trace_option(
        metavar="A,B",
        help="The methods that count as requests. Default: GET, and other words for reading.",
    ),
]
Writes = Annotated[
    str | None,
    trace_option(
        metavar="A,B",
        help="The methods that make cached copies stale, or none. Default: PUT, POST, DELETE, set, "
        "and other words for writing.",
    ),
]
Strategy = Annotated[
    str, strategy_option(metavar="NAME", help=f"The strategy to run. {STRATEGIES}")
]
Plugins = Annotated[
    list[str] | None,
    strategy_option(
        "--plugin",
        metavar="FILE",
        help="Load a Python file or module that registers strategies of your own. Repeatable.",
    ),
]
Seed = Annotated[
    int,
    requests_option(
        min=0, max=2**62, metavar="N", help="The seed of the workload and of all random choices."
    ),
]
TraceFiles = Annotated[
    list[str] | None,
    requests_option(
        "--trace",
        metavar="FILE[=NODE]",
        help="Read requests from a log, a trace or a table. FILE may be a glob, a zip archive, or "
        "- for standard input. With =NODE, its requests enter at that node. Repeatable: the files "
        "are merged by time.",
    ),
]
DEMAND = "A table of request rates, with the columns node,name,rate and optionally size."
WORKLOAD = "The synthetic requests to generate if there is no --trace: {workloads}."
Workload = Annotated[str, requests_option(metavar="NAME", help=WORKLOAD)]
SlotRequests = Annotated[
    int | None,
    requests_option(
        min=1,
        max=100_000_000,
        metavar="N",
        help="End a slot, and so allow a new plan, after every N requests. By default, slots start "
        "short, and grow until N is four times the number of objects that all the caches hold.",
    ),
]
SlotSeconds = Annotated[
    float | None,
    requests_option(
        metavar="S",
        help="End a slot every S seconds of the trace's own time, as a deployed controller would.",
    ),
]
Ttl = Annotated[
    float | None,
    requests_option(
        min=0,
        metavar="S",
        help="Let a copy turn stale S seconds after it left the origin, wherever the trace states "
        "no lifetime. By default such copies never expire.",
    ),
]
RecordFile = Annotated[
    Path | None,
    output_option(
        "--record",
        metavar="FILE",
        readable=False,
        help="Write a row for each slot and router to this .csv or .parquet file.",
    ),
]
REQUESTS = "The number of requests in the synthetic workload."
Requests = Annotated[int, requests_option(min=1, max=100_000_000, metavar="N", help=REQUESTS)]
OBJECTS = "The number of distinct objects in the synthetic workload."
Objects = Annotated[int, requests_option(min=1, max=10_000_000, metavar="N", help=OBJECTS)]
ALPHA = "The Zipf exponent of the synthetic workload."
Alpha = Annotated[float, requests_option(min=0, max=10, callback=finite, metavar="X", help=ALPHA)]
Routing = Annotated[
    Literal["on-path", "any"] | None,
    strategy_option(metavar=ROUTING_HELP.placeholder, help=ROUTING_HELP.text),
]
Json = Annotated[
    bool,
    output_option(
        "--json", help="Print one JSON object, and send all other output to standard error."
    ),
]


def listed(values: Sequence[str] | None) -> list[str]:
    """Return the words of an option that may be repeated, or may separate its words with commas."""
    return [word.strip() for value in values or () for word in value.split(",") if word.strip()]


def address(flag: str, text: str, default_port: int) -> Address:
    """Parse the value of `flag` as a TCP or Unix address, or raise an error that names the flag."""
    try:
        parsed = Address.parse(text, default_port)
    except ValueError:
        parsed = None
    if parsed is None or parsed.scheme == "udp":
        raise InputError(f"{flag} {text!r} is not an address: write HOST:PORT or unix://PATH")
    return parsed


def describe(network: "Network") -> str:
    """Return a phrase that counts the network's routers, caches, users and origins."""
    from forecache.formats.reading import counted
    from forecache.model import Role

    routers, users, origins = (
        counted(len(network.with_role(role)), role)
        for role in (Role.ROUTER, Role.USER, Role.ORIGIN)
    )
    return f"{routers} ({len(network.caches):,} with a cache), {users}, {origins}"


def abilities_of(router: str) -> "Abilities | None":
    """Return what the kind of router named by `--router` can do, or None if it has no limits."""
    if router == "ndn":
        return None
    from forecache.control import codec
    from forecache_agent.nginx.abilities import ABILITIES

    return codec.abilities(ABILITIES)


def isolation_of(router: str) -> float:
    """Return the seconds after a write during which a cache asks no other cache for the object.

    nginx needs that time, because its peers may not have heard of the write yet. NDN does not.
    """
    from forecache_agent.nginx.abilities import PURGE_MEMORY_S

    return PURGE_MEMORY_S if router == "nginx" else 0.0
