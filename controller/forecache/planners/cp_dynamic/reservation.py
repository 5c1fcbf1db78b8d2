"""The routes within a star, and the reservations on its uplinks (the paper's Algorithm 2)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from forecache.model import Demand, Network, Plan, evaluate
from forecache.model.arrays import Bools
from forecache.planners.cp_dynamic.stars import CORE, Star

Route = tuple[int, int, int, float]
"""A router, an object, the router that its requests are steered to, and the probability."""

_MAX_TRIMS = 20


def routing_map(
    star: Star, groups: Sequence[tuple[int, ...]], held: Bools
) -> tuple[list[Route], float]:
    """Return a star's routes for the placement `held`, and the cost that the star then saves.

    Routers that are merged into a group first serve each other without limit. The remaining demand
    is then matched with copies greedily, the largest saving in delay first, until the uplink of the
    copy's router is full. The cost that is saved is the paper's equation 5.
    """
    routes: list[Route] = []
    served = held.copy()
    for group in groups:
        for holder in group:
            for member in set(group) - {holder}:
                nearer = star.between_ms[member, holder] < star.origin_ms[member]
                objects = np.flatnonzero(held[holder] & nearer)
                served[member, objects] = True
                asked = objects[star.mbps[member, objects] > 0]
                routes += [(member, obj, holder, 1.0) for obj in asked.tolist()]

    # This is the paper's Q. A miss whose path leads through the core is steered at the core, so it
    # counts as the core's demand. Any other miss is steered at the router where it enters the star.
    unserved = star.mbps * ~served
    at_core = (unserved * star.via_core).sum(axis=0)
    saved = (star.mbps * served * star.origin_ms).sum() + at_core @ (held * star.origin_ms)[CORE]
    unserved[CORE] += at_core * ~held[CORE]
    unserved[star.via_core] = 0

    holders, objects = np.nonzero(held)
    saving_ms = star.origin_ms[:, objects] - star.between_ms[:, holders]
    members, copies = np.nonzero((unserved[:, objects] > 0) & (saving_ms > 0))
    order = np.lexsort((-unserved[members, objects[copies]], -saving_ms[members, copies]))
    left = unserved.copy()
    spare_mbps = star.uplink_mbps.copy()
    for member, copy in zip(members[order].tolist(), copies[order].tolist(), strict=True):
        holder = int(holders[copy])
        obj = int(objects[copy])
        if (granted := min(left[member, obj], spare_mbps[holder])) > 0:
            left[member, obj] -= granted
            spare_mbps[holder] -= granted
            saved += granted * saving_ms[member, copy]
            routes.append((member, obj, holder, float(granted / unserved[member, obj])))
    in_network = [
        (star.routers[member], int(star.objects[obj]), star.routers[holder], probability)
        for member, obj, holder, probability in routes
    ]
    return in_network, float(saved)


def reserve(
    network: Network, demand: Demand, plan: Plan, uplinks: Mapping[tuple[str, str], float]
) -> Plan:
    """Return the plan with a reservation on each uplink, and no uplink overloaded.

    Each star was planned for the demand that reached it at that time. A star that was planned later
    may let more requests through to it. This therefore takes the loads from the evaluator, which
    sees the whole network, and scales down the routes that cross an overloaded uplink.
    """
    trims = 0
    while True:
        load = evaluate(network, demand, plan).steered_mbps
        reserved = {link: load[link] for link in uplinks if link in load}
        over = [link for link, mbps in reserved.items() if mbps > uplinks[link] * (1 + 1e-9)]
        if not over:
            capped = {link: min(mbps, uplinks[link]) for link, mbps in reserved.items()}
            return replace(plan, reserved_mbps=capped)
        trims += 1
        # Requests that one route no longer steers may load another route further on. If that goes
        # on for too many rounds, stop using the uplinks that are still overloaded.
        keep = {link: uplinks[link] / load[link] if trims < _MAX_TRIMS else 0.0 for link in over}
        plan = _trimmed(network, plan, keep)


def _trimmed(network: Network, plan: Plan, keep: Mapping[tuple[str, str], float]) -> Plan:
    """Return the plan with each route scaled by the smallest factor in `keep` on its way."""
    routes = plan.routes
    nodes = len(network.nodes)
    pairs, pair_of = np.unique(routes.node * nodes + routes.target, return_inverse=True)
    factors = []
    for pair in pairs.tolist():
        way_back = [network.names[n] for n in reversed(network.paths.between(*divmod(pair, nodes)))]
        factors.append(min(keep.get(link, 1.0) for link in pairwise(way_back)))
    probability = routes.probability * np.array(factors)[pair_of]
    return replace(plan, routes=replace(routes, probability=probability))
