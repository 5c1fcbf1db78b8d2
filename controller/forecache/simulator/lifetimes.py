"""Feeds a trace's lifetimes and writes to the simulated routers, and reports them to a strategy."""

import math

import numpy as np

from forecache.dataplane import Catalogue, SimulatedNetwork
from forecache.dataplane.expiry import READ, REMOVE, STORE, Expiry
from forecache.errors import InputError
from forecache.model import Changes, Requests, Trace
from forecache.model.arrays import Floats, Ints, sum_by
from forecache.model.trace import DEFAULT_RATE_PER_S


def expires(trace: Requests, ttl_s: float | None) -> bool:
    """Return whether copies can turn stale, given a trace and the user's default lifetime."""
    if ttl_s is not None and not ttl_s >= 0:
        raise InputError(f"a TTL of {ttl_s:g} seconds: give 0 or more")
    start = trace.between(0, 1)
    return ttl_s not in (None, math.inf) or start.ttl_s is not None or start.writes is not None


class Lifetimes:
    """Serves a trace on one simulated network, from its start, with expiry and writes counted.

    An object's lifetime is the last one that a request or a write stated for it. Until one has, it
    is `ttl_s`, or unlimited if that is None. For `isolation_s` after a write that removes an
    object, caches do not ask each other for it.
    """

    def __init__(
        self,
        routers: SimulatedNetwork,
        catalogue: Catalogue,
        ttl_s: float | None,
        isolation_s: float = 0.0,
    ) -> None:
        self._routers = routers
        self._catalogue = catalogue
        self._lifetime_s = np.full(
            len(catalogue.names), math.inf if ttl_s is None else ttl_s, float
        )
        self._isolation_s = float(isolation_s)
        self._isolated_until_s = np.full(len(catalogue.names) if isolation_s else 0, -math.inf)
        self._served = 0
        self._began_s = 0.0
        routers.lifetimes_of = self._of_keys

    def serve(self, requests: Trace) -> None:
        """Serve the next stretch of the trace, with its writes in their places."""
        if requests.time_s is None:
            time_s = (self._served + np.arange(len(requests))) / DEFAULT_RATE_PER_S
        else:
            if len(requests) and not self._served:
                self._began_s = float(requests.time_s[0])
            time_s = requests.time_s - self._began_s
        self._served += len(requests)
        node = requests.node
        obj = requests.obj
        kind = np.full(len(requests), READ)
        ttl_s = np.full(len(requests), np.nan) if requests.ttl_s is None else requests.ttl_s
        if writes := requests.writes:
            written_s = (
                time_s[writes.before] if writes.time_s is None else writes.time_s - self._began_s
            )
            node = np.insert(node, writes.before, writes.node)
            obj = np.insert(obj, writes.before, writes.obj)
            kind = np.insert(kind, writes.before, np.where(writes.is_stored, STORE, REMOVE))
            ttl_s = np.insert(ttl_s.astype(float), writes.before, writes.ttl_s)
            time_s = np.insert(time_s.astype(float), writes.before, written_s)
        expiry = Expiry(
            time_s.astype(float),
            kind,
            ttl_s.astype(float),
            self._lifetime_s,
            self._isolated_until_s,
            self._isolation_s,
        )
        weight = (kind == READ).astype(float)  # Writes count in no figure.
        self._routers.serve(self._catalogue, node, obj, weight, expiry)

    def changes(self, slot: Trace) -> Changes:
        """Return the lifetimes and the writes of the objects that a slot asked for or wrote."""
        written = slot.writes.obj if slot.writes else np.zeros(0, np.int64)
        objects = np.union1d(slot.obj, written)
        writes = sum_by(np.searchsorted(objects, written), np.ones(len(written)), len(objects))
        return Changes(self._catalogue.names.digests[objects], self._lifetime_s[objects], writes)

    def _of_keys(self, keys: Ints) -> Floats:
        return self._lifetime_s[self._catalogue.names.find_digests(keys)]
