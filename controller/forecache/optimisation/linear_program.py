"""The problem as a linear or mixed-integer program, for HiGHS."""

import math
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from scipy.sparse import block_array, csr_array, diags_array

from forecache.compute.silence import silenced_stdout
from forecache.model.arrays import Bools, Floats, Ints, cells, ranges, sum_by
from forecache.optimisation import queueing
from forecache.optimisation.flows import Flows
from forecache.optimisation.priced import Prices
from forecache.optimisation.problem import Problem

_MAX_CUT_ROUNDS = 40
_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Options:
    """The ways other than the direct one that rows might take, in the order of rows."""

    row: Ints
    cache: Ints
    cost: Floats
    hit: Bools  # If not, the cache only relays the request round the origin's queue.

    @classmethod
    def of(cls, problem: Problem, held: Bools) -> "Options":
        """Those that could be worth taking, if `held` were the placement."""
        obj, cache = cells(held)
        row, copy = ranges(problem.start[obj], problem.start[obj + 1])
        cache, profile = cache[copy], problem.profile
        cost = problem.cost[profile[row], cache]
        useful = cost < np.where(problem.queue[profile[row]] < 0, problem.direct[row], np.inf)
        relayed = np.flatnonzero(np.isfinite(problem.relay_cost[profile]))
        hits = row[useful], cache[useful], cost[useful], np.ones(useful.sum(), bool)
        way = profile[relayed]
        relays = relayed, problem.relay[way], problem.relay_cost[way], np.zeros(len(way), bool)
        options = cls(*map(np.concatenate, zip(hits, relays, strict=True)))
        return options.select(np.argsort(options.row, kind="stable"))

    def select(self, which: Ints | Bools) -> "Options":
        return Options(self.row[which], self.cache[which], self.cost[which], self.hit[which])

    def crossed(self, problem: Problem) -> csr_array:
        """[option, arc] The Mbit/s that taking an option puts on each limited link."""
        if problem.limits is None:
            return csr_array((len(self.row), 0))
        ways = problem.limits.crossed[problem.profile[self.row] * len(problem.caches) + self.cache]
        mbps = problem.weight[self.row] * problem.bulk[problem.obj[self.row]]
        return csr_array(diags_array(mbps) @ ways)


@dataclass(frozen=True, eq=False)
class Solution:
    flows: Flows
    copies: Floats  # [object, cache], where the placement was free: how much of each copy is held


class Program:
    """Its variables are each option's share, each copy, and each queue's load and cost.

    A queue's cost is convex, so it lies above its tangents. They are added until it lies on them.
    """

    def __init__(self, problem: Problem, options: Options, placing: bool) -> None:
        self._problem, self._options = problem, options
        count, caches, row = len(options.row), len(problem.caches), options.row
        needs = np.flatnonzero(options.hit & placing)
        self._copies, copy = np.unique(
            problem.obj[row[needs]] * caches + options.cache[needs], return_inverse=True
        )
        obj, cache = np.divmod(self._copies, max(caches, 1))
        rows, place = np.unique(row, return_inverse=True)
        copies, linked = len(self._copies), np.arange(len(needs))
        crossed = options.crossed(problem)
        self._mbps = problem.limits.mbps if problem.limits else np.zeros(0)
        self._scale = np.where(self._mbps > 0, self._mbps, crossed.sum(axis=0) + 1e-300)
        queue, self._rate = problem.queue[problem.profile], problem.service_rate
        waits = np.flatnonzero(queue[row] >= 0)
        self._offered = sum_by(queue[queue >= 0], problem.weight[queue >= 0], len(self._rate))
        self._relieved = _matrix(
            problem.weight[row[waits]], queue[row[waits]], waits, len(self._rate), count
        )
        self._blocks: list[list[Any]] = [
            [csr_array(diags_array(1 / self._scale) @ crossed.T), None],
            [_matrix(1, place, np.arange(count), len(rows), count), None],
            [
                _matrix(1, linked, needs, len(needs), count),
                _matrix(-1, linked, copy, len(needs), copies),
            ],
            [
                None,
                _matrix(problem.footprint(obj, cache), cache, np.arange(copies), caches, copies),
            ],
        ]
        self._limits = [
            self._mbps / self._scale,
            np.ones(len(rows)),
            np.zeros(len(needs)),
            problem.room,
        ]
        self._savings = problem.weight[row] * (options.cost - problem.direct[row])
        self._uncached = float(problem.weight @ problem.direct)

    def solve(self, whole_copies: bool = False, seconds: float = math.inf) -> Solution | None:
        """None if HiGHS runs out of time."""
        rate, count, copies = self._rate, len(self._savings), len(self._copies)
        tangents = [rate * (1 - spare) for spare in np.geomspace(1, 1e-4, 20)]
        for _ in range(_MAX_CUT_ROUNDS):
            if (found := self._solve(np.array(tangents), whole_copies, seconds)) is None:
                return None
            values, duals = found
            load = self._offered - self._relieved @ values[:count]
            waiting = queueing.cost(load, rate).sum()
            value = self._uncached + self._savings @ values[:count] + waiting
            if waiting - 1000 * values[count + copies + len(rate) :].sum() <= _TOLERANCE * value:
                break
            tangents.append(load)
        share, options, problem = values[:count].clip(0, 1), self._options, self._problem
        taken = np.flatnonzero(share > 1e-9)
        prices = Prices(queueing.price_ms(load, rate), (-duals / self._scale).clip(0))
        held = np.zeros((len(problem.objects) if copies else 0, len(problem.caches)))
        held.flat[self._copies] = values[count : count + copies]
        flows = Flows(options.row[taken], options.cache[taken], share[taken], float(value), prices)
        return Solution(flows, held)

    def _solve(
        self, tangents: Floats, whole_copies: bool, seconds: float
    ) -> tuple[Floats, Floats] | None:
        rate, count, copies = self._rate, len(self._savings), len(self._copies)
        queues, cuts = len(rate), np.arange(tangents.size)
        if not count + queues:
            return np.zeros(0), np.zeros(len(self._mbps))
        # A queue's load is in units of its service rate, and its cost in seconds. Each tangent is
        # scaled by the root of its slope, which keeps the steep ones within HiGHS's range.
        slope = (queueing.price_ms(tangents, rate) * rate / 1000).ravel()
        level = (queueing.cost(tangents, rate) / 1000).ravel() - slope * (tangents / rate).ravel()
        root, which = np.sqrt(slope), cuts % max(queues, 1)
        blocks = [[*blocks, None, None] for blocks in self._blocks]
        service = _matrix(-rate, np.arange(queues), np.arange(queues), queues, queues)
        blocks.append([-self._relieved, None, service, None])
        blocks.append(
            [None, None, *(_matrix(f, cuts, which, len(cuts), queues) for f in (root, -1 / root))]
        )
        limits = [*self._limits, -self._offered, -level / root]
        objective = np.concatenate(
            [self._savings, np.zeros(copies + queues), np.full(queues, 1000)]
        )
        unit = (self._uncached or 1) / 1e4
        kinds = np.repeat([0, whole_copies, 0], [count, copies, 2 * queues])
        upper = np.repeat([1, np.inf], [count + copies, 2 * queues])
        # Presolve rounds the steep tangents of an integer program.
        with silenced_stdout() if kinds.any() else nullcontext():
            result = scipy.optimize.linprog(  # type: ignore[call-overload]
                objective / unit,
                block_array(blocks, format="csr"),
                np.concatenate(limits),
                bounds=np.stack([np.zeros(len(upper)), upper], axis=1),
                method="highs",
                integrality=kinds if kinds.any() else None,
                options={
                    "time_limit": max(seconds, 0.01),
                    "mip_rel_gap": 0.0,
                    "presolve": not (whole_copies and queues),
                },
            )
        if not result.success:
            return None
        return result.x, np.nan_to_num(result.ineqlin.marginals[: len(self._mbps)]) * unit


def _matrix(values: float | Floats, rows: Ints, columns: Ints, *shape: int) -> csr_array:
    data = np.broadcast_to(np.asarray(values, dtype=np.float64), len(rows))
    return csr_array((data, (rows, columns)), shape=(shape[0], shape[1]))
