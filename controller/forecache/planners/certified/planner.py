"""One certified plan: from a cold or a warm start, to a plan and its Lagrangian bound."""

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
_MAX_CELLS = 200_000_000  # of objects times caches, at 14 bytes each
_MAX_SEEDED_ROWS = 250_000
_ROUNDING = 1e-9  # more than sums of floats can be out by


@register("certified")
class Certified(Planner):
    """Stops when its plan is within `gap` of the bound, when it stalls, or when time is up.

    With a `budget`, the routers share that much storage, whatever their own caches' sizes.
    """

    default_routing = Routing.ANY
    prices_fills = True
    most_work = math.inf
    """A limit on the search that is the same on every machine: its steps, times rows and caches."""

    def __init__(
        self,
        routing: Routing | None = None,
        objective: Objective = Objective.LATENCY,
        gap: float = DEFAULT_GAP,
        budget: Capacity | None = None,
    ) -> None:
        super().__init__(routing)
        self.objective, self.gap, self.budget = objective, gap, budget
        self.memory: Memory | None = None
        self.limited = False  # whether links' capacities bound the last plan

    def prepare(self) -> None:
        Certified(gap=-1).settle(*tiny_case(), 2)  # Never satisfied, it goes through every step.

    def save(self) -> State:
        return self.memory.saved() | {"limited": self.limited} if self.memory else {}

    def restore(self, state: State) -> None:
        if state:
            self.memory, self.limited = Memory.restored(state), state["limited"]

    def plan(self, network: Network, demand: Demand) -> Plan:
        return self.plan_groups(network, Groups.of_one(demand))

    def plan_groups(self, network: Network, groups: Groups) -> Plan:
        """The plan names each group as its demand does. Its bound is for plans that split none."""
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
        best, total = search.best, float(problem.weight.sum()) or 1.0
        bound = search.bound if math.isinf(self.horizon_s) else relaxation.bound(with_fills=False)
        bound_ms = max(bound, 0.0) / total * (1 - _ROUNDING)
        return replace(
            reserved(problem, to_plan(problem, best.held, best.flows)),
            lower_bound_ms=bound_ms if self.objective == Objective.LATENCY else None,
            gap=search.gap,
            multipliers={
                # These two names are labels of released metrics.
                "offer": Multiplier.of([relaxation.multiplier]),
                "cache_rent": Multiplier.of([relaxation.capacity_price]),
                "queue_price": Multiplier.of([best.flows.prices.queue]),
                "link_price": Multiplier.of([best.flows.prices.link]),
            },
        )

    def _search(self, problem: Problem, last: Memory | None) -> tuple[Search, Relaxation]:
        """Only the most promising objects are taken in, until the others hold the bound down."""
        start = last
        in_last = last.find(problem.demand.names)[problem.objects] if last else problem.objects[:0]
        in_start = in_last
        most = min(len(problem.objects), _MAX_CELLS // max(len(problem.caches), 1))
        objects = self._contenders(problem)
        if last:
            # An object that is pinned needs no fill, so it may keep its place with less promise.
            pinned = np.flatnonzero(np.isin(in_last, last.held))
            objects = max(objects, last.objects, int(pinned.max(initial=0)) + 1)
        objects = min(objects, most)
        budget = self.budget.amount if self.budget else None
        while True:
            had = last.placement(problem, in_last, objects) if last else problem.held({}, objects)
            priced = PricedProblem.of(problem, had, 1 / self.horizon_s)
            search = Search(problem, priced, budget, self.gap, self.seconds_left, self.most_work)
            if start:
                multiplier = search.begin(start.placement(problem, in_start, objects), seeds=())
                start.recall(problem, in_start[:objects], multiplier)
                prices = start.prices(search.best.flows.prices)
            else:
                multiplier = search.begin(had, self._seeds(problem, objects))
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
        """How many objects to take in at first: those that would fill all the room, and more."""
        if self._is_seeded(problem):
            return len(problem.objects)
        room = problem.room[:1] if self.budget else problem.room
        in_bytes = problem.in_bytes[: len(room)]
        by_bytes = np.searchsorted(np.cumsum(problem.size_bytes), room[in_bytes].sum())
        by_count = np.searchsorted(np.cumsum(problem.members), room[~in_bytes].sum(), side="right")
        return int(1.5 * (by_count + by_bytes)) + 32

    def _is_seeded(self, problem: Problem) -> bool:
        constrained = len(problem.service_rate) > 0 or problem.limits is not None
        is_plain = not self.budget and (problem.members == 1).all()  # Rivals know nothing else.
        return constrained and len(problem.weight) <= _MAX_SEEDED_ROWS and bool(is_plain)

    def _seeds(self, problem: Problem, objects: int) -> Iterator[Bools]:
        """The placements of the papers' planners for these models, so as never to do worse."""
        network, demand = problem.network, problem.demand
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
