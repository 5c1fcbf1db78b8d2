"""The cost of a congested origin, which is modelled as an M/M/1 queue.

If an origin can serve mu requests a second and receives `load`, each request waits 1 / (mu - load)
seconds. Loads and service rates here are in requests per second, and prices are in ms.
"""

import numpy as np

from forecache.model.arrays import Floats

_FULLEST = 1 - 1e-4
"""The share of the service rate past which `cost` goes on as a straight line, to stay finite."""


def price_ms(load: Floats, service_rate: Floats) -> Floats:
    """Return the delay that one more request adds in total, which is mu / (mu - load)^2."""
    spare = service_rate - np.minimum(load, _FULLEST * service_rate)
    return 1000 * service_rate / spare**2


def cost(load: Floats, service_rate: Floats) -> Floats:
    """Return the total waiting of one second's requests, in ms."""
    within = np.minimum(load, _FULLEST * service_rate)
    waiting: Floats = 1000 * within / (service_rate - within)
    return waiting + (load - within) * price_ms(within, service_rate)


def load_at(price: Floats, service_rate: Floats) -> Floats:
    """Return the load at which `price_ms` equals the given price."""
    spare = np.sqrt(1000 * service_rate / np.maximum(price, 1e-300))
    return np.clip(service_rate - spare, 0, _FULLEST * service_rate)


def rebate(price: Floats, service_rate: Floats) -> Floats:
    """Return the largest value that `price * load - cost(load)` takes at any load.

    Charging each request a fixed price can overstate the true cost by this much, so a lower bound
    must subtract it.
    """
    load = load_at(price, service_rate)
    return price * load - cost(load, service_rate)


def admit(saving: Floats, rate: Floats, service_rate: Floats) -> Floats:
    """Return the rate that each stream of requests should send through the queue.

    `saving` is the delay that a stream saves by taking the queue instead of its best other way, and
    `rate` is its requests per second. The streams that save most are admitted first, until the
    queue's price rises to their saving. The last one may be admitted in part.
    """
    order = np.argsort(-saving, kind="stable")
    saving = saving[order]
    rate = rate[order]
    room = load_at(saving, service_rate) - (np.cumsum(rate) - rate)
    admitted = np.empty(len(order))
    admitted[order] = np.where(np.isinf(saving) & (saving > 0), rate, np.clip(room, 0, rate))
    return admitted
