"""Hysteresis for planners that ignore the cost of fills, so that a change of pins has to pay.

The papers' planners choose the best placement for the demand that they are given, even if it is
hardly better than the last one. On a noisy forecast, they would never stop fetching new pins. We
leave their algorithms alone, and put the price of a fill into the demand in two ways. Both use the
*horizon*, which is the time within which a fill has to pay for itself.

First, each pinned copy gets a phantom stream of requests at its own cache, with one request in each
horizon. That stream stands for the fill that is saved by keeping the copy. Another object must
therefore be expected to bring one more hit within the horizon before it takes the copy's place.

Second, some requests are too rare to pay for a copy at the first cache on their way. The planner is
told that they enter further on, at the first cache where they have joined enough others. This keeps
it from filling spare room near users with copies that would never be hit.
"""

from dataclasses import replace

import numpy as np

from forecache.compute.kernels import kernel
from forecache.model import Demand, Network
from forecache.model.arrays import Bools, Floats, Ints, stable_order


def with_fills_priced(
    network: Network, demand: Demand, holder: Ints, held: Ints, horizon_s: float
) -> Demand:
    """Return the demand to show a planner, for the same objects in the same order.

    The demand's rows must be sorted by object. `holder` and `held` have the node and the object of
    each copy that is pinned now. A fill must pay within `horizon_s`.
    """
    paying_rate_per_s = 1 / horizon_s
    node = demand.node.copy()
    if not network.service_rates:  # Where an origin has a queue, a planner must see all its load.
        bounds = np.arange(len(demand.names) + 1)
        order = stable_order(held)
        _move_toward_origins(
            network.paths.next_hop,
            np.array([each.cache.amount > 0 for each in network.nodes]),
            demand.origin,
            (np.searchsorted(demand.obj, bounds), node, demand.rate_per_s),
            (np.searchsorted(held[order], bounds), holder[order]),
            paying_rate_per_s,
        )
    priced = replace(
        demand,
        node=np.append(node, holder),
        obj=np.append(demand.obj, held),
        rate_per_s=np.append(demand.rate_per_s, np.full(len(held), paying_rate_per_s)),
    )
    return priced.select((priced.node >= 0) & priced.reachable(network))


@kernel
def _move_toward_origins(
    next_hop: Ints,
    has_cache: Bools,
    origin: Ints,
    rows: tuple[Ints, Ints, Floats],
    copies: tuple[Ints, Ints],
    paying_rate_per_s: float,
) -> None:
    """Move each row of demand to the first cache on its way where a copy would pay.

    `rows` and `copies` each begin with the index at which each object's entries start. A row's
    node is changed in place, and becomes -1 if a copy would pay at none of the caches.
    """
    row_start, node, rate_per_s = rows
    copy_start, holder = copies
    passing_per_s = np.zeros(len(has_cache))
    for obj in range(len(origin)):
        passing_per_s[:] = 0
        for copy in range(copy_start[obj], copy_start[obj + 1]):
            passing_per_s[holder[copy]] = np.inf  # A copy that is there needs no fill.
        for row in range(row_start[obj], row_start[obj + 1]):
            here = node[row]
            while here >= 0:
                passing_per_s[here] += rate_per_s[row]
                here = next_hop[here, origin[obj]]
        for row in range(row_start[obj], row_start[obj + 1]):
            here = node[row]
            has_passed_a_cache = False
            while here >= 0 and not (has_cache[here] and passing_per_s[here] >= paying_rate_per_s):
                has_passed_a_cache |= has_cache[here]
                here = next_hop[here, origin[obj]]
            if has_passed_a_cache:
                node[row] = here
