"""The best routing for a given placement."""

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


def best_plan(
    network: Network, demand: Demand, placement: Mapping[int, Ints], routing: Routing
) -> Plan:
    """A placement, given as each router's objects by index, with the routing of least latency."""
    problem = Problem.of(network, demand, routing)
    held = problem.held(placement)
    plan = reserved(problem, to_plan(problem, held, route(problem, held)))
    if overfills(network, plan):
        problem = Problem.of(network, demand, routing, limited=True)
        plan = reserved(problem, to_plan(problem, held, route(problem, held)))
    return plan


def reserved(problem: Problem, plan: Plan) -> Plan:
    """The plan, with what it steers over each limited link set aside."""
    network = problem.network
    if not len(plan.routes) or not (arcs := limited_arcs(network)):
        return plan
    load = evaluate(network, problem.demand, plan).steered_mbps
    links = ((network.names[a], network.names[b]) for a, b in arcs)
    return replace(plan, reserved_mbps={link: load[link] for link in links if link in load})


def overfills(network: Network, plan: Plan) -> bool:
    return any(
        mbps > network.available_mbps(network.index[a], network.index[b]) * (1 + 1e-6) + 1e-12
        for (a, b), mbps in plan.reserved_mbps.items()
    )


def route(problem: Problem, held: Bools, seconds: float = math.inf) -> Flows:
    """Optimal, unless links are limited and the program is too large or too slow."""
    if problem.limits is None:
        return _by_threshold(problem, *nearest(PricedProblem.of(problem, held), held))
    options = Options.of(problem, held)
    free = options.crossed(problem).sum(axis=1) == 0
    # A row's cheapest free option needs no link or queue, so no dearer one is of use.
    ceiling = np.full(len(problem.weight), np.inf)
    np.minimum.at(ceiling, options.row[free], options.cost[free])
    options = options.select(options.cost <= ceiling[options.row])
    small = len(options.row) <= MAX_PROGRAM_OPTIONS
    solution = Program(problem, options, placing=False).solve(seconds=seconds) if small else None
    return solution.flows if solution else _by_trimming(problem, options)


def _by_threshold(problem: Problem, cost: Floats, cache: Ints) -> Flows:
    """Each row takes its nearest holder or the origin, by what that saves (Dehghan et al., V)."""
    weight, rate = problem.weight, problem.service_rate
    load = np.zeros(len(rate))
    if not len(rate):
        row = np.flatnonzero(cost < problem.direct)
        value = float((weight * np.minimum(cost, problem.direct)).sum())
        return Flows(row, cache[row], np.ones(len(row)), value, Prices.zero(problem))
    relay_cost, queue = problem.relay_cost[problem.profile], problem.queue[problem.profile]
    cache = np.where(relay_cost < cost, problem.relay[problem.profile], cache)
    cost = np.minimum(cost, relay_cost)
    share = (cost < problem.direct).astype(np.float64)
    for number in range(len(rate)):
        rows = np.flatnonzero(queue == number)
        admitted = queueing.admit(cost[rows] - problem.direct[rows], weight[rows], rate[number])
        share[rows], load[number] = 1 - admitted / weight[rows], admitted.sum()
    row = np.flatnonzero(share > 0)
    return _valued(problem, Options(row, cache[row], cost[row], row >= 0), share[row])


def _by_trimming(problem: Problem, options: Options) -> Flows:
    """Rows try their options, cheapest first. A full link is shared among those that want it."""
    assert problem.limits
    options = options.select(np.lexsort((options.cost, options.row)))
    choice = np.arange(len(options.row)) - np.searchsorted(options.row, options.row)
    crossed, spare = options.crossed(problem), problem.limits.mbps.copy()
    left, share = np.ones(len(problem.weight)), np.zeros(len(choice))
    for rank in range(choice.max(initial=-1) + 1):
        now = np.flatnonzero(choice == rank)
        wanted, ways = left[options.row[now]], crossed[now]
        load = ways.T @ wanted
        granted = np.ones(len(now))
        fits = np.divide(spare, load, out=np.ones(len(load)), where=load > spare)
        np.minimum.at(granted, ways.tocoo().row, fits[ways.indices])
        share[now] = wanted * granted
        left[options.row[now]] -= share[now]
        spare = (spare - ways.T @ share[now]).clip(0)
    return _valued(problem, options.select(share > 0), share[share > 0])


def _valued(problem: Problem, taken: Options, share: Floats) -> Flows:
    weight, rate, queue = problem.weight, problem.service_rate, problem.queue[problem.profile]
    direct = weight * (1 - sum_by(taken.row, share, len(weight)))
    load = sum_by(queue[queue >= 0], direct[queue >= 0], len(rate))
    value = (direct * problem.direct).sum() + (weight[taken.row] * share * taken.cost).sum()
    prices = replace(Prices.zero(problem), queue=queueing.price_ms(load, rate))
    return Flows(
        taken.row, taken.cache, share, float(value + queueing.cost(load, rate).sum()), prices
    )
