"""The routing of a `Problem`, and its conversion into a `Plan`.

The solvers say which cache serves each row. A plan must instead say what each router does with the
requests that reach it, wherever they entered. This module converts the first form to the second.
"""

from dataclasses import dataclass

import numpy as np

from forecache.compute.kernels import kernel
from forecache.model import Plan, Routes, Routing
from forecache.model.arrays import Bools, Floats, Ints
from forecache.optimisation.priced import Prices
from forecache.optimisation.problem import Problem


@dataclass(frozen=True, eq=False)
class Flows:
    """A routing, as a list of pieces. Each piece sends a share of one row's requests to one cache.

    The pieces are sorted by row. Requests that are in no piece go to their origin.
    """

    row: Ints  # [piece]
    cache: Ints  # [piece]
    share: Floats  # [piece]
    value: float
    """The total cost of this routing, without any fills."""
    prices: Prices
    """The marginal cost of more load on each queue and each limited link."""


def to_plan(problem: Problem, held: Bools, flows: Flows) -> Plan:
    """Return the plan that has the given placement and routing.

    A request is steered at the node where its path to the cache leaves its path to the origin. A
    request whose cache lies on the path to the origin needs no route at all.
    """
    names = problem.demand.names
    network = problem.network
    placement = {
        network.names[router]: [names[obj] for obj in objects.tolist()]
        for router, objects in problem.placement(held).items()
    }
    if problem.routing == Routing.ON_PATH:
        return Plan(placement)
    node, obj, target = np.empty((3, len(flows.row)), np.int64)
    probability = np.empty(len(flows.row))
    count = _steer(
        network.paths.next_hop,
        objects=(problem.start, problem.origin),
        rows=(problem.node, problem.rate_per_s),
        pieces=(flows.row, problem.caches[flows.cache], flows.share),
        routes=(node, obj, target, probability),
    )
    objects = problem.objects[obj[:count]]
    return Plan(
        placement, Routes(names, node[:count], objects, target[:count], probability[:count])
    )


@kernel
def _steer(
    next_hop: Ints,
    objects: tuple[Ints, Ints],
    rows: tuple[Ints, Floats],
    pieces: tuple[Ints, Ints, Floats],
    routes: tuple[Ints, Ints, Ints, Floats],
) -> int:
    """Write the plan's routes into the arrays of `routes`, and return their number.

    For each object, this follows every piece to the node where it must be steered, and adds up in
    `arriving[node]` the rate that reaches each node unsteered. A route's probability is the rate
    that it steers, divided by the rate that arrives at its node. `latest[node]` is the index of
    that node's newest route, which further pieces with the same target join.
    """
    start, origin = objects
    entry, rate = rows
    piece_row, piece_target, piece_share = pieces
    node, obj, target, probability = routes
    arriving = np.zeros(len(next_hop))
    latest = np.full(len(next_hop), -1)
    piece = count = 0
    for k in range(len(origin)):
        if piece == len(piece_row) or piece_row[piece] >= start[k + 1]:
            continue
        first = count
        arriving[:] = 0
        for row in range(start[k], start[k + 1]):
            left = rate[row]
            while piece < len(piece_row) and piece_row[piece] == row:
                here = entry[row]
                to = piece_target[piece]
                amount = rate[row] * piece_share[piece]
                arriving[here] += amount
                while here != to and next_hop[here, to] == next_hop[here, origin[k]]:
                    here = next_hop[here, to]
                    arriving[here] += amount
                if here != to and amount > 0:
                    if latest[here] < first or target[latest[here]] != to:
                        node[count] = here
                        obj[count] = k
                        target[count] = to
                        probability[count] = 0
                        latest[here] = count
                        count = count + 1
                    probability[latest[here]] += amount
                left = left - amount
                piece = piece + 1
            here = entry[row]
            while left > 1e-12 * rate[row] and here >= 0:
                arriving[here] += left
                here = next_hop[here, origin[k]]
        for route in range(first, count):
            probability[route] = min(probability[route] / arriving[node[route]], 1.0)
    return count
