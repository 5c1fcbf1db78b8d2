"""`forecache plan`."""

import math
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from forecache.cli import options
from forecache.cli.output import Output, prepare
from forecache.errors import InputError

if TYPE_CHECKING:
    from forecache.planners import Planner

_NAMES_SHOWN = 3


def plan(
    network_name: options.NetworkName,
    demand_file: Annotated[
        Path, typer.Option("--demand", metavar="FILE", help="CSV: node,name,rate[,size].")
    ],
    planner: Annotated[str, typer.Option(metavar="NAME", help=options.PLANNERS)] = "certified",
    routing: options.Routing = None,
    plugin: options.Plugins = None,
    cache: options.Cache = None,
    slots: Annotated[
        int | None,
        typer.Option(min=1, help="Slots of this demand to plan. By default, until it settles."),
    ] = None,
    objective: Annotated[
        Literal["latency", "hit-rate", "cost"] | None,
        typer.Option(help="For certified: what to optimise. Default: latency."),
    ] = None,
    budget: Annotated[
        str | None,
        typer.Option(metavar="N", help="For certified: storage to divide among the routers."),
    ] = None,
    gap: Annotated[
        float | None,
        typer.Option(
            min=0,
            max=1,
            callback=options.finite,
            help="For certified: stop within this share of the bound. Default: 0.0001.",
        ),
    ] = None,
    time_limit: Annotated[
        float,
        typer.Option(min=0, callback=options.finite, help="Seconds, for certified and exact."),
    ] = 60,
    users: options.Users = None,
    origins: options.Origins = None,
    column: options.Columns = None,
    encoding: options.Encoding = None,
    as_json: options.Json = False,
) -> None:
    """Run a planner once on a demand file."""
    from forecache.formats import read_demand
    from forecache.formats.network.roles import parse_cache
    from forecache.model import Plan, evaluate
    from forecache.model.checks import check_plan, check_queues
    from forecache.planners.base import PLANNERS
    from forecache_runtime import plugins

    plugins.load(plugin or ())
    chosen = _planner(planner, routing, objective, budget, gap)
    network, reading = options.load(network_name, cache, users, origins, encoding, column)
    demand = read_demand(demand_file, network, reading)

    prepare(chosen)
    started = time.perf_counter()
    chosen.seconds_left = lambda: started + time_limit - time.perf_counter()
    try:
        made = chosen.settle(network, demand, slots)
    except Exception as error:
        if isinstance(error, InputError) or PLANNERS.is_built_in(planner):
            raise
        raise InputError(f"{planner} failed: {plugins.describe(error)}") from None
    seconds = time.perf_counter() - started
    if not budget:
        check_plan(network, demand, made)
    score, uncached = evaluate(network, demand, made), evaluate(network, demand, Plan())
    check_queues(network, score, f"the best plan that {planner} found")
    output = Output(as_json)
    output.notes(reading.notes if len(demand.obj) else [*reading.notes, "there is no demand"])
    sizes = {}
    if budget:
        weight, size_bytes = parse_cache(budget).weight, demand.size_bytes
        for router, names in made.placement.items():
            sizes[router] = sum(map(weight, size_bytes[demand.lookup(names)].tolist()))
    output.result(
        {
            "planner": planner,
            "routing": chosen.routing,
            "placement": made.placement,
            "routes": [
                {"node": node, "name": name, "target": target, "probability": probability}
                for node, name, target, probability in made.routes.rows(network)
            ],
            "reservations": [
                {"from": a, "to": b, "mbps": mbps} for (a, b), mbps in made.reserved_mbps.items()
            ],
            "latency_ms": score.latency_ms,
            "hit_rate": score.hit_rate,
            "cost_saved": score.cost_saved,
            "no_cache_ms": uncached.latency_ms if math.isfinite(uncached.latency_ms) else None,
            "lower_bound_ms": made.lower_bound_ms,
            "gap": made.gap,
            "seconds": seconds,
        }
        | ({"caches": sizes} if budget else {})
    )
    if not as_json:
        width = max(map(len, made.placement), default=0)
        for router, names in made.placement.items():
            more = len(names) - _NAMES_SHOWN
            shown = " ".join(names[:_NAMES_SHOWN]) + (f" and {more:,} more" if more > 0 else "")
            size = f"{sizes[router]:>9,}  " if budget else ""
            output.line(f"{router:<{width}}  {size}{shown or '(nothing)'}")
        output.line()
    output.line(f"{planner}, {chosen.routing} routing, planned in {seconds:.2f} s")
    output.line(f"latency   {score.latency_ms:.2f} ms ({uncached.latency_ms:.2f} with no caches)")
    output.line(f"hit rate  {score.hit_rate:.3f}")
    if made.gap is not None:
        bound = (
            ""
            if made.lower_bound_ms is None
            else f"no plan is below {made.lower_bound_ms:.2f} ms, so "
        )
        output.line(f"gap       {bound}at most {made.gap:.3%} is left to gain")


def _planner(
    name: str, routing: str | None, objective: str | None, budget: str | None, gap: float | None
) -> "Planner":
    from forecache import planners
    from forecache.formats.network.roles import parse_cache
    from forecache.model import Objective, Routing

    planner = planners.create(name, Routing(routing) if routing else None)
    if isinstance(planner, planners.certified.Certified):
        planner.objective = Objective(objective or planner.objective)
        planner.budget = parse_cache(budget, "budget") if budget else None
        planner.gap = planner.gap if gap is None else gap
    elif objective or budget or gap is not None:
        raise InputError(f"--objective, --budget and --gap are for certified, not for {name}")
    return planner
