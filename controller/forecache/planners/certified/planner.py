"""The planner `certified`, which sets up each search and turns its result into a plan."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from forecache.model import (
    Capacity,
    Demand,
    Groups,
    Multiplier,
    Network,
    Objective,
    Plan,
    Role,
    Routing,
)
from forecache.model.arrays import Bools, State
from forecache.optimisation.flows import to_plan
from forecache.optimisation.priced import PricedProblem
from forecache.optimisation.problem import Problem
from forecache.optimisation.routing import overfills, reserved
from forecache.planners.base import Planner, register, tiny_case
from forecache.planners.certified.memory import Memory
from forecache.planners.certified.relaxation import Relaxation
from forecache.planners.certified.search import Search
from forecache.planners.cp_dynamic import CpDynamic
from forecache.planners.joint_routing.greedy import GreedyDelay, GreedyWithGuarantee

DEFAULT_GAP = 1e-4
_MAX_CELLS = 200_000_000
"""The limit on objects times caches in a search. Each such pair takes 14 bytes."""
_MAX_SEEDED_ROWS = 250_000
"""The most rows for which the search also starts from other planners' placements."""
_ROUNDING = 1e-9
"""The share by which the reported bound is lowered, to allow for rounding errors in its sums."""


@register("certified")
class Certified(Planner):
    """A planner that returns a lower bound with each plan.

    It stops when its plan is within `gap` of the bound, when the bound stops rising, or when time
    is up. With a `budget`, the routers share that much storage, and their own cache sizes are
    ignored.
    """

    default_routing = Routing.ANY
    prices_fills = True
    most_work = math.inf
    """The limit on the product of the search's iterations, rows and caches.

    Unlike a time limit, it gives the same plan on every machine.
    """

    def __init__(
        self,
        routing: Routing | None = None,
        objective: Objective = Objective.LATENCY,
        gap: float = DEFAULT_GAP,
        budget: Capacity | None = None,
    ) -> None:
        super().__init__(routing)
        self.objective = objective
        self.gap = gap
        self.budget = budget
        self.memory: Memory | None = None
        self.limited = False
        """Whether the last plan filled some link, so that the next must consider capacities."""

    def prepare(self) -> None:
        # No plan reaches a negative gap, so every stage of the search runs and is compiled.
        Certified(gap=-1).settle(*tiny_case(), 2)

    def save(self) -> State:
        return self.memory.saved() | {"limited": self.limited} if self.memory else {}

    def restore(self, state: State) -> None:
        if state:
            self.memory = Memory.restored(state)
            self.limited = state["limited"]

    def plan(self, network: Network, demand: Demand) -> Plan:
        return self.plan_groups(network, Groups.of_one(demand))

    def plan_groups(self, network: Network, groups: Groups) -> Plan:
        """Return a plan in which all the objects of a group are placed and routed together.

        The plan refers to each group by the name that it has in `groups.demand`. The bound holds
        only for plans that split no group.
        """
        if self.budget is not None:
            routers = network.caches or network.with_role(Role.ROUTER)
            network = network.with_caches({network.names[r]: self.budget for r in routers})
        last = self.memory if self.memory and self.memory.nodes == network.names else None
        plan = self._plan(network, groups, last)
        if not self.limited and overfills(network, plan):
            self.limited = True
            plan = self._plan(network, groups, last)
        self.limited &= plan.multipliers["link_price"].count > 0
        return plan

    def _plan(self, network: Network, groups: Groups, last: Memory | None) -> Plan:
        problem = Problem.of(network, groups, self.routing, self.objective, self.limited)
        search, relaxation = self._search(problem, last)
        best = search.best
        total = float(problem.weight.sum()) or 1.0
        bound = search.bound if math.isinf(self.horizon_s) else relaxation.bound(with_fills=False)
        bound_ms = max(bound, 0.0) / total * (1 - _ROUNDING)
        return replace(
            reserved(problem, to_plan(problem, best.held, best.flows)),
            lower_bound_ms=bound_ms if self.objective == Objective.LATENCY else None,
            gap=search.gap,
            multipliers={
                # Users' dashboards query the labels "offer" and "cache_rent", so they must stay.
                "offer": Multiplier.of([relaxation.multiplier]),
                "cache_rent": Multiplier.of([relaxation.capacity_price]),
                "queue_price": Multiplier.of([best.flows.prices.queue]),
                "link_price": Multiplier.of([best.flows.prices.link]),
            },
        )

    def _search(self, problem: Problem, last: Memory | None) -> tuple[Search, Relaxation]:
        """Run the search on as few objects as will do, and return it with its relaxation.

        Most objects are too rare ever to be cached, so the search starts with only those that could
        save most. If the others weaken the bound too much, it tries again with twice as many
        objects, and continues from its result so far.

        `last` is the previous slot's result. It is the first attempt's starting point, and it says
        which copies need no fill.
        """
        start = last  # the result that the next attempt starts from
        # `in_last` and `in_start` have each object's index in those two results, or -1.
        in_last = last.find(problem.demand.names)[problem.objects] if last else problem.objects[:0]
        in_start = in_last
        most = min(len(problem.objects), _MAX_CELLS // max(len(problem.caches), 1))
        objects = self._contenders(problem)
        if last:
            # An object that the last plan cached needs no fill, so it may stay despite a low rank.
            pinned = np.flatnonzero(np.isin(in_last, last.held))
            objects = max(objects, last.objects, int(pinned.max(initial=0)) + 1)
        objects = min(objects, most)
        budget = self.budget.amount if self.budget else None
        while True:
            held_before = (
                last.placement(problem, in_last, objects) if last else problem.held({}, objects)
            )
            priced = PricedProblem.of(problem, held_before, 1 / self.horizon_s)
            search = Search(problem, priced, budget, self.gap, self.seconds_left, self.most_work)
            if start:
                multiplier = search.begin(start.placement(problem, in_start, objects), seeds=())
                start.recall(problem, in_start[:objects], multiplier)
                prices = start.prices(search.best.flows.prices)
            else:
                multiplier = search.begin(held_before, self._seeds(problem, objects))
                prices = search.best.flows.prices
            relaxation = search.close_gap(
                multiplier, prices, warm=last is not None and start is last, may_grow=objects < most
            )
            start = Memory.of(problem, search.best.held, relaxation.multiplier, relaxation.prices)
            if not search.needs_more_objects:
                self.memory = start
                return search, relaxation
            in_start = np.append(np.arange(objects), np.full(objects, -1))
            objects = min(2 * objects, most)

    def _contenders(self, problem: Problem) -> int:
        """Return the number of objects to start with: about 1.5 times what all the caches hold."""
        if self._is_seeded(problem):
            return len(problem.objects)
        room = problem.room[:1] if self.budget else problem.room
        in_bytes = problem.in_bytes[: len(room)]
        by_bytes = np.searchsorted(np.cumsum(problem.size_bytes), room[in_bytes].sum())
        by_count = np.searchsorted(np.cumsum(problem.members), room[~in_bytes].sum(), side="right")
        return int(1.5 * (by_count + by_bytes)) + 32

    def _is_seeded(self, problem: Problem) -> bool:
        """Return whether the search should also start from other planners' placements."""
        constrained = len(problem.service_rate) > 0 or problem.limits is not None
        # The other planners support neither budgets nor groups.
        is_plain = not self.budget and (problem.members == 1).all()
        return constrained and len(problem.weight) <= _MAX_SEEDED_ROWS and bool(is_plain)

    def _seeds(self, problem: Problem, objects: int) -> Iterator[Bools]:
        """Yield the placements of the planners that were designed for queues or limited links.

        The search starts from these too, so its plan is never worse than theirs.
        """
        network = problem.network
        demand = problem.demand
        rivals: list[Planner] = []
        if self._is_seeded(problem) and len(problem.service_rate):
            rivals += [GreedyWithGuarantee(self.routing), GreedyDelay(self.routing)]
        if self._is_seeded(problem) and problem.limits:
            rivals.append(CpDynamic())
        for rival in rivals:
            if self.seconds_left() > 0:
                placement = rival.settle(network, demand).placement.items()
                yield problem.held(
                    {network.index[r]: demand.lookup(n) for r, n in placement}, objects
                )
