"""Sorting objects into groups that a planner could hardly tell apart.

Planning a group as one large object keeps the planner quick when caches are large. Two objects are
alike if they have the same origin, are pinned at the same routers, and have nearly the same rate,
size and regional popularity. Most unpopular objects are like many others, so the number of groups
grows far more slowly than the caches do.
"""

import math

import numpy as np

from forecache.forecast import Outlook
from forecache.model import Network
from forecache.model.arrays import Floats, Ints, numbered, scrambled, stable_order

_FINE_RATIO = 1.25
"""Objects are alike if their rates, for the room that they take, are within this factor."""
_COARSE_RATIO = 2.0
"""Where caches count bytes, the plain rates of such objects must also be within this factor."""
_REGIONAL_STEPS = 8
"""The share of an object's requests that enters at a node is rounded to this many steps."""


def groups_of(
    outlook: Outlook, network: Network, pinned_at: Ints, groups_per_cache: int
) -> tuple[Ints, Ints]:
    """Return the first member of each group, and the group of each object.

    `pinned_at` has a hash of the routers that pin each object. Groups are kept so small
    that about `groups_per_cache` of them fit in the smallest cache.
    """
    caches = [network.nodes[node].cache for node in network.caches]
    most_objects, most_bytes = (
        min((c.amount // groups_per_cache for c in caches if c.in_bytes == unit), default=None)
        for unit in (False, True)
    )
    singly = np.arange(len(outlook.names))
    if not caches or (most_objects is not None and most_objects < 2):
        return singly, singly
    size_bytes = np.maximum(outlook.size_bytes, 1)
    traits = [outlook.origin, pinned_at, _regional_popularity(outlook)]
    traits.append(_step(outlook.rate_per_s, _COARSE_RATIO if most_objects is None else _FINE_RATIO))
    if most_bytes is not None:
        traits.append(_step(outlook.rate_per_s / size_bytes, _FINE_RATIO))
        traits.append(np.where(2 * size_bytes > most_bytes, singly, -1))
    kind = numbered(scrambled(*traits))[1]
    limits = (np.ones_like(singly), most_objects), (size_bytes, most_bytes)
    parts = [_earlier_sum(kind, room) // max(most, 1) for room, most in limits if most is not None]
    return numbered(scrambled(kind, *parts))


def _step(values: Floats, ratio: float) -> Ints:
    """Return the step that each value is on, in a scale whose steps grow by this ratio."""
    return np.floor(np.log(values) / math.log(ratio)).astype(np.int64)


def _regional_popularity(outlook: Outlook) -> Ints:
    """Return a hash of the nodes that favour each object, or 0 if no node does."""
    rows = np.flatnonzero(outlook.share > 0.5 / _REGIONAL_STEPS)
    steps = (outlook.share[rows] * _REGIONAL_STEPS).round().astype(np.int64)
    obj = np.searchsorted(outlook.start, rows, side="right") - 1
    hashes = np.zeros(len(outlook.names), np.int64)
    np.add.at(hashes, obj, scrambled(outlook.node[rows].astype(np.int64), steps))
    return hashes


def _earlier_sum(kind: Ints, room: Ints) -> Ints:
    """Return, for each object, the room taken by the earlier objects of the same kind."""
    order = stable_order(kind)
    counts = np.bincount(kind)
    before = np.cumsum(room[order]) - room[order]
    earlier = np.empty_like(before)
    earlier[order] = before - np.repeat(before[np.cumsum(counts) - counts], counts)
    return earlier
