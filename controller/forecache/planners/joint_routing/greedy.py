"""The two greedy algorithms of Dehghan et al. 2015, section VI.

Both start with empty caches, and add the most valuable copy until the caches are full. They differ
in how they value a copy. `greedy-wg` computes the latency under the best routing, including the
wait at congested origins. `greedy-delay` ignores that wait, which is quicker. Both finish by
finding the best routing for their placement.
"""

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
    """The paper's Algorithm 1, which adds the copy that lowers the true latency most."""

    default_routing = Routing.ANY

    def plan(self, network: Network, demand: Demand) -> Plan:
        problem = Problem.of(network, demand, self.routing)
        return best_plan(network, demand, problem.placement(_greedy_wg(problem)), self.routing)


@register("greedy-delay")
class GreedyDelay(Planner):
    """The paper's Algorithm 2, which ignores the queue while it chooses copies.

    In the paper, a request that goes through a cache never waits in the queue, even if it misses.
    The algorithm therefore values copies as if all requests went through caches.
    """

    default_routing = Routing.ANY

    def plan(self, network: Network, demand: Demand) -> Plan:
        problem = Problem.of(network, demand, self.routing)
        held = problem.held({})
        priced = PricedProblem.of(problem, held.copy())
        origins = len(network.nodes)
        # A row that no copy serves pays for its cheapest miss: to some cache, and on to the origin.
        ways, way = np.unique(
            problem.profile * origins + problem.origin[problem.obj], return_inverse=True
        )
        onward_ms = 2 * network.paths.delay_ms[np.ix_(ways % origins, problem.caches)]
        miss_ms = (problem.cost[ways // origins] + onward_ms).min(axis=1, initial=np.inf)[way]
        fallback = np.where(np.isfinite(miss_ms), miss_ms, problem.direct)
        Placer(priced._replace(fallback=fallback), held).fill(problem.room)
        return best_plan(network, demand, problem.placement(held), self.routing)


def _greedy_wg(problem: Problem) -> Bools:
    """Return the placement of Algorithm 1."""
    held = problem.held({})
    priced = PricedProblem.of(problem, held.copy())
    if not len(problem.service_rate):
        Placer(priced, held).fill(problem.room)
        return held
    # Adding copies can only lower the price of a queue, so a copy's worth at the first prices is an
    # upper limit on its saving. The exact saving is computed only for the copy on top of the heap.
    worth = Placer(priced.at(problem, route(problem, held).prices), held).worth
    cache, obj = cells(worth > 0)
    sizes = problem.footprint(obj, cache)
    spare = problem.room.copy()
    most = -worth[cache, obj] * (1 + 1e-6) / sizes
    heap = list(zip(most.tolist(), obj.tolist(), cache.tolist(), sizes.tolist(), strict=True))
    heapq.heapify(heap)
    latency = _Latency(problem)
    while heap:
        _, new_obj, at_cache, size = heapq.heappop(heap)
        if size <= spare[at_cache] and (density := latency.saving(new_obj, at_cache) / size) > 0:
            if heap and density < -heap[0][0]:
                heapq.heappush(heap, (-density, new_obj, at_cache, size))
            else:
                held[new_obj, at_cache] = True
                spare[at_cache] -= size
                latency.add(new_obj, at_cache)
    return held


class _Latency:
    """The total latency under the best routing, kept up to date as copies are added.

    A row can go straight to its origin and wait in the queue, or take a detour through a cache. Its
    *excess* is the cost of its best detour, minus what the straight path would cost if the queue
    were empty. The best routing depends only on these excesses. They take few distinct values, so
    each queue keeps just the total weight of the rows with each value.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._queue = problem.queue[problem.profile]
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
        """Return the latency that one more copy saves, and record the copy if `keep` is true."""
        problem = self._problem
        rows = slice(problem.start[obj], problem.start[obj + 1])
        weight = problem.weight[rows]
        old = self._excess[rows]
        queue = self._queue[rows]
        new = np.minimum(old, problem.cost[problem.profile[rows], cache] - problem.direct[rows])
        saving = (weight * (old.clip(max=0) - new.clip(max=0)))[queue < 0].sum()
        if (moved := (queue >= 0) & (new < old)).any():
            number = queue.max()  # An object has one origin, and so one queue at most.
            before = self._groups[number]
            rate = problem.service_rate[number]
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
    """Return the distinct values of `excess`, and the total weight of each."""
    distinct, group = np.unique(excess, return_inverse=True)
    return distinct, np.bincount(group, weight, len(distinct)).clip(0).astype(np.float64)


def _queued_cost(groups: tuple[Floats, Floats], service_rate: Floats) -> float:
    """Return the wait in one queue plus the cost of the detours around it, at their best split."""
    excess, weight = groups
    admitted = queueing.admit(excess, weight, service_rate)
    others = np.isfinite(excess)
    detours = ((weight - admitted)[others] * excess[others]).sum()
    return float(detours + queueing.cost(admitted.sum(), service_rate))
