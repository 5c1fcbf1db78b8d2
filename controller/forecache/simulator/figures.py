"""What a simulation reports."""

import math
from dataclasses import dataclass

import numpy as np

from forecache.dataplane.tally import Tally
from forecache.model import Network
from forecache.model.arrays import Floats
from forecache.model.demand import MBIT_PER_BYTE
from forecache.strategies.base import Explanation


@dataclass(frozen=True)
class SlotFigures:
    """The figures of one slot. Unlike the totals, they are kept for the warm-up too."""

    requests: int
    hit_rate: float
    latency_ms: float
    fills: int
    """The fetches made to carry out the plan that was in force during the slot."""
    setting: str | None = None
    """The mix of pins and policies that `adaptive` had chosen, or None under another strategy."""
    slot: int = 0
    """The slot's number, from 1. Slots with no requests are not listed, so some may be missing."""
    origin_load: int = 0
    """The requests and fills that reached an origin."""


@dataclass(frozen=True)
class Result:
    """What one strategy achieved on one trace.

    Every field but `slots` and `seconds` leaves out the warm-up. docs/reference/simulator.md
    defines each of them.
    """

    strategy: str
    requests: int
    latency_ms: float | None  # None if an origin's queue was overloaded
    latency_p50_ms: float
    latency_p95_ms: float
    latency_p99_ms: float
    hit_rate: float
    byte_hit_rate: float
    first_hop_hit_rate: float
    peer_hit_rate: float
    hops: float
    cost_saved: float
    cost_saved_without_fills: float
    origin_load_per_request: float
    origin_fills_per_request: float
    fills_per_request: float
    link_bytes_mean: float
    link_bytes_max: float
    signalling_bytes: int
    seconds: float
    slots: list[SlotFigures]
    download_ms: float | None = None
    setting: str | None = None  # This and the next two give `adaptive`'s choice in the last slot.
    best_reactive_setting: str | None = None
    estimated_gain: float | None = None
    revalidations_per_request: float = 0.0


def result(
    strategy: str,
    network: Network,
    totals: Tally,
    waiting_ms: float,
    signalling_bytes: int,
    seconds: float,
    slots: list[SlotFigures],
    explanation: Explanation | None,
) -> Result:
    """Turn a run's totals into its result. `waiting_ms` is the total time in origins' queues."""
    sums = dict(zip(totals.sums.dtype.names or (), totals.sums[0].tolist(), strict=True))
    requests = sums["requests"]
    below = np.cumsum(totals.histogram)
    p50, p95, p99 = np.searchsorted(below, np.array([0.5, 0.95, 0.99]) * requests).tolist()

    def saved(cost: float) -> float:
        # Adding 0.0 turns a rounded -0.0 into 0.0.
        return round(1 - cost / sums["uncached_cost"], 9) + 0.0 if sums["uncached_cost"] else 0.0

    latency_ms = (sums["delay_ms"] + waiting_ms) / requests if waiting_ms < math.inf else None
    transmission_ms = _transmission_ms(network, totals.link_bytes) / requests
    link_bytes = totals.link_bytes + totals.unawaited_bytes  # The second has the fills.
    return Result(
        strategy=strategy,
        requests=round(requests),
        latency_ms=latency_ms,
        latency_p50_ms=p50 / totals.bins_per_ms,
        latency_p95_ms=p95 / totals.bins_per_ms,
        latency_p99_ms=p99 / totals.bins_per_ms,
        hit_rate=sums["hits"] / requests,
        byte_hit_rate=sums["hit_bytes"] / (sums["bytes"] or 1),
        first_hop_hit_rate=sums["first_hits"] / requests,
        peer_hit_rate=sums["peer_hits"] / requests,
        hops=sums["hops"] / requests,
        cost_saved=saved(sums["cost"] + sums["fill_cost"]),
        cost_saved_without_fills=saved(sums["cost"]),
        origin_load_per_request=(requests - sums["hits"] + sums["origin_fills"]) / requests,
        origin_fills_per_request=sums["origin_fills"] / requests,
        fills_per_request=sums["fills"] / requests,
        link_bytes_mean=float(link_bytes.sum()) / (2 * len(network.links) or 1),
        link_bytes_max=float(link_bytes.max()),
        signalling_bytes=signalling_bytes,
        seconds=seconds,
        slots=slots,
        download_ms=None if latency_ms is None else latency_ms + transmission_ms,
        setting=explanation.setting if explanation else None,
        best_reactive_setting=explanation.best_reactive if explanation else None,
        estimated_gain=explanation.gain if explanation else None,
        revalidations_per_request=sums["revalidations"] / requests,
    )


def _transmission_ms(network: Network, link_bytes: Floats) -> float:
    """Return the total time that the links take to send their bytes, at their capacities."""
    ends = ((network.index[link.a], network.index[link.b], link) for link in network.links)
    return 1000 * sum(
        float(link_bytes[a, b] + link_bytes[b, a]) * MBIT_PER_BYTE / link.capacity_mbps
        for a, b, link in ends
    )
