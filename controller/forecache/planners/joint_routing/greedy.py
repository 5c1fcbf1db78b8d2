"""The two greedy algorithms of Dehghan et al. 2015, section VI."""

import heapq

import numpy as np

from forecache.model import Demand, Network, Plan, Routing
from forecache.model.arrays import Bools, Floats, cells
from forecache.optimisation import queueing
from forecache.optimisation.local_search import Placer
from forecache.optimisation.priced import PricedProblem
from forecache.optimisation.problem import Problem
from forecache.optimisation.routing import best_plan, route
from forecache.planners.base import Planner, register


@register("greedy-wg")
class GreedyWithGuarantee(Planner):
    """Algorithm 1: add the copy that most lowers the latency under optimal routing."""

    default_routing = Routing.ANY

    def plan(self, network: Network, demand: Demand) -> Plan:
        problem = Problem.of(network, demand, self.routing)
        return best_plan(network, demand, problem.placement(_greedy_wg(problem)), self.routing)


@register("greedy-delay")
class GreedyDelay(Planner):
    """Algorithm 2: add the copy that most lowers the delay through caches, blind to the queue."""

    default_routing = Routing.ANY

    def plan(self, network: Network, demand: Demand) -> Plan:
        problem = Problem.of(network, demand, self.routing)
        held = problem.held({})
        priced, origins = PricedProblem.of(problem, held.copy()), len(network.nodes)
        ways, way = np.unique(
            problem.profile * origins + problem.origin[problem.obj], return_inverse=True
        )
        onward_ms = 2 * network.paths.delay_ms[np.ix_(ways % origins, problem.caches)]
        miss_ms = (problem.cost[ways // origins] + onward_ms).min(axis=1, initial=np.inf)[way]
        fallback = np.where(np.isfinite(miss_ms), miss_ms, problem.direct)
        Placer(priced._replace(fallback=fallback), held).fill(problem.room)
        return best_plan(network, demand, problem.placement(held), self.routing)


def _greedy_wg(problem: Problem) -> Bools:
    held = problem.held({})
    priced = PricedProblem.of(problem, held.copy())
    if not len(problem.service_rate):
        Placer(priced, held).fill(problem.room)
        return held
    # Copies only lower the price of a queue, so a copy's worth at the first prices is the most
    # that it can ever save. Savings are worked out in full only for copies that come out on top.
    worth = Placer(priced.at(problem, route(problem, held).prices), held).worth
    cache, obj = cells(worth > 0)
    sizes, spare = problem.footprint(obj, cache), problem.room.copy()
    most = -worth[cache, obj] * (1 + 1e-6) / sizes
    heap = list(zip(most.tolist(), obj.tolist(), cache.tolist(), sizes.tolist(), strict=True))
    heapq.heapify(heap)
    latency = _Latency(problem)
    while heap:
        _, k, m, size = heapq.heappop(heap)
        if size <= spare[m] and (density := latency.saving(k, m) / size) > 0:
            if heap and density < -heap[0][0]:
                heapq.heappush(heap, (-density, k, m, size))
            else:
                held[k, m], spare[m] = True, spare[m] - size
                latency.add(k, m)
    return held


class _Latency:
    """The objective under optimal routing, as copies are added.

    It depends only on each row's excess: what its best way round the queue costs beyond the
    direct one. Rows with the same excess are kept together, and there are few distinct ones.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._queue = problem, problem.queue[problem.profile]
        self._excess = problem.relay_cost[problem.profile] - problem.direct
        self._groups = [
            _grouped(self._excess[self._queue == queue], problem.weight[self._queue == queue])
            for queue in range(len(problem.service_rate))
        ]

    def saving(self, obj: int, cache: int) -> float:
        return self._with(obj, cache, keep=False)

    def add(self, obj: int, cache: int) -> None:
        self._with(obj, cache, keep=True)

    def _with(self, obj: int, cache: int, keep: bool) -> float:
        problem = self._problem
        rows = slice(problem.start[obj], problem.start[obj + 1])
        weight, old, queue = problem.weight[rows], self._excess[rows], self._queue[rows]
        new = np.minimum(old, problem.cost[problem.profile[rows], cache] - problem.direct[rows])
        saving = (weight * (old.clip(max=0) - new.clip(max=0)))[queue < 0].sum()
        if (moved := (queue >= 0) & (new < old)).any():
            number = queue.max()  # An object has one origin, and so one queue at most.
            before, rate = self._groups[number], problem.service_rate[number]
            after = _grouped(
                np.concatenate([before[0], old[moved], new[moved]]),
                np.concatenate([before[1], -weight[moved], weight[moved]]),
            )
            saving += _queued_cost(before, rate) - _queued_cost(after, rate)
            self._groups[number] = after if keep else before
        if keep:
            self._excess[rows] = new
        return float(saving)


def _grouped(excess: Floats, weight: Floats) -> tuple[Floats, Floats]:
    distinct, group = np.unique(excess, return_inverse=True)
    return distinct, np.bincount(group, weight, len(distinct)).clip(0).astype(np.float64)


def _queued_cost(groups: tuple[Floats, Floats], service_rate: Floats) -> float:
    excess, weight = groups
    admitted = queueing.admit(excess, weight, service_rate)
    others = np.isfinite(excess)
    detours = ((weight - admitted)[others] * excess[others]).sum()
    return float(detours + queueing.cost(admitted.sum(), service_rate))
