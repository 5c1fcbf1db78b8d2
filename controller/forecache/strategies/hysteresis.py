"""Hysteresis for a planner that knows nothing of fills: a change of pins has to pay for itself.

The papers' planners choose the best placement for the demand that they are given, however little
better it is than the last. On a noisy forecast they would fetch for ever. Their algorithms are left
alone, and the price of a fill is put into the demand instead, in two ways.

Each copy that is pinned gets a phantom stream of requests at its own cache, of one request in each
horizon. That is what keeping the copy saves: the fill that would replace it. So a rival must be
expected to bring one more hit within the horizon before it takes the copy's place.

Requests too rare to pay for a copy at the first cache on their way are shown as entering further
on, at the first cache where they have joined enough others. So spare room near users is not filled
with copies that would never be hit.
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
    """Move each row past the caches where a copy would not pay, or to -1 if it pays at none."""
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
