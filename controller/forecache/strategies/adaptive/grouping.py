"""Sorting objects into groups that a planner could hardly tell apart.

Two objects are alike if they have one origin, are pinned at the same routers, and have nearly the
same rate, size and taste. Far down the ranking most objects have many such twins, so the number of
groups grows far more slowly than the caches do.
"""

import math

import numpy as np

from forecache.forecast import Outlook
from forecache.model import Network
from forecache.model.arrays import Floats, Ints, numbered, scrambled, stable_order

_FINE, _COARSE = 1.25, 2.0  # the ratios within which two rates, or two sizes, are the same
_TASTE_STEPS = 8  # A node's own share of an object's requests is rounded to so many steps.


def groups_of(
    outlook: Outlook, network: Network, pinned_at: Ints, groups_per_cache: int
) -> tuple[Ints, Ints]:
    """The first member of each group, and the group of each object.

    `pinned_at` is equal for objects with the same holders. Groups are kept so small that about
    `groups_per_cache` fit in the smallest cache.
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
    traits = [outlook.origin, pinned_at, _taste(outlook)]
    traits.append(_step(outlook.rate_per_s, _COARSE if most_objects is None else _FINE))
    if most_bytes is not None:
        traits.append(_step(outlook.rate_per_s / size_bytes, _FINE))
        traits.append(np.where(2 * size_bytes > most_bytes, singly, -1))
    kind = numbered(scrambled(*traits))[1]
    limits = (np.ones_like(singly), most_objects), (size_bytes, most_bytes)
    parts = [_earlier_sum(kind, room) // max(most, 1) for room, most in limits if most is not None]
    return numbered(scrambled(kind, *parts))


def _step(values: Floats, ratio: float) -> Ints:
    return np.floor(np.log(values) / math.log(ratio)).astype(np.int64)


def _taste(outlook: Outlook) -> Ints:
    """[object] A hash of where its requests come from, or 0 if it follows the common profile."""
    rows = np.flatnonzero(outlook.share > 0.5 / _TASTE_STEPS)
    steps = (outlook.share[rows] * _TASTE_STEPS).round().astype(np.int64)
    obj = np.searchsorted(outlook.start, rows, side="right") - 1
    taste = np.zeros(len(outlook.names), np.int64)
    np.add.at(taste, obj, scrambled(outlook.node[rows].astype(np.int64), steps))
    return taste


def _earlier_sum(kind: Ints, room: Ints) -> Ints:
    """[object] The room that the objects of its kind take before it."""
    order, counts = stable_order(kind), np.bincount(kind)
    before = np.cumsum(room[order]) - room[order]
    earlier = np.empty_like(before)
    earlier[order] = before - np.repeat(before[np.cumsum(counts) - counts], counts)
    return earlier
