"""The costs of the paths to each cache, to an origin's queue, and around that queue.

These functions compute the arrays of a `Problem`, whose module defines the terms. In all of them,
`entry[profile]` is the node where a profile's requests enter, and `end[profile]` is their origin.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from forecache.model import Network
from forecache.model.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Limits:
    """The links that have a limited capacity, and the steered requests that would cross them.

    Only a detour counts against a capacity. That is the part of a request's way after it has left
    the shortest path to its origin.
    """

    mbps: Floats
    """[arc] The capacity that is available for steered content."""
    crossed: csr_array
    """[profile * caches + cache, arc] 1 if the profile's content from the cache crosses the arc."""


def profiles(node: Ints, origin: Ints | None, count: int) -> tuple[Ints, Ints, Ints | None]:
    """Group rows into profiles, by their node and, if `origin` is given, by their origin too.

    Returns the profile of each row, and the arrays `entry` and `end`. `end` is None if `origin` is.
    `count` is the number of nodes in the network.
    """
    ends = np.zeros(1, np.int64) if origin is None else np.flatnonzero(np.bincount(origin))
    keys = node if origin is None else node * len(ends) + np.searchsorted(ends, origin)
    present = np.bincount(keys, minlength=count) > 0
    entry, end = np.divmod(np.flatnonzero(present), max(len(ends), 1))
    return (np.cumsum(present) - 1)[keys], entry, None if origin is None else ends[end]


def hit_delays(network: Network, entry: Ints, end: Ints | None, caches: Ints) -> Floats:
    """Return the one-way delay in ms from each profile to each cache.

    If `end` is given, the delay is infinite for a cache that is not on the path to that origin.
    """
    paths = network.paths
    delay_ms = np.ascontiguousarray(paths.delay_ms[np.ix_(entry, caches)])
    if end is None:
        return delay_ms
    passed = np.zeros(delay_ms.shape, bool)
    cache_at = np.full(len(network.nodes), -1)
    cache_at[caches] = np.arange(len(caches))
    profile = np.arange(len(entry))
    here = entry
    while len(profile):
        passed[profile[cache_at[here] >= 0], cache_at[here[cache_at[here] >= 0]]] = True
        here = paths.next_hop[here, end[profile]]
        profile = profile[here >= 0]
        here = here[here >= 0]
    return np.where(passed, delay_ms, np.inf)


def queues(
    network: Network, entry: Ints, end: Ints | None, caches: Ints, cost: Floats
) -> tuple[Ints, Ints, Floats]:
    """Return each profile's queue, its relay, and the cost of a miss through that relay.

    If `end` is None, queues are ignored, and no profile has one.
    """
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
            relay[mine] = total.argmin(axis=1)
            relay_cost[mine] = total.min(axis=1)
    return queue, relay, relay_cost


def limited_arcs(network: Network) -> dict[tuple[int, int], float]:
    """Return the Mbit/s that may be steered over each arc. A key is the content's (from, to)."""
    arcs = ((a, b) for a, others in enumerate(network.neighbours) for b in others)
    return {arc: mbps for arc in arcs if math.isfinite(mbps := network.available_mbps(*arc))}


def limits(network: Network, entry: Ints, end: Ints, caches: Ints, cost: Floats) -> Limits:
    """Find the arcs that each detour crosses, by following all the paths one hop at a time."""
    next_hop = network.paths.next_hop
    arcs = limited_arcs(network)
    number = np.full(next_hop.shape, -1, np.int32)
    for place, ends in enumerate(arcs):
        number[ends] = place
    pair = np.flatnonzero(np.isfinite(cost))
    here = entry[pair // max(len(caches), 1)]
    steered = np.zeros(len(pair), bool)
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
