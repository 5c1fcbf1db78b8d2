"""Uplink reservation and the routing map (Algorithm 2)."""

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
    """Send unserved demand to the holders that save most, for as long as their uplinks last.

    Also returns the cost that the star then saves (equation 5).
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

    # Q. Misses that pass the core anyway are steered there, and the others where they enter.
    unserved = star.mbps * ~served
    at_core = (unserved * star.via_core).sum(axis=0)
    saved = (star.mbps * served * star.origin_ms).sum() + at_core @ (held * star.origin_ms)[CORE]
    unserved[CORE] += at_core * ~held[CORE]
    unserved[star.via_core] = 0

    holders, objects = np.nonzero(held)
    saving_ms = star.origin_ms[:, objects] - star.between_ms[:, holders]
    members, copies = np.nonzero((unserved[:, objects] > 0) & (saving_ms > 0))
    order = np.lexsort((-unserved[members, objects[copies]], -saving_ms[members, copies]))
    left, spare_mbps = unserved.copy(), star.uplink_mbps.copy()
    for member, copy in zip(members[order].tolist(), copies[order].tolist(), strict=True):
        holder, obj = int(holders[copy]), int(objects[copy])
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
    """Reserve what the routing map really puts on each uplink, trimming routes that overfill one.

    Each star reserves for the demand that it saw, but a neighbouring star that plans later can let
    more through. The evaluator sees the whole network, so it has the last word.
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
        # Trimming one route sends more to the next. If that does not settle, give the uplink up.
        keep = {link: uplinks[link] / load[link] if trims < _MAX_TRIMS else 0.0 for link in over}
        plan = _trimmed(network, plan, keep)


def _trimmed(network: Network, plan: Plan, keep: Mapping[tuple[str, str], float]) -> Plan:
    routes, nodes = plan.routes, len(network.nodes)
    pairs, pair_of = np.unique(routes.node * nodes + routes.target, return_inverse=True)
    factors = []
    for pair in pairs.tolist():
        way_back = [network.names[n] for n in reversed(network.paths.between(*divmod(pair, nodes)))]
        factors.append(min(keep.get(link, 1.0) for link in pairwise(way_back)))
    probability = routes.probability * np.array(factors)[pair_of]
    return replace(plan, routes=replace(routes, probability=probability))
