"""Choosing the objects that go into one cache."""

import numpy as np

from forecache.model import Capacity
from forecache.model.arrays import Floats, Ints


def weights(cache: Capacity, size_bytes: Ints) -> Ints:
    """How much of the cache each object takes."""
    return np.maximum(size_bytes, 1) if cache.in_bytes else np.ones_like(size_bytes)


def coarse(score: Floats) -> Floats:
    """To seven digits, so that the rounding of sums cannot swap equal objects between slots."""
    return score.astype(np.float32).astype(np.float64)


def pack_in_order(cache: Capacity, score: Floats, size_bytes: Ints) -> Ints:
    """Objects from the highest score down, passing over those that no longer fit.

    An object with no positive score is never taken. Ties go to the lower index.
    """
    order, score = np.flatnonzero(score > 0), coarse(score)
    if not cache.in_bytes and 0 < cache.amount < len(order):
        order = order[score[order] >= np.partition(score[order], -cache.amount)[-cache.amount]]
    order = order[np.argsort(-score[order], kind="stable")]
    weight, room = weights(cache, size_bytes), cache.amount
    chosen = [order[:0]]
    while len(order := order[weight[order] <= room]):
        run = order[np.cumsum(weight[order]) <= room]
        chosen.append(run)
        room -= int(weight[run].sum())
        order = order[len(run) :]
    return np.concatenate(chosen)


def pack(cache: Capacity, value: Floats, size_bytes: Ints) -> Ints:
    """Objects of high total value: the best for a count, and at least half the best for bytes."""
    if not cache.in_bytes:
        return pack_in_order(cache, value, size_bytes)
    by_density = pack_in_order(cache, value / weights(cache, size_bytes), size_bytes)
    by_value = pack_in_order(cache, value, size_bytes)
    return max(by_density, by_value, key=lambda chosen: value[chosen].sum())
