"""The evaluator, which works out the latency, hit rate and link loads that a plan gives.

It treats each row of the demand as a flow of requests, and moves all the flows one hop at a time,
by the rules of the routers. A flow ends at the first node that pins its object, or at its origin.
Where the plan steers an object, the flow splits by the routes' probabilities. Only pins count as
copies, so the evaluator says nothing of what caches keep by themselves.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from forecache.model.arrays import Bools, Floats, Ints, ranges, sum_by
from forecache.model.demand import MBIT_PER_BYTE, Demand
from forecache.model.network import Network
from forecache.model.plan import Plan

# A flow's `target` is the node that it is steered to, or one of these.
_FREE = -1  # The flow heads for its origin, and may still be steered.
_DIRECT = -2  # The flow has missed at its target, and will not be steered again.


@dataclass(frozen=True)
class Evaluation:
    """The figures that a plan achieves on some demand. With no demand, every figure is 0."""

    latency_ms: float
    """The mean round trip, with waiting at origins. It is infinite if an origin is overloaded."""
    hit_rate: float
    """The share of requests that a cache serves."""
    peer_hit_rate: float
    """The share of requests that a cache serves after they have been steered."""
    origin_rate_per_s: float
    """The rate of the requests that reach an origin."""
    cost_saved: float
    """The share of the cost that caches save. Cost is bytes times the delay of the links used."""
    link_mbps: Mapping[tuple[str, str], float]
    """The traffic on each link, by the direction (from, to) in which the content travels."""
    steered_mbps: Mapping[tuple[str, str], float]
    """The part of that traffic which answers steered requests."""
    queued_per_s: Mapping[str, float]
    """The rate at which requests join the queue of each origin that has one."""


@dataclass(frozen=True)
class _Flows:
    """Streams of requests on their way through the network. Each array has one entry per flow."""

    node: Ints
    came_from: Ints
    obj: Ints
    target: Ints
    rate: Floats

    def select(self, which: Bools) -> "_Flows":
        return _Flows(*(column[which] for column in vars(self).values()))


class _RoutingMap:
    """A plan's routes, sorted by node and object so that many can be looked up at once."""

    def __init__(self, demand: Demand, plan: Plan) -> None:
        routes = plan.routes
        self._objects = len(demand.names)
        same = routes.names is demand.names
        obj = routes.obj if same else demand.lookup(routes.names)[routes.obj]
        keys = np.where(obj < 0, -1, routes.node * self._objects + obj)
        order = np.argsort(keys, kind="stable")
        self._keys = keys[order]
        self._target = routes.target[order]
        self._probability = routes.probability[order]

    def steer(self, flows: _Flows) -> _Flows:
        """Split each free flow among the routes that its current node has for its object."""
        if not len(self._keys):
            return flows
        keys = np.where(flows.target == _FREE, flows.node * self._objects + flows.obj, -2)
        route, flow = ranges(
            np.searchsorted(self._keys, keys), np.searchsorted(self._keys, keys, side="right")
        )
        left = 1 - sum_by(flow, self._probability[route], len(keys))
        stays = replace(flows, rate=flows.rate * left).select(left > 1e-12)
        return _Flows(
            np.concatenate([stays.node, flows.node[flow]]),
            np.concatenate([stays.came_from, flows.came_from[flow]]),
            np.concatenate([stays.obj, flows.obj[flow]]),
            np.concatenate([stays.target, self._target[route]]),
            np.concatenate([stays.rate, flows.rate[flow] * self._probability[route]]),
        )


def evaluate(network: Network, demand: Demand, plan: Plan) -> Evaluation:
    """Return the mean latency, the hit rate and the link loads that a plan gives on some demand."""
    paths = network.paths
    nodes = len(network.nodes)
    objects = len(demand.names)
    pins = _pin_keys(network, demand, plan)
    routing_map = _RoutingMap(demand, plan)
    mbit = demand.size_bytes * MBIT_PER_BYTE
    flows = _Flows(
        demand.node, demand.node, demand.obj, np.full(len(demand.node), _FREE), demand.rate_per_s
    )
    load = np.zeros(nodes * nodes)
    steered_load = np.zeros(nodes * nodes)
    queued = np.zeros(nodes)
    delay = cost = hits = peer_hits = 0.0
    while len(flows.node):
        held = np.isin(flows.node * objects + flows.obj, pins)
        hits += flows.rate[held].sum()
        peer_hits += flows.rate[held & (flows.target >= 0)].sum()
        flows = routing_map.steer(flows.select(~held))

        # A flow that has missed at its target, or has no path there, turns to the origin server.
        turns = (flows.target >= 0) & (paths.next_hop[flows.node, flows.target.clip(0)] < 0)
        flows = replace(flows, target=np.where(turns, _DIRECT, flows.target))
        ended = (flows.target < 0) & (flows.node == demand.origin[flows.obj])
        if network.service_rates:
            waits = ended & network.queues(flows.came_from, flows.node)
            queued += sum_by(flows.node[waits], flows.rate[waits], nodes)
        flows = flows.select(~ended)
        target = flows.target
        step = paths.next_hop[flows.node, np.where(target >= 0, target, demand.origin[flows.obj])]
        if (step < 0).any():
            raise ValueError("some demand has no path to its origin")
        step_ms = paths.delay_ms[flows.node, step]
        mbps = flows.rate * mbit[flows.obj]
        delay += (flows.rate * step_ms).sum()
        cost += (mbps * step_ms).sum()
        link = step * nodes + flows.node
        np.add.at(load, link, mbps)
        np.add.at(steered_load, link[target >= 0], mbps[target >= 0])
        flows = _Flows(step, flows.node, flows.obj, target, flows.rate)

    total = float(demand.rate_per_s.sum())
    origin_ms = paths.delay_ms[demand.node, demand.origin[demand.obj]]
    uncached_cost = (demand.rate_per_s * mbit[demand.obj] * origin_ms).sum()
    waiting = sum(waiting_ms(queued[o], rate) for o, rate in network.service_rates.items())
    return Evaluation(
        latency_ms=float((2 * delay + waiting) / (total or 1)),
        hit_rate=min(1.0, float(hits / (total or 1))),
        peer_hit_rate=float(peer_hits / (total or 1)),
        origin_rate_per_s=max(0.0, float(total - hits)),
        cost_saved=float(1 - cost / uncached_cost) if uncached_cost else 0.0,
        link_mbps=_by_link(network, load),
        steered_mbps=_by_link(network, steered_load),
        queued_per_s={network.names[o]: float(queued[o]) for o in network.service_rates},
    )


def waiting_ms(load_per_s: float, service_rate_per_s: float) -> float:
    """Return the total time that one second's requests spend in an M/M/1 queue."""
    spare = service_rate_per_s - load_per_s
    return 1000 * load_per_s / spare if spare > 0 else math.inf


def _pin_keys(network: Network, demand: Demand, plan: Plan) -> Ints:
    """Return `node * objects + object` for each pin of an object that is in the demand."""
    keys = [np.zeros(0, dtype=np.int64)]
    for node, names in plan.placement.items():
        held = demand.lookup(names)
        keys.append(network.position(node) * len(demand.names) + held[held >= 0])
    return np.concatenate(keys)


def _by_link(network: Network, load: Floats) -> dict[tuple[str, str], float]:
    names = network.names
    count = len(names)
    return {(names[i // count], names[i % count]): float(load[i]) for i in np.flatnonzero(load)}
