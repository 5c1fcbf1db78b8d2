"""An origin as an M/M/1 queue: its cost, its price, and the load that suits a price."""

import numpy as np

from forecache.model.arrays import Floats

_FULLEST = 1 - 1e-4
"""Past this share of the service rate the cost goes on in a straight line, so it stays finite."""


def price_ms(load: Floats, service_rate: Floats) -> Floats:
    """What one more request adds to the waiting of all: mu / (mu - load)^2."""
    spare = service_rate - np.minimum(load, _FULLEST * service_rate)
    return 1000 * service_rate / spare**2


def cost(load: Floats, service_rate: Floats) -> Floats:
    within = np.minimum(load, _FULLEST * service_rate)
    waiting: Floats = 1000 * within / (service_rate - within)
    return waiting + (load - within) * price_ms(within, service_rate)


def load_at(price: Floats, service_rate: Floats) -> Floats:
    """The inverse of `price_ms`."""
    spare = np.sqrt(1000 * service_rate / np.maximum(price, 1e-300))
    return np.clip(service_rate - spare, 0, _FULLEST * service_rate)


def rebate(price: Floats, service_rate: Floats) -> Floats:
    """At any load, the cost is at least the price times the load, less this."""
    load = load_at(price, service_rate)
    return price * load - cost(load, service_rate)


def admit(saving: Floats, rate: Floats, service_rate: Floats) -> Floats:
    """How much of each stream should use the queue, given what it saves by that.

    Those that save most go first, until the saving is the price. One stream may be split.
    """
    order = np.argsort(-saving, kind="stable")
    saving, rate = saving[order], rate[order]
    room = load_at(saving, service_rate) - (np.cumsum(rate) - rate)
    admitted = np.empty(len(order))
    admitted[order] = np.where(np.isinf(saving) & (saving > 0), rate, np.clip(room, 0, rate))
    return admitted
