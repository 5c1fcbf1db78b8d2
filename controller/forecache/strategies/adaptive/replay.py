"""Replaying reported requests on a simulated network, and what they cost there."""

from dataclasses import dataclass, replace

import numpy as np

from forecache.dataplane import Catalogue, SimulatedNetwork
from forecache.dataplane.expiry import NO_EXPIRY, READ, REMOVE, Expiry
from forecache.forecast.volatility import Volatility
from forecache.model import Network, Objective, Observation
from forecache.model.arrays import Floats, Ints, ranges
from forecache.optimisation import queueing
from forecache.strategies.adaptive.parameters import Parameters

_GOLDEN = 0.6180339887498949
"""The golden ratio's fraction. Its multiples spread evenly between 0 and 1, with no period."""


@dataclass(frozen=True, eq=False)
class Replay:
    """An approximate replay of a batch of requests.

    Agents report only how often each name was asked for, and when first and last, so the requests
    between are spread over that span.
    """

    catalogue: Catalogue
    node: Ints
    obj: Ints
    weight: Floats
    """[request] How many real requests this one stands for."""
    seconds: float
    origin_ms: float
    """The mean round trip from where a request enters to its origin."""
    parameters: Parameters
    share_of_batch: Floats
    """[request] When the request comes, from 0 at the start of the batch to 1 at its end."""
    expiry: Expiry = NO_EXPIRY

    @classmethod
    def of(
        cls, network: Network, slot: Observation, object_weight: Floats, parameters: Parameters
    ) -> "Replay":
        """Rebuild a batch's requests from its reports.

        If there are very many, the most popular objects get fewer requests of greater weight.
        """
        demand = slot.demand
        counts = demand.rate_per_s * slot.seconds * demand.reachable(network)
        made = np.round(counts).astype(np.int64)
        while made.sum() > parameters.most_replayed_requests and made.max() > 2:
            made = made.clip(max=max(made.max() // 2, 2))
        place, row = ranges(np.zeros_like(made), made)
        # A row's first two requests take its first and last times, and the others fall between.
        share = np.where(place < 2, place, (place * _GOLDEN + row * _GOLDEN**2) % 1)
        time = slot.first_at[row] + share * (slot.last_at - slot.first_at)[row]
        order = np.argsort(time, kind="stable")
        row = row[order]
        node = demand.node[row]
        obj = demand.obj[row]
        weight = counts[row] / made[row] * object_weight[obj]
        origin_ms = (
            2 * weight @ network.paths.delay_ms[node, demand.origin[obj]] / (weight.sum() or 1)
        )
        return cls(
            Catalogue.of(demand),
            node,
            obj,
            weight,
            slot.seconds,
            float(origin_ms),
            parameters,
            time[order],
        )

    def with_expiry(self, volatility: Volatility, began_s: float) -> "Replay":
        """Return the replay with its objects' lifetimes, and their writes spread through it."""
        latest = volatility.latest
        place = self.catalogue.names.find_digests(latest.digests)
        objects = place[place >= 0]
        # Many writes between two requests do no more harm than one, so their number is capped.
        most = 4 * np.bincount(self.obj, minlength=len(self.catalogue.names))[objects]
        writes = np.minimum(latest.writes[place >= 0].astype(np.int64), most)
        number, owner = ranges(np.zeros_like(writes), writes)
        written_at = (number * _GOLDEN + (owner + 1) * _GOLDEN**2) % 1
        time = np.append(self.share_of_batch, written_at)
        order = np.argsort(time, kind="stable")
        expiry = Expiry(
            time_s=began_s + self.seconds * time[order],
            kind=np.where(order < len(self.obj), READ, REMOVE),
            ttl_s=np.full(len(order), np.nan),
            lifetime_s=volatility.lifetimes(self.catalogue.names.digests),
        )
        return replace(
            self,
            node=np.append(self.node, np.zeros_like(owner))[order],
            obj=np.append(self.obj, objects[owner])[order],
            weight=np.append(self.weight, np.zeros(len(owner)))[order],
            share_of_batch=time[order],
            expiry=expiry,
        )

    def cost_on(self, routers: SimulatedNetwork, objective: Objective) -> float:
        """Serve the requests, and return their cost by the objective.

        The fills before them count in traffic and in origin load. No user waits for a fill, so
        they do not count in latency.
        """
        routers.serve(self.catalogue, self.node, self.obj, self.weight, self.expiry)
        totals = routers.totals
        routers.reset()
        sums = totals.sums[0]
        if objective == Objective.COST:
            return float(sums["cost"] + sums["fill_cost"])
        if objective == Objective.HIT_RATE:
            origin_load = sums["requests"] - sums["hits"] + sums["origin_fills"]
            round_trips = sums["delay_ms"] / (self.origin_ms or 1)
            return float(origin_load + self.parameters.delay_price * round_trips)
        misses = sums["requests"] - sums["hits"]
        cost_ms = sums["delay_ms"] + self.parameters.miss_price * self.origin_ms * misses
        if rates := routers.network.service_rates:
            load_per_s = totals.queued[list(rates)] / self.seconds
            cost_ms += (
                queueing.cost(load_per_s, np.array(list(rates.values()))).sum() * self.seconds
            )
        return float(cost_ms)
