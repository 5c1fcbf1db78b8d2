"""Arguments that several commands share."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from forecache.errors import InputError
from forecache_proto.addresses import Address

if TYPE_CHECKING:
    from forecache.formats import Reading
    from forecache.model import Network

DEFAULT_STRATEGY = "cp-dynamic"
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
    typer.Argument(
        metavar="NETWORK", help="A GraphML file, or a topohub name such as topozoo/Geant2012."
    ),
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
Encoding = Annotated[
    str | None, typer.Option(metavar="NAME", help="The files' encoding, if not detected rightly.")
]
Strategy = Annotated[str, typer.Option(metavar="NAME", help=PLANNERS)]
Routing = Annotated[
    Literal["on-path", "any"] | None,
    typer.Option(help="Which caches a request may use. By default, as in the planner's paper."),
]
Decay = Annotated[
    float,
    typer.Option(min=0, max=1, callback=finite, help="What a count is worth one slot later."),
]
Reactive = Annotated[
    float,
    typer.Option(min=0, max=1, callback=finite, help="The share of each cache left to LRU."),
]
Json = Annotated[
    bool, typer.Option("--json", help="Print one JSON object, and all else to standard error.")
]


def load(
    network: str,
    cache: str | None,
    users: Sequence[str] | None,
    origins: Sequence[str] | None,
    encoding: str | None,
) -> "tuple[Network, Reading]":
    from forecache.formats import Reading, Roles, load_network
    from forecache.formats.roles import parse_cache

    roles = Roles(None if cache is None else parse_cache(cache), users or (), origins or ())
    reading = Reading(encoding)
    return load_network(network, roles, reading), reading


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
