"""Checks that a plan is valid, and that a network can carry it out."""

import numpy as np

from forecache.errors import InputError, quoted, unknown
from forecache.model.arrays import stable_order, sum_by
from forecache.model.demand import Demand
from forecache.model.evaluate import Evaluation
from forecache.model.network import Network
from forecache.model.plan import Plan
from forecache_proto.urls import OriginUrl


def check_plan(network: Network, demand: Demand, plan: Plan) -> None:
    """Raise InputError unless routers could carry out the plan.

    The plan must name only known routers and objects, and overfill no cache. The probabilities with
    which one node steers one object must add up to at most 1.
    """
    if not isinstance(plan, Plan):
        raise InputError(f"a planner must return a Plan, not {type(plan).__name__}")
    for router, names in plan.placement.items():
        if router not in network.index:
            raise InputError(f"the plan has {unknown('router', str(router), network.names)}")
        if not isinstance(names, list | tuple) or len(set(names)) < len(names):
            raise InputError(f"the plan must give {quoted(router)} a list of names, each once")
        cache = network.nodes[network.index[router]].cache
        objects = demand.lookup(names)
        if (objects < 0).any():
            name = names[int(objects.argmin())]
            raise InputError(f"the plan places {quoted(str(name))}, which is not in the demand")
        size_bytes = demand.size_bytes[objects].clip(1)
        used = sum(size_bytes.tolist()) if cache.in_bytes else len(objects)
        if used > cache.amount:
            raise InputError(f"the plan puts {used} into {quoted(router)}, which holds {cache}")
    routes = plan.routes
    pair = routes.node * len(routes.names) + routes.obj
    order = stable_order(pair)
    entry = np.cumsum(np.diff(pair[order], prepend=pair[order[:1]]) != 0)
    totals = sum_by(entry, routes.probability[order], 0)
    if not ((routes.probability >= 0).all() and (totals <= 1 + 1e-9).all()):
        raise InputError("the plan has a route whose probabilities are negative or sum past 1")


def check_queues(network: Network, score: Evaluation, under: str) -> None:
    """Raise InputError if an origin gets requests faster than it serves them.

    `under` names the plan that was scored, for the message.
    """
    for origin, rate in network.service_rates.items():
        name = network.names[origin]
        load = score.queued_per_s[name]
        if load >= rate:
            raise InputError(
                f"origin {quoted(name)} is too slow: it serves {rate:g} requests a second, "
                f"and gets {load:g} under {under}"
            )


def check_urls(network: Network) -> None:
    """Raise InputError unless every origin has a valid URL, which HTTP routers need."""
    for origin in (node for node in network.nodes if node.prefix):
        if not origin.url:
            raise InputError(f"origin {quoted(origin.name)} has no url, which HTTP routers need")
        try:
            OriginUrl.parse(origin.url)
        except ValueError as error:
            raise InputError(f"origin {quoted(origin.name)}: {error}") from None
