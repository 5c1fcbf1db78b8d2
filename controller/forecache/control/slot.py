"""One slot as a function: what was asked for goes in, and the next plan comes out."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from forecache.forecast import DecayedCounts
from forecache.model import (
    DEFAULT_SIZE_BYTES,
    Capacity,
    Demand,
    Evaluation,
    Network,
    Plan,
    evaluate,
)
from forecache.model.checks import check_plan
from forecache.planners import Planner


@dataclass(frozen=True)
class Counts:
    """The requests that entered the network at one node."""

    node: str
    names: Sequence[str]
    counts: Sequence[int]
    size_bytes: Sequence[int]  # 0 where unknown


@dataclass(frozen=True)
class Decision:
    expected: Demand  # what the plan was made for
    plan: Plan
    error: Exception | None = None  # If the planner failed, the plan is the last good one.


@dataclass(frozen=True)
class SlotResult:
    observed: Demand
    model: Evaluation | None  # of the plan that was in force, unless caches also react
    decision: Decision


class ControlLoop:
    """`reactive_share` of each cache is left to react, and the planner has the rest."""

    def __init__(
        self, planner: Planner, forecast: DecayedCounts, reactive_share: float = 0.0
    ) -> None:
        self.planner, self.forecast, self.reactive_share = planner, forecast, reactive_share
        self.plan = Plan()

    def close_slot(self, network: Network, observed: Demand, seconds: float) -> SlotResult:
        in_reach = observed.select(observed.reachable(network))
        model = None if self.reactive_share else evaluate(network, in_reach, self.plan)
        self.forecast.observe(observed, seconds)
        return SlotResult(observed, model, self.decide(network))

    def decide(self, network: Network) -> Decision:
        """Plan on the forecast as it stands. Within a slot, this answers a change of network."""
        expected = self.forecast.expected()
        expected = expected.select(expected.reachable(network))
        try:
            pinnable = network.with_caches({n.name: self.pinnable(n.cache) for n in network.nodes})
            plan = self.planner.plan(pinnable, expected)
            check_plan(pinnable, expected, plan)
        except Exception as error:
            return Decision(expected, self.plan, error)
        self.plan = plan
        return Decision(expected, plan)

    def pinnable(self, cache: Capacity) -> Capacity:
        return Capacity(cache.amount - round(cache.amount * self.reactive_share), cache.in_bytes)

    def observed(self, network: Network, reports: Iterable[Counts], seconds: float) -> Demand:
        """The demand that some reports show. Names that no origin holds are left out."""
        index: dict[str, int] = {}
        columns = [np.zeros((4, 0), dtype=np.int64)]
        for report in reports:
            objects = [index.setdefault(name, len(index)) for name in report.names]
            nodes = [network.index[report.node]] * len(objects)
            columns.append(np.array([nodes, objects, report.counts, report.size_bytes], np.int64))
        node, obj, counts, sizes = np.concatenate(columns, axis=1)
        size_bytes = np.zeros(len(index), dtype=np.int64)
        np.maximum.at(size_bytes, obj, sizes)
        names = tuple(index)
        for unknown in np.flatnonzero(size_bytes == 0):
            size_bytes[unknown] = self.forecast.size_of(names[unknown]) or DEFAULT_SIZE_BYTES
        origins = (network.origin_of(name) for name in names)
        origin = np.array([-1 if found is None else found for found in origins], dtype=np.int64)
        demand = Demand(names, size_bytes, origin, node, obj, counts / seconds)
        return demand.select((origin[obj] >= 0) & (counts > 0))
