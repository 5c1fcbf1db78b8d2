"""The order in which a router fetches its pins, which matters when fills are rate-limited."""

from dataclasses import replace

import numpy as np

from forecache.model import Demand, Network, Plan
from forecache.model.arrays import sum_by


def most_valuable_first(network: Network, demand: Demand, plan: Plan) -> Plan:
    """Return the plan with each router's pins sorted by falling value.

    An object's value is its request rate, times the delay from the router to its origin, divided by
    its size.
    """
    rate_per_byte = sum_by(demand.obj, demand.rate_per_s, len(demand.names))
    rate_per_byte = rate_per_byte / demand.size_bytes.clip(1)
    placement = {}
    for router, names in plan.placement.items():
        obj = demand.lookup(names)
        delay_ms = network.paths.delay_ms[network.position(router), demand.origin[obj]]
        value = rate_per_byte[obj] * np.where(np.isfinite(delay_ms), delay_ms, 0)
        placement[router] = demand.names.take(obj[np.argsort(-value, kind="stable")])
    return replace(plan, placement=placement)
