"""The optimal plan of a small problem (Dehghan et al. 2015, sections IV and V).

The problem is NP-hard in general, so the usual method is an integer program. The paper shows two
special cases that are easier. If each object is wanted at only one node, the problem is a matching.
If there are only two caches, it is a linear program. We also enumerate the placements of a tiny
problem that has a queue.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy

from forecache.model import Demand, InputError, Network, Plan, Routing
from forecache.model.arrays import Bools
from forecache.optimisation.flows import to_plan
from forecache.optimisation.linear_program import Options, Program
from forecache.optimisation.paths import limited_arcs
from forecache.optimisation.problem import Problem
from forecache.optimisation.routing import reserved, route
from forecache.planners.base import Planner, register

MAX_PAIRS = 50_000
"""The largest program that is tried, in pairs of a row and a cache that could serve it."""
MAX_SECONDS = 60
_MAX_MATCHING_CELLS = 25_000_000
_MAX_PLACEMENTS = 500


@register("exact")
class Exact(Planner):
    """A planner that finds the optimal plan, or raises InputError if the problem is too large."""

    default_routing = Routing.ANY

    def plan(self, network: Network, demand: Demand) -> Plan:
        limited = self.routing == Routing.ANY and bool(limited_arcs(network))
        problem = Problem.of(network, demand, self.routing, limited=limited)
        held = method(problem)(problem, min(self.seconds_left(), MAX_SECONDS))
        flows = route(problem, held)
        plan = reserved(problem, to_plan(problem, held, flows))
        return replace(plan, lower_bound_ms=flows.value / (problem.weight.sum() or 1), gap=0.0)


def method(problem: Problem) -> Callable[[Problem, float], Bools]:
    """Return the quickest function that can find this problem's optimal placement."""
    objects = len(problem.objects)
    congested = len(problem.service_rate) > 0
    if problem.in_bytes.any() or problem.limits:
        return by_integer_program
    places = problem.room.clip(max=objects).astype(int).tolist()
    if congested:
        few = (
            objects <= _MAX_PLACEMENTS
            and math.prod(math.comb(objects, n) for n in places) <= _MAX_PLACEMENTS
        )
        return by_enumeration if few else by_integer_program
    if (np.diff(problem.start) <= 1).all() and objects * sum(places) <= _MAX_MATCHING_CELLS:
        return by_matching
    return by_linear_program if len(problem.caches) <= 2 else by_integer_program


def by_matching(problem: Problem, _seconds: float) -> Bools:
    """Return the optimal placement if each object is wanted at only one node.

    One copy of each object is then enough, so this matches objects with the places in the caches.
    """
    held = problem.held({})
    places = np.repeat(np.arange(len(problem.caches)), problem.room.clip(max=len(held)).astype(int))
    saved = (problem.direct[:, None] - problem.cost[problem.profile]).clip(0)
    saving = (problem.weight[:, None] * saved)[:, places]
    row, place = scipy.optimize.linear_sum_assignment(saving, maximize=True)
    held[problem.obj[row], places[place]] = saving[row, place] > 0
    return held


def by_enumeration(problem: Problem, _seconds: float) -> Bools:
    """Return the best of the placements that fill every cache, since a copy never does harm."""
    objects = problem.objects.tolist()
    routers = problem.caches.tolist()
    contents = (itertools.combinations(objects, int(min(n, len(objects)))) for n in problem.room)
    placements = (dict(zip(routers, c, strict=True)) for c in itertools.product(*contents))
    return min(map(problem.held, placements), key=lambda held: route(problem, held).value)


def by_linear_program(problem: Problem, seconds: float) -> Bools:
    """Return the optimal placement for at most two caches.

    The constraints are then totally unimodular, so the optimum holds no fraction of a copy.
    """
    return _by_program(problem, seconds, whole_copies=False)


def by_integer_program(problem: Problem, seconds: float) -> Bools:
    return _by_program(problem, seconds, whole_copies=True)


def _by_program(problem: Problem, seconds: float, whole_copies: bool) -> Bools:
    pairs = int(np.isfinite(problem.cost).sum(axis=1)[problem.profile].sum())
    if pairs > MAX_PAIRS:
        raise _too_large(
            f"has {pairs:,} pairs of a rate and a cache, and the limit is {MAX_PAIRS:,}"
        )
    held = problem.held({})
    program = Program(problem, Options.of(problem, ~held), placing=True)
    if (solution := program.solve(whole_copies, seconds)) is None:
        raise _too_large(f"was not solved in {seconds:.0f} s")
    held[: len(solution.copies)] = solution.copies > 0.5
    return held


def _too_large(why: str) -> InputError:
    return InputError(f"too large for exact: the instance {why}; use the planner certified")
