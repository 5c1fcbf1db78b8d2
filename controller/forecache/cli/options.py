"""Arguments that several commands share."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from forecache.errors import InputError
from forecache_proto.addresses import Address

if TYPE_CHECKING:
    from forecache.model import Abilities, Network

DEFAULT_STRATEGY = "adaptive"
NETWORK = "A file, a topohub name (topozoo/Geant2012) or a recipe (tree:depth=3)."
EXPOSED = "the status page, which shows content names, and /metrics are open beyond loopback"
PLANNERS = (
    "certified, cp-dynamic, greedy-caching, greedy-wg, greedy-delay, exact, pf-static or "
    "mhp-static."
)


def finite(value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter(f"{value} is not a finite number")
    return value


NetworkName = Annotated[
    str,
    typer.Argument(metavar="NETWORK", help=NETWORK),
]
Router = Annotated[
    Literal["ndn", "nginx"],
    typer.Option(metavar="ndn|nginx", help="Our own NDN routers, or stock nginx and HTTP."),
]
Cache = Annotated[
    str | None,
    typer.Option(metavar="N", help="Resize every cache: objects, or bytes with a unit (64MiB)."),
]
Users = Annotated[
    list[str] | None,
    typer.Option("--user", metavar="ROUTER", help="Attach a user to this router. Repeatable."),
]
Origins = Annotated[
    list[str] | None,
    typer.Option(
        "--origin", metavar="ROUTER[=PREFIX]", help="Attach an origin to this router. Repeatable."
    ),
]
Core = Annotated[
    int | None, typer.Option(metavar="N", min=1, help="Keep only the N routers with most links.")
]
Encoding = Annotated[
    str | None, typer.Option(metavar="NAME", help="The files' encoding, if not detected rightly.")
]
Format = Annotated[
    str | None,
    typer.Option(
        "--format",
        metavar="NAME",
        help="The format of the trace or the network, or both as A,B. Default: recognised.",
    ),
]
Attributes = Annotated[
    list[str] | None,
    typer.Option(
        "--attribute",
        metavar="WHICH=NAME[:UNIT]",
        help="The attribute that has a link's delay, capacity or distance. Repeatable.",
    ),
]
Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="WHICH=HEADING",
        help="The heading or number of time, node, client, forwarded, site, name, url, query, "
        "method, status, size, count or rate, or none to leave it out. Repeatable.",
    ),
]
Clients = Annotated[
    str | None,
    typer.Option(
        metavar="FILE", help="Lines of an address range, a country or a label, and a node."
    ),
]
LogFormat = Annotated[
    str | None,
    typer.Option(metavar="TEXT", help="A log's format, from nginx's or Apache's configuration."),
]
TimeUnit = Annotated[
    str | None,
    typer.Option(metavar="UNIT", help="Of times that are numbers: s, ms, us or ns."),
]
Dates = Annotated[
    str | None, typer.Option(metavar="ORDER", help="For 01/02/2024: day-first or month-first.")
]
Query = Annotated[
    str | None,
    typer.Option(
        metavar="keep|drop", help="Whether a query string is part of a name. Default: keep."
    ),
]
Reads = Annotated[
    str | None,
    typer.Option(metavar="A,B", help="The methods that count. Default: GET and its like."),
]
STRATEGIES = (
    "adaptive; none, lce, lcd, probcache, cl4m, random, bernoulli, edge, partition, "
    "path-replication, hash-routing, edge-hash, hash-on-path, lru-dynamic or p-lru; in the "
    "simulator also nearest-replica, hash-asymmetric, hash-multicast, hash-hybrid-am, "
    f"hash-hybrid-sm or hash-clustered; or a planner: {PLANNERS} Add :POLICY for its own eviction."
)
Strategy = Annotated[str, typer.Option(metavar="NAME", help=STRATEGIES)]
Eviction = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="lru (the default), fifo, random, slru, s3fifo, sieve, climb, arc, lfu, in-cache-lfu, "
        "w-tinylfu, gdsf, saved-delay, or in the simulator min. adaptive chooses its own.",
    ),
]
Plugins = Annotated[
    list[str] | None,
    typer.Option(
        "--plugin",
        metavar="FILE",
        help="A Python file or module with strategies of your own. Repeatable.",
    ),
]
Seed = Annotated[int, typer.Option(min=0, max=2**62, help="For the workload and for random draws.")]
TraceFiles = Annotated[
    list[str] | None,
    typer.Option(
        "--trace",
        metavar="FILE[=NODE]",
        help="A log, a trace or a table; a glob, a zip archive or -. With =NODE, its requests "
        "enter there. Repeatable: files are merged by time.",
    ),
]
Workload = Annotated[
    str,
    typer.Option(
        metavar="NAME",
        help="Without --trace: zipf, regional, drifting, short-lived or flash-crowd.",
    ),
]
SlotRequests = Annotated[
    int | None,
    typer.Option(
        min=1,
        max=100_000_000,
        help="Requests in a slot. By default, up to four for each object that the caches hold.",
    ),
]
SlotSeconds = Annotated[
    float | None,
    typer.Option(help="Cut slots of this length by the trace's own clock, as a controller would."),
]
RecordFile = Annotated[
    Path | None,
    typer.Option(
        "--record",
        metavar="FILE",
        readable=False,
        help="Write a row for each slot and router to this .csv or .parquet file.",
    ),
]
Requests = Annotated[int, typer.Option(min=1, max=100_000_000, help="In the workload.")]
Objects = Annotated[int, typer.Option(min=1, max=10_000_000, help="In the workload.")]
Alpha = Annotated[
    float, typer.Option(min=0, max=10, callback=finite, help="The workload's Zipf exponent.")
]
Routing = Annotated[
    Literal["on-path", "any"] | None,
    typer.Option(help="Which caches a request may use. By default, as in the planner's paper."),
]
Decay = Annotated[
    float | None,
    typer.Option(
        min=0,
        max=1,
        callback=finite,
        help="Give planners plain counts, each worth this much one slot later, and do not price "
        "their fills. Default: the forecast finds its own memory.",
    ),
]
Reactive = Annotated[
    float,
    typer.Option(
        min=0, max=1, callback=finite, help="For planners: the share of each cache left to react."
    ),
]
Objective = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="For adaptive and certified: latency, origin-load or cost."),
]
Admit = Annotated[
    str | None,
    typer.Option(metavar="RULE", help="always, or second-hit to keep only what has missed before."),
]
EdgeShare = Annotated[
    float | None,
    typer.Option(help="For edge-hash and hash-on-path: the share for local copies. Default: 0.25."),
]
FillMbps = Annotated[
    float | None,
    typer.Option(help="The most that each router's fills may take. Default: no limit."),
]
Json = Annotated[
    bool, typer.Option("--json", help="Print one JSON object, and all else to standard error.")
]


def listed(values: Sequence[str] | None) -> list[str]:
    """The words of a flag that may be repeated, or hold several with commas between."""
    return [word.strip() for value in values or () for word in value.split(",") if word.strip()]


def address(flag: str, text: str, default_port: int) -> Address:
    try:
        parsed = Address.parse(text, default_port)
    except ValueError:
        parsed = None
    if parsed is None or parsed.scheme == "udp":
        raise InputError(f"{flag} {text!r} is not an address: write HOST:PORT or unix://PATH")
    return parsed


def describe(network: "Network") -> str:
    from forecache.formats.reading import counted
    from forecache.model import Role

    routers, users, origins = (
        counted(len(network.with_role(role)), role)
        for role in (Role.ROUTER, Role.USER, Role.ORIGIN)
    )
    return f"{routers} ({len(network.caches):,} with a cache), {users}, {origins}"


def abilities_of(router: str) -> "Abilities | None":
    if router == "ndn":
        return None
    from forecache.control import codec
    from forecache_agent.nginx.abilities import ABILITIES

    return codec.abilities(ABILITIES)
