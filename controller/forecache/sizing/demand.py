"""The long-run demand that storage is divided for, as estimated from the first part of a log.

Most objects have too few requests to show where they are wanted. So each object's own requests by
node are mixed with the *profile*, the share of all requests that enters at each node. The profile
counts as a fixed number of extra requests. That number is chosen by validation: it is the one with
which the earlier half of the requests best predicts where the later half enter.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from forecache.dataplane import Catalogue
from forecache.forecast.volatility import Volatility
from forecache.model import Changes, Network, Requests
from forecache.model.arrays import Floats, Ints
from forecache.model.pace import Pace

_BATCH_REQUESTS = 1 << 20
_PROFILE_WEIGHTS = 2.0 ** np.arange(-2, 9)


@dataclass(frozen=True, eq=False)
class SiteDemand:
    """How often each object was asked for, and where its requests are expected to enter."""

    catalogue: Catalogue
    counts: csr_array
    """[object, node] The requests that were made."""
    servable: Floats
    """[object] The requests that one copy could serve, allowing for lifetimes and writes."""
    profile: Floats
    """[node] The share of all requests that entered there."""
    profile_weight: float
    """The number of requests that the profile counts as, beside an object's own."""

    @classmethod
    def of(
        cls, network: Network, catalogue: Catalogue, trace: Requests, ttl_s: float | None
    ) -> "SiteDemand":
        """Estimate the demand from all of a trace. `ttl_s` is the objects' default lifetime."""
        shape = len(catalogue.names), len(network.nodes)
        earlier = _count(trace, 0, len(trace) // 2, shape)
        later = _count(trace, len(trace) // 2, len(trace), shape)
        counts = earlier + later
        requests = counts.sum(axis=1)
        profile = counts.sum(axis=0) / len(trace)
        servable = requests * _fresh_shares(trace, requests, ttl_s)
        return cls(catalogue, counts, servable, profile, _profile_weight(earlier, later, profile))

    def shares(self, objects: Ints, nodes: Ints) -> Floats:
        """Return the expected share of each given object's requests that enters at each node."""
        own = self.counts[objects][:, nodes].toarray()
        mixed: Floats = own + self.profile_weight * self.profile[nodes]
        mixed /= own.sum(axis=1, keepdims=True) + self.profile_weight
        return mixed


def _count(trace: Requests, start: int, stop: int, shape: tuple[int, int]) -> csr_array:
    counts = csr_array(shape)
    for first in range(start, stop, _BATCH_REQUESTS):
        batch = trace.between(first, min(first + _BATCH_REQUESTS, stop))
        counts = counts + csr_array((np.ones(len(batch)), (batch.obj, batch.node)), shape)
    return counts


def _profile_weight(earlier: csr_array, later: csr_array, profile: Floats) -> float:
    """Return the weight under which the later requests' nodes have the greatest likelihood."""
    rows = later.tocoo()
    own = earlier[rows.row, rows.col]
    total = earlier.sum(axis=1)[rows.row]

    def log_likelihood(weight: float) -> float:
        return float(rows.data @ np.log((own + weight * profile[rows.col]) / (total + weight)))

    return float(max(_PROFILE_WEIGHTS, key=log_likelihood))


def _fresh_shares(trace: Requests, requests: Floats, ttl_s: float | None) -> Floats:
    """Return the hit rate that each object would have in a cache that never evicts it."""
    objects = np.arange(len(requests))
    lifetime_s = np.full(len(objects), np.inf if ttl_s is None else float(ttl_s))
    writes = np.zeros(len(objects))
    for first in range(0, len(trace), _BATCH_REQUESTS):
        batch = trace.between(first, first + _BATCH_REQUESTS)
        for events in (batch, batch.writes):
            if events is not None and events.ttl_s is not None:
                is_stated = ~np.isnan(events.ttl_s)
                lifetime_s[events.obj[is_stated]] = events.ttl_s[is_stated]
        if batch.writes:
            writes += np.bincount(batch.writes.obj, minlength=len(objects))
    seconds = Pace(trace).seconds(0, len(trace))
    volatility = Volatility()
    volatility.observe(Changes(objects, lifetime_s, writes), seconds)
    volatility.update(decay=1, tracked=objects)
    return volatility.hit_rates(objects, requests.clip(1) / seconds)
