"""Saving the control loop as plain values, and restoring it after a restart or a reload."""

from dataclasses import asdict

import numpy as np

from forecache.control.slot import ControlLoop
from forecache.errors import InputError
from forecache.model import Demand, Multiplier, Names, Network, Plan, Reaction, Routes
from forecache.model.arrays import State
from forecache.model.checks import check_plan


def save(loop: ControlLoop, network: Network) -> State:
    """Return what a loop has learnt, and its current plan, as plain values and arrays."""
    plan = loop.plan
    routes = loop.plan.routes
    pinned = list(dict.fromkeys(name for names in plan.placement.values() for name in names))
    routed, obj = np.unique(routes.obj, return_inverse=True)
    return {
        "nodes": network.names,
        "strategy": loop.strategy.name,
        "learnt": loop.strategy.save(),
        "fetches": loop.fetches.save(),
        "published": dict(loop.published),
        "plan": {
            "placement": dict(plan.placement),
            "pinned": pinned,
            "size_bytes": loop.expected.size_bytes[loop.expected.lookup(pinned)],
            "routes": vars(routes)
            | {"names": [routes.names[k] for k in routed.tolist()], "obj": obj},
            "reserved_mbps": [[*link, mbps] for link, mbps in plan.reserved_mbps.items()],
            "multipliers": {name: asdict(each) for name, each in plan.multipliers.items()},
            "reaction": vars(plan.reaction),
            "lower_bound_ms": plan.lower_bound_ms,
            "gap": plan.gap,
        },
    }


def restore(loop: ControlLoop, network: Network, state: State) -> bool:
    """Start a new loop from a saved state, and return whether the saved plan was restored too.

    The forecast is restored if the strategy is the same. The plan is restored only if the nodes are
    also the same, and the plan still fits their caches.
    """
    loop.start(network)
    same_nodes = tuple(state["nodes"]) == network.names
    if state["strategy"] != loop.strategy.name:
        return False
    moved = np.array([network.index.get(name, -1) for name in state["nodes"]], np.int64)
    loop.fetches.restore(state.get("fetches"))
    loop.published = state.get("published", {})
    network = network.with_published(loop.published)
    loop.strategy.restore(state["learnt"], network, None if same_nodes else moved)
    if not same_nodes:
        return False
    saved = state["plan"]
    nothing = np.zeros(0, np.int64)
    names = Names.of_uris(saved["pinned"])
    plan = _plan(saved)
    expected = Demand(
        names, saved["size_bytes"], np.zeros(len(names), np.int64), nothing, nothing, np.zeros(0)
    )
    try:
        check_plan(network, expected, plan)
    except InputError:  # A cache has shrunk.
        return False
    loop.plan = plan
    loop.expected = expected
    loop.planned_for = network
    loop.strategy.resume(network, expected, plan)
    return True


def _plan(saved: State) -> Plan:
    reaction = saved["reaction"] | {
        "homes": {prefix: tuple(routers) for prefix, routers in saved["reaction"]["homes"].items()},
        "spread": {node: tuple(map(tuple, to)) for node, to in saved["reaction"]["spread"].items()},
    }
    return Plan(
        placement=saved["placement"],
        routes=Routes(**saved["routes"]),
        reserved_mbps={(a, b): mbps for a, b, mbps in saved["reserved_mbps"]},
        multipliers={name: Multiplier(**each) for name, each in saved["multipliers"].items()},
        reaction=Reaction(**reaction),
        lower_bound_ms=saved["lower_bound_ms"],
        gap=saved["gap"],
    )
