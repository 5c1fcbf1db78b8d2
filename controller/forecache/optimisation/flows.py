"""Where each row's requests are served, and the plan that says so."""

from dataclasses import dataclass

import numpy as np

from forecache.compute.kernels import kernel
from forecache.model import Plan, Routes, Routing
from forecache.model.arrays import Bools, Floats, Ints
from forecache.optimisation.priced import Prices
from forecache.optimisation.problem import Problem


@dataclass(frozen=True, eq=False)
class Flows:
    """Shares of rows that go to caches, in the order of rows. All else goes toward the origin."""

    row: Ints  # [piece]
    cache: Ints  # [piece]
    share: Floats  # [piece]
    value: float  # of the objective
    prices: Prices  # what a little more load on each queue and link would cost


def to_plan(problem: Problem, held: Bools, flows: Flows) -> Plan:
    """A request is steered only where its way leaves the path to the origin."""
    names, network = problem.demand.names, problem.network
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
    """Fill in `routes`. Each takes its share of the requests that reach its node unsteered."""
    (start, origin), (entry, rate) = objects, rows
    (piece_row, piece_target, piece_share), (node, obj, target, probability) = pieces, routes
    arriving, latest = np.zeros(len(next_hop)), np.full(len(next_hop), -1)
    piece = count = 0
    for k in range(len(origin)):
        if piece == len(piece_row) or piece_row[piece] >= start[k + 1]:
            continue
        first = count
        arriving[:] = 0
        for row in range(start[k], start[k + 1]):
            left = rate[row]
            while piece < len(piece_row) and piece_row[piece] == row:
                here, to, amount = entry[row], piece_target[piece], rate[row] * piece_share[piece]
                arriving[here] += amount
                while here != to and next_hop[here, to] == next_hop[here, origin[k]]:
                    here = next_hop[here, to]
                    arriving[here] += amount
                if here != to and amount > 0:
                    if latest[here] < first or target[latest[here]] != to:
                        node[count], obj[count], target[count], probability[count] = here, k, to, 0
                        latest[here], count = count, count + 1
                    probability[latest[here]] += amount
                left, piece = left - amount, piece + 1
            here = entry[row]
            while left > 1e-12 * rate[row] and here >= 0:
                arriving[here] += left
                here = next_hop[here, origin[k]]
        for route in range(first, count):
            probability[route] = min(probability[route] / arriving[node[route]], 1.0)
    return count
