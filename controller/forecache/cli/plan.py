"""`forecache plan`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from forecache.cli import options
from forecache.cli.output import Output

_NAMES_SHOWN = 3


def plan(
    network_name: options.NetworkName,
    demand_file: Annotated[
        Path, typer.Option("--demand", metavar="FILE", help="CSV: node,name,rate[,size].")
    ],
    planner: options.Strategy = options.DEFAULT_STRATEGY,
    routing: options.Routing = None,
    cache: options.Cache = None,
    slots: Annotated[
        int | None,
        typer.Option(min=1, help="Slots of this demand to plan. By default, until it settles."),
    ] = None,
    users: options.Users = None,
    origins: options.Origins = None,
    encoding: options.Encoding = None,
    as_json: options.Json = False,
) -> None:
    """Run a planner once on a demand file."""
    from forecache import planners
    from forecache.formats import read_demand
    from forecache.model import Plan, Routing, evaluate

    chosen = planners.create(planner, Routing(routing) if routing else None)
    network, reading = options.load(network_name, cache, users, origins, encoding)
    demand = read_demand(demand_file, network, reading)
    output = Output(as_json)
    output.notes(reading.notes if len(demand.obj) else [*reading.notes, "there is no demand"])

    started = time.perf_counter()
    made = chosen.settle(network, demand, slots)
    seconds = time.perf_counter() - started
    score, uncached = evaluate(network, demand, made), evaluate(network, demand, Plan())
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
            "no_cache_ms": uncached.latency_ms,
            "lower_bound_ms": made.lower_bound_ms,
            "seconds": seconds,
        }
    )
    if not as_json:
        width = max(map(len, made.placement), default=0)
        for router, names in made.placement.items():
            more = len(names) - _NAMES_SHOWN
            shown = " ".join(names[:_NAMES_SHOWN]) + (f" and {more:,} more" if more > 0 else "")
            output.line(f"{router:<{width}}  {shown or '(nothing)'}")
        output.line()
    output.line(f"{planner}, {chosen.routing} routing, planned in {seconds:.2f} s")
    output.line(f"latency   {score.latency_ms:.2f} ms ({uncached.latency_ms:.2f} with no caches)")
    output.line(f"hit rate  {score.hit_rate:.3f}")
