"""The paths that a request can take: to a cache, to its origin's queue, or round that queue."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from forecache.model import Network
from forecache.model.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Limits:
    """The links whose capacity limits steering. Only the detour counts against it."""

    mbps: Floats  # [arc]
    crossed: csr_array  # [profile * caches + cache, arc], 1 where the steered Data crosses the arc


def profiles(node: Ints, origin: Ints | None, count: int) -> tuple[Ints, Ints, Ints | None]:
    """The profile of each row, and each profile's node and origin."""
    ends = np.zeros(1, np.int64) if origin is None else np.flatnonzero(np.bincount(origin))
    keys = node if origin is None else node * len(ends) + np.searchsorted(ends, origin)
    present = np.bincount(keys, minlength=count) > 0
    entry, end = np.divmod(np.flatnonzero(present), max(len(ends), 1))
    return (np.cumsum(present) - 1)[keys], entry, None if origin is None else ends[end]


def hit_delays(network: Network, entry: Ints, end: Ints | None, caches: Ints) -> Floats:
    """[profile, cache] One way. With `end`, only caches on the way there are in reach."""
    paths = network.paths
    delay_ms = np.ascontiguousarray(paths.delay_ms[np.ix_(entry, caches)])
    if end is None:
        return delay_ms
    passed, cache_at = np.zeros(delay_ms.shape, bool), np.full(len(network.nodes), -1)
    cache_at[caches] = np.arange(len(caches))
    profile, here = np.arange(len(entry)), entry
    while len(profile):
        passed[profile[cache_at[here] >= 0], cache_at[here[cache_at[here] >= 0]]] = True
        here = paths.next_hop[here, end[profile]]
        profile, here = profile[here >= 0], here[here >= 0]
    return np.where(passed, delay_ms, np.inf)


def queues(
    network: Network, entry: Ints, end: Ints | None, caches: Ints, cost: Floats
) -> tuple[Ints, Ints, Floats]:
    """For each profile: its queue, the cache whose misses best avoid it, and that way's cost."""
    queue, relay = np.full((2, len(entry)), -1)
    relay_cost = np.full(len(entry), np.inf)
    for number, origin in enumerate(network.service_rates if end is not None else ()):
        ends = np.full(len(network.nodes), origin)
        waits = network.queues(network.paths.last_hop(np.arange(len(ends)), ends), ends)
        mine = np.flatnonzero((end == origin) & waits[entry])
        queue[mine] = number
        if len(caches):
            onward_ms = np.where(waits[caches], np.inf, 2 * network.paths.delay_ms[caches, origin])
            total = cost[mine] + onward_ms
            relay[mine], relay_cost[mine] = total.argmin(axis=1), total.min(axis=1)
    return queue, relay, relay_cost


def limited_arcs(network: Network) -> dict[tuple[int, int], float]:
    """What may be steered over each link that has a limit, by the Data's (from, to)."""
    arcs = ((a, b) for a, others in enumerate(network.neighbours) for b in others)
    return {arc: mbps for arc in arcs if math.isfinite(mbps := network.available_mbps(*arc))}


def limits(network: Network, entry: Ints, end: Ints, caches: Ints, cost: Floats) -> Limits:
    next_hop, arcs = network.paths.next_hop, limited_arcs(network)
    number = np.full(next_hop.shape, -1, np.int32)
    for place, ends in enumerate(arcs):
        number[ends] = place
    pair = np.flatnonzero(np.isfinite(cost))
    here, steered = entry[pair // max(len(caches), 1)], np.zeros(len(pair), bool)
    found = [np.zeros((2, 0), np.int64)]
    while len(pair):
        step = next_hop[here, caches[pair % len(caches)]]
        pair, here, steered, step = (column[step >= 0] for column in (pair, here, steered, step))
        steered |= step != next_hop[here, end[pair // len(caches)]]
        arc = np.where(steered, number[step, here], -1)
        found.append(np.stack([pair[arc >= 0], arc[arc >= 0]]))
        here = step
    rows, columns = np.concatenate(found, axis=1)
    crossed = csr_array((np.ones(len(rows)), (rows, columns)), (cost.size, len(arcs)))
    return Limits(np.array(list(arcs.values()), dtype=np.float64), crossed)
