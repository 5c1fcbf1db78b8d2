"""The best routing for a given placement.

There are three methods. If no link is limited, each row takes its cheapest way, and a threshold
decides which rows use a queue (Dehghan et al. 2015, section V). If links are limited, the routing
is a linear program. If that program is too large or too slow, a greedy method shares out the links,
and the result may not be optimal.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from forecache.model import Demand, Network, Plan, Routing, evaluate
from forecache.model.arrays import Bools, Floats, Ints, sum_by
from forecache.optimisation import queueing
from forecache.optimisation.flows import Flows, to_plan
from forecache.optimisation.linear_program import Options, Program
from forecache.optimisation.paths import limited_arcs
from forecache.optimisation.priced import PricedProblem, Prices, nearest
from forecache.optimisation.problem import Problem

MAX_PROGRAM_OPTIONS = 200_000
"""The most variables for which the linear program is tried."""


def best_plan(
    network: Network, demand: Demand, placement: Mapping[int, Ints], routing: Routing
) -> Plan:
    """Return the plan that has the given placement, and the routing with the least latency.

    `placement` maps the index of each router to the indices of its objects. Link capacities are
    taken into account only if the routing that ignores them overloads a link.
    """
    problem = Problem.of(network, demand, routing)
    held = problem.held(placement)
    plan = reserved(problem, to_plan(problem, held, route(problem, held)))
    if overfills(network, plan):
        problem = Problem.of(network, demand, routing, limited=True)
        plan = reserved(problem, to_plan(problem, held, route(problem, held)))
    return plan


def reserved(problem: Problem, plan: Plan) -> Plan:
    """Return the plan with a reservation for the traffic that it steers over each limited link."""
    network = problem.network
    if not len(plan.routes) or not (arcs := limited_arcs(network)):
        return plan
    load = evaluate(network, problem.demand, plan).steered_mbps
    links = ((network.names[a], network.names[b]) for a, b in arcs)
    return replace(plan, reserved_mbps={link: load[link] for link in links if link in load})


def overfills(network: Network, plan: Plan) -> bool:
    """Return whether a plan reserves more on any link than is available there."""
    return any(
        mbps > network.available_mbps(network.index[a], network.index[b]) * (1 + 1e-6) + 1e-12
        for (a, b), mbps in plan.reserved_mbps.items()
    )


def route(problem: Problem, held: Bools, seconds: float = math.inf) -> Flows:
    """Return the best routing for a placement. The linear program may take up to `seconds`."""
    if problem.limits is None:
        return _by_threshold(problem, *nearest(PricedProblem.of(problem, held), held))
    options = Options.of(problem, held)
    free = options.crossed(problem).sum(axis=1) == 0
    # An option that crosses no limited link is always available, so drop those that cost more.
    ceiling = np.full(len(problem.weight), np.inf)
    np.minimum.at(ceiling, options.row[free], options.cost[free])
    options = options.select(options.cost <= ceiling[options.row])
    small = len(options.row) <= MAX_PROGRAM_OPTIONS
    solution = Program(problem, options, placing=False).solve(seconds=seconds) if small else None
    return solution.flows if solution else _by_trimming(problem, options)


def _by_threshold(problem: Problem, cost: Floats, cache: Ints) -> Flows:
    """Send each row to its cheapest cache or to its origin, where no link is limited.

    `cost` and `cache` give each row's cheapest cache that holds its object.
    """
    weight = problem.weight
    rate = problem.service_rate
    load = np.zeros(len(rate))
    if not len(rate):
        row = np.flatnonzero(cost < problem.direct)
        value = float((weight * np.minimum(cost, problem.direct)).sum())
        return Flows(row, cache[row], np.ones(len(row)), value, Prices.zero(problem))
    relay_cost = problem.relay_cost[problem.profile]
    queue = problem.queue[problem.profile]
    cache = np.where(relay_cost < cost, problem.relay[problem.profile], cache)
    cost = np.minimum(cost, relay_cost)
    share = (cost < problem.direct).astype(np.float64)
    for number in range(len(rate)):
        rows = np.flatnonzero(queue == number)
        admitted = queueing.admit(cost[rows] - problem.direct[rows], weight[rows], rate[number])
        share[rows] = 1 - admitted / weight[rows]
        load[number] = admitted.sum()
    row = np.flatnonzero(share > 0)
    return _valued(problem, Options(row, cache[row], cost[row], row >= 0), share[row])


def _by_trimming(problem: Problem, options: Options) -> Flows:
    """Route greedily, in rounds, over links that are limited.

    In round n, the unserved part of each row tries the row's nth cheapest option. If that would
    overload a link, every row on it gets the same fraction of what it wanted.
    """
    assert problem.limits
    options = options.select(np.lexsort((options.cost, options.row)))
    choice = np.arange(len(options.row)) - np.searchsorted(options.row, options.row)
    crossed = options.crossed(problem)
    spare = problem.limits.mbps.copy()
    left = np.ones(len(problem.weight))
    share = np.zeros(len(choice))
    for rank in range(choice.max(initial=-1) + 1):
        now = np.flatnonzero(choice == rank)
        wanted = left[options.row[now]]
        ways = crossed[now]
        load = ways.T @ wanted
        granted = np.ones(len(now))
        fits = np.divide(spare, load, out=np.ones(len(load)), where=load > spare)
        np.minimum.at(granted, ways.tocoo().row, fits[ways.indices])
        share[now] = wanted * granted
        left[options.row[now]] -= share[now]
        spare = (spare - ways.T @ share[now]).clip(0)
    return _valued(problem, options.select(share > 0), share[share > 0])


def _valued(problem: Problem, taken: Options, share: Floats) -> Flows:
    """Return the routing in which each option in `taken` has its `share`, and compute its cost."""
    weight = problem.weight
    rate = problem.service_rate
    queue = problem.queue[problem.profile]
    direct = weight * (1 - sum_by(taken.row, share, len(weight)))
    load = sum_by(queue[queue >= 0], direct[queue >= 0], len(rate))
    value = (direct * problem.direct).sum() + (weight[taken.row] * share * taken.cost).sum()
    prices = replace(Prices.zero(problem), queue=queueing.price_ms(load, rate))
    return Flows(
        taken.row, taken.cache, share, float(value + queueing.cost(load, rate).sum()), prices
    )
