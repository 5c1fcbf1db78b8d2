"""The problem as a linear or mixed-integer program, which SciPy's HiGHS solves.

`routing` uses it to route a fixed placement over limited links. The planner `exact` also lets it
choose the placement.
"""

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
    """The ways in which rows could be served, other than by the shortest path to their origin.

    Each option sends one row to one cache. The four arrays have an entry for each option, and are
    sorted by row.
    """

    row: Ints
    cache: Ints
    cost: Floats
    hit: Bools
    """True if the cache serves the row, and False if it is only a relay around a queue."""

    @classmethod
    def of(cls, problem: Problem, held: Bools) -> "Options":
        """Return the options that could be worth taking under the placement `held`."""
        obj, cache = cells(held)
        row, copy = ranges(problem.start[obj], problem.start[obj + 1])
        cache = cache[copy]
        profile = problem.profile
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
        """Return a matrix [option, arc] of the Mbit/s that each option would put on each arc."""
        if problem.limits is None:
            return csr_array((len(self.row), 0))
        ways = problem.limits.crossed[problem.profile[self.row] * len(problem.caches) + self.cache]
        mbps = problem.weight[self.row] * problem.mbit_per_weight[problem.obj[self.row]]
        return csr_array(diags_array(mbps) @ ways)


@dataclass(frozen=True, eq=False)
class Solution:
    """The optimum of a `Program`."""

    flows: Flows
    copies: Floats
    """[object, cache] The share of each copy that is held. It is empty unless `placing` was set."""


class Program:
    """The program that chooses among some options, and with `placing` also chooses the copies.

    There is a variable for the share of its row that each option takes, one for each copy, and two
    for each queue: its load and its cost.

    The cost of a queue is a convex curve, which a linear program cannot state. The program
    therefore requires the cost to lie above some tangents of that curve. After each solution, it
    adds the tangent at the load that it found, until the cost is within a tolerance of the curve.
    This is Kelley's cutting-plane method.
    """

    def __init__(self, problem: Problem, options: Options, placing: bool) -> None:
        self._problem = problem
        self._options = options
        count = len(options.row)
        caches = len(problem.caches)
        row = options.row
        needs = np.flatnonzero(options.hit & placing)
        self._copies, copy = np.unique(
            problem.obj[row[needs]] * caches + options.cache[needs], return_inverse=True
        )
        obj, cache = np.divmod(self._copies, max(caches, 1))
        rows, place = np.unique(row, return_inverse=True)
        copies = len(self._copies)
        linked = np.arange(len(needs))
        crossed = options.crossed(problem)
        self._mbps = problem.limits.mbps if problem.limits else np.zeros(0)
        self._scale = np.where(self._mbps > 0, self._mbps, crossed.sum(axis=0) + 1e-300)
        queue = problem.queue[problem.profile]
        self._rate = problem.service_rate
        waits = np.flatnonzero(queue[row] >= 0)
        self._offered = sum_by(queue[queue >= 0], problem.weight[queue >= 0], len(self._rate))
        self._relieved = _matrix(
            problem.weight[row[waits]], queue[row[waits]], waits, len(self._rate), count
        )
        # The columns are the options and the copies. The four sets of constraints say that no link
        # is overloaded, no row is served twice, a hit needs its copy, and no cache is overfilled.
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
        self._cost_changes = problem.weight[row] * (options.cost - problem.direct[row])
        self._uncached = float(problem.weight @ problem.direct)

    def solve(self, whole_copies: bool = False, seconds: float = math.inf) -> Solution | None:
        """Return the optimum, or None if HiGHS does not find it within `seconds`.

        With `whole_copies`, each copy must be 0 or 1, which makes this an integer program.
        """
        rate = self._rate
        count = len(self._cost_changes)
        copies = len(self._copies)
        tangents = [rate * (1 - spare) for spare in np.geomspace(1, 1e-4, 20)]
        for _ in range(_MAX_CUT_ROUNDS):
            if (found := self._solve(np.array(tangents), whole_copies, seconds)) is None:
                return None
            values, duals = found
            load = self._offered - self._relieved @ values[:count]
            waiting = queueing.cost(load, rate).sum()
            value = self._uncached + self._cost_changes @ values[:count] + waiting
            if waiting - 1000 * values[count + copies + len(rate) :].sum() <= _TOLERANCE * value:
                break
            tangents.append(load)
        share = values[:count].clip(0, 1)
        options = self._options
        problem = self._problem
        taken = np.flatnonzero(share > 1e-9)
        prices = Prices(queueing.price_ms(load, rate), (-duals / self._scale).clip(0))
        held = np.zeros((len(problem.objects) if copies else 0, len(problem.caches)))
        held.flat[self._copies] = values[count : count + copies]
        flows = Flows(options.row[taken], options.cache[taken], share[taken], float(value), prices)
        return Solution(flows, held)

    def _solve(
        self, tangents: Floats, whole_copies: bool, seconds: float
    ) -> tuple[Floats, Floats] | None:
        """Solve with tangents at the given loads. Return the variables and the links' duals."""
        rate = self._rate
        count = len(self._cost_changes)
        copies = len(self._copies)
        queues = len(rate)
        cuts = np.arange(tangents.size)
        if not count + queues:
            return np.zeros(0), np.zeros(len(self._mbps))
        # A queue's load is in units of its service rate, and its cost in seconds. Each tangent is
        # scaled by the root of its slope, which keeps the steep ones within HiGHS's range.
        slope = (queueing.price_ms(tangents, rate) * rate / 1000).ravel()
        level = (queueing.cost(tangents, rate) / 1000).ravel() - slope * (tangents / rate).ravel()
        root = np.sqrt(slope)
        which = cuts % max(queues, 1)
        blocks = [[*blocks, None, None] for blocks in self._blocks]
        service = _matrix(-rate, np.arange(queues), np.arange(queues), queues, queues)
        blocks.append([-self._relieved, None, service, None])
        blocks.append(
            [None, None, *(_matrix(f, cuts, which, len(cuts), queues) for f in (root, -1 / root))]
        )
        limits = [*self._limits, -self._offered, -level / root]
        objective = np.concatenate(
            [self._cost_changes, np.zeros(copies + queues), np.full(queues, 1000)]
        )
        unit = (self._uncached or 1) / 1e4
        kinds = np.repeat([0, whole_copies, 0], [count, copies, 2 * queues])
        upper = np.repeat([1, np.inf], [count + copies, 2 * queues])
        # Presolve is off for an integer program with queues, since it rounds the steep tangents.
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
