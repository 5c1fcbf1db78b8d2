"""`forecache plan`, which runs one planner on a demand file."""

import math
import time
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from forecache.cli import options
from forecache.cli.compiling import prepare
from forecache.cli.option_groups import InputOptions
from forecache.cli.output import Output
from forecache.errors import InputError

if TYPE_CHECKING:
    from forecache.model import Demand, Evaluation, Network, Plan
    from forecache.planners import Planner

_NAMES_SHOWN = 3


@dataclass(frozen=True)
class PlannerOptions:
    """The options that choose a planner and tune it."""

    planner: Annotated[
        str, options.strategy_option(metavar="NAME", help="The planner to run: {planners}.")
    ] = "certified"
    routing: options.Routing = None
    plugin: options.Plugins = None
    slots: Annotated[
        int | None,
        options.strategy_option(
            min=1,
            metavar="N",
            help="Show the plan after N slots of the same demand. Default: as many slots as the "
            "planner needs to settle.",
        ),
    ] = None
    objective: Annotated[
        Literal["latency", "hit-rate", "cost"] | None,
        options.strategy_option(
            metavar="NAME",
            help="What the certified planner optimises: latency, hit-rate or cost. "
            "Default: latency.",
        ),
    ] = None
    budget: Annotated[
        str | None,
        options.strategy_option(
            metavar="N",
            help="Have the certified planner divide this much storage among the routers, instead "
            "of using their own cache sizes.",
        ),
    ] = None
    gap: Annotated[
        float | None,
        options.strategy_option(
            min=0,
            max=1,
            callback=options.finite,
            metavar="SHARE",
            help="Stop the certified planner once its plan is proven to be within this share of "
            "the optimum. Default: 0.0001.",
        ),
    ] = None
    time_limit: Annotated[
        float,
        options.strategy_option(
            min=0,
            callback=options.finite,
            metavar="S",
            help="The most seconds that the planners certified and exact may take.",
        ),
    ] = 60

    def create(self) -> "Planner":
        from forecache import planners
        from forecache.formats.network.roles import parse_cache
        from forecache.model import Objective, Routing
        from forecache_runtime import plugins

        plugins.load(self.plugin or ())
        planner = planners.create(self.planner, Routing(self.routing) if self.routing else None)
        if isinstance(planner, planners.certified.Certified):
            planner.objective = Objective(self.objective or planner.objective)
            planner.budget = parse_cache(self.budget, "budget") if self.budget else None
            planner.gap = planner.gap if self.gap is None else self.gap
        elif self.objective or self.budget or self.gap is not None:
            raise InputError(
                f"--objective, --budget and --gap are for certified, not for {self.planner}"
            )
        return planner


@dataclass(frozen=True)
class _ScoredPlan:
    """A finished plan, with all that is printed about it."""

    planner: "Planner"
    plan: "Plan"
    seconds: float
    score: "Evaluation"
    uncached_ms: float
    cache_sizes: dict[str, int] | None
    """The share of --budget that each router got, or None if there was no budget."""


def plan(
    network_name: options.NetworkName,
    demand_file: Annotated[
        Path, options.requests_option("--demand", metavar="FILE", help=options.DEMAND)
    ],
    choices: PlannerOptions,
    inputs: InputOptions,
    as_json: options.Json = False,
) -> None:
    """Compute what each cache should hold for a table of request rates."""
    from forecache.formats import read_demand

    planner = choices.create()
    network, reading = inputs.load(network_name, has_content=True)
    demand = read_demand(demand_file, network, reading)
    network = inputs.with_cache_share(network, demand.size_bytes, reading)
    prepare(planner)
    outcome = _run(planner, choices, network, demand)
    output = Output(as_json)
    output.notes(reading.notes if len(demand.obj) else [*reading.notes, "there is no demand"])
    output.result(_as_json(outcome, network))
    if not as_json:
        _show_placement(outcome, output)
    _show_figures(outcome, output)


def _run(
    planner: "Planner", choices: PlannerOptions, network: "Network", demand: "Demand"
) -> _ScoredPlan:
    """Run the planner within its time limit, and evaluate its plan."""
    from forecache import api
    from forecache.formats.network.roles import parse_cache
    from forecache.model import Plan, evaluate
    from forecache.model.checks import check_queues
    from forecache.planners.base import PLANNERS
    from forecache_runtime import plugins

    started = time.perf_counter()
    planner.seconds_left = lambda: started + choices.time_limit - time.perf_counter()
    try:
        made = api.plan(network, demand, planner, slots=choices.slots)
    except Exception as error:
        if isinstance(error, InputError) or PLANNERS.is_built_in(planner.name):
            raise
        raise InputError(f"{planner.name} failed: {plugins.describe(error)}") from None
    seconds = time.perf_counter() - started
    score = evaluate(network, demand, made)
    check_queues(network, score, f"the best plan that {planner.name} found")
    cache_sizes = None
    if choices.budget:
        weight = parse_cache(choices.budget).weight
        cache_sizes = {
            router: sum(map(weight, demand.size_bytes[demand.lookup(names)].tolist()))
            for router, names in made.placement.items()
        }
    uncached_ms = evaluate(network, demand, Plan()).latency_ms
    return _ScoredPlan(planner, made, seconds, score, uncached_ms, cache_sizes)


def _as_json(outcome: _ScoredPlan, network: "Network") -> dict[str, object]:
    made = outcome.plan
    score = outcome.score
    return {
        "planner": outcome.planner.name,
        "routing": outcome.planner.routing,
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
        "no_cache_ms": outcome.uncached_ms if math.isfinite(outcome.uncached_ms) else None,
        "lower_bound_ms": made.lower_bound_ms,
        "gap": made.gap,
        "seconds": outcome.seconds,
    } | ({} if outcome.cache_sizes is None else {"caches": outcome.cache_sizes})


def _show_placement(outcome: _ScoredPlan, output: Output) -> None:
    width = max(map(len, outcome.plan.placement), default=0)
    for router, names in outcome.plan.placement.items():
        more = len(names) - _NAMES_SHOWN
        shown = " ".join(names[:_NAMES_SHOWN]) + (f" and {more:,} more" if more > 0 else "")
        size = f"{outcome.cache_sizes[router]:>9,}  " if outcome.cache_sizes else ""
        output.line(f"{router:<{width}}  {size}{shown or '(nothing)'}")
    output.line()


def _show_figures(outcome: _ScoredPlan, output: Output) -> None:
    planner = outcome.planner
    made = outcome.plan
    score = outcome.score
    output.line(f"{planner.name}, {planner.routing} routing, planned in {outcome.seconds:.2f} s")
    output.line(f"latency   {score.latency_ms:.2f} ms ({outcome.uncached_ms:.2f} with no caches)")
    output.line(f"hit rate  {score.hit_rate:.3f}")
    if made.gap is not None:
        bound_ms = made.lower_bound_ms
        bound = "" if bound_ms is None else f"no plan is below {bound_ms:.2f} ms, so "
        output.line(f"gap       {bound}at most {made.gap:.3%} is left to gain")
