"""Choosing the objects that go into one cache."""

import numpy as np

from forecache.model import Capacity
from forecache.model.arrays import Floats, Ints


def weights(cache: Capacity, size_bytes: Ints) -> Ints:
    """Return the room that each object takes in the cache, in the cache's own unit."""
    return np.maximum(size_bytes, 1) if cache.in_bytes else np.ones_like(size_bytes)


def coarse(score: Floats) -> Floats:
    """Round scores to about seven digits, so that scores which should be equal are equal.

    Otherwise rounding errors could rank two equally popular objects differently in each slot.
    """
    return score.astype(np.float32).astype(np.float64)


def pack_in_order(cache: Capacity, score: Floats, size_bytes: Ints) -> Ints:
    """Fill a cache with the objects of the highest score, and return their indices.

    An object that no longer fits is skipped, and one whose score is not positive is never taken.
    Ties go to the lower index.
    """
    order = np.flatnonzero(score > 0)
    score = coarse(score)
    if not cache.in_bytes and 0 < cache.amount < len(order):
        order = order[score[order] >= np.partition(score[order], -cache.amount)[-cache.amount]]
    order = order[np.argsort(-score[order], kind="stable")]
    weight = weights(cache, size_bytes)
    room = cache.amount
    chosen = [order[:0]]
    while len(order := order[weight[order] <= room]):
        run = order[np.cumsum(weight[order]) <= room]
        chosen.append(run)
        room -= int(weight[run].sum())
        order = order[len(run) :]
    return np.concatenate(chosen)


def pack(cache: Capacity, value: Floats, size_bytes: Ints) -> Ints:
    """Return the indices of objects that fit in a cache and have a high total value.

    The choice is optimal for a cache sized in objects. For a cache sized in bytes, it is the better
    of packing by value and packing by value per byte, which gives at least half of the optimum.
    """
    if not cache.in_bytes:
        return pack_in_order(cache, value, size_bytes)
    by_density = pack_in_order(cache, value / weights(cache, size_bytes), size_bytes)
    by_value = pack_in_order(cache, value, size_bytes)
    return max(by_density, by_value, key=lambda chosen: value[chosen].sum())
