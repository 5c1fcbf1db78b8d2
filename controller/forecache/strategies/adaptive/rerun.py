"""A slot's requests, made up again from the reports, and what they cost a trial."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from forecache.dataplane import Catalogue, SimulatedNetwork
from forecache.model import Network, Objective, Observation
from forecache.model.arrays import Floats, Ints, ranges
from forecache.optimisation import queueing

_MAX_REQUESTS = 200_000
_FILL_PRICE = 0.1  # of its delay, which no user waits for
_ORIGIN_PRICE = 0.03  # of a round trip to the origin, so that near ties go to the lower load
_DELAY_PRICE = 0.01  # the other way round, where origin load is the objective
_GOLDEN = 0.6180339887498949


class Outcome(NamedTuple):
    cost: float  # by the objective
    traffic: float  # bytes times the delay of the links that they cross, fills included
    uncached_traffic: float


@dataclass(frozen=True, eq=False)
class Rerun:
    """They are made from their counts and their first and last times."""

    catalogue: Catalogue
    node: Ints
    obj: Ints
    weight: Floats
    seconds: float
    origin_ms: float  # the mean round trip

    @classmethod
    def of(cls, network: Network, slot: Observation, object_weight: Floats) -> "Rerun":
        """If there are very many, one request stands for several of the most frequent."""
        demand = slot.demand
        counts = demand.rate_per_s * slot.seconds * demand.reachable(network)
        made = np.round(counts).astype(np.int64)
        while made.sum() > _MAX_REQUESTS and made.max() > 2:
            made = made.clip(max=max(made.max() // 2, 2))
        place, row = ranges(np.zeros_like(made), made)
        # Between the first and the last they are spread unevenly, but alike in every run.
        share = np.where(place < 2, place, (place * _GOLDEN + row * _GOLDEN**2) % 1)
        time = slot.first_at[row] + share * (slot.last_at - slot.first_at)[row]
        row = row[np.argsort(time, kind="stable")]
        node, obj = demand.node[row], demand.obj[row]
        weight = counts[row] / made[row] * object_weight[obj]
        origin_ms = (
            2 * weight @ network.paths.delay_ms[node, demand.origin[obj]] / (weight.sum() or 1)
        )
        return cls(Catalogue.of(demand), node, obj, weight, slot.seconds, float(origin_ms))

    def on(self, routers: SimulatedNetwork, objective: Objective) -> Outcome:
        """Serve these requests. The fills before them count too."""
        routers.serve(self.catalogue, self.node, self.obj, self.weight)
        sums, rates = routers.totals.sums[0], routers.network.service_rates
        load = routers.totals.queued[list(rates)] / self.seconds
        routers.reset()
        fetches = sums["requests"] - sums["hits"] + sums["origin_fills"]
        cost = traffic = sums["cost"] + sums["fill_cost"]
        if objective == Objective.HIT_RATE:
            cost = fetches + _DELAY_PRICE * sums["delay_ms"] / (self.origin_ms or 1)
        elif objective == Objective.LATENCY:
            waiting = queueing.cost(load, np.array(list(rates.values()))).sum() * self.seconds
            charges = _FILL_PRICE * sums["fill_delay_ms"] + _ORIGIN_PRICE * self.origin_ms * fetches
            cost = sums["delay_ms"] + waiting + charges
        return Outcome(float(cost), float(traffic), float(sums["uncached_cost"]))
