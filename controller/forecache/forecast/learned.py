"""The default forecast, which finds out as it runs how long popularity lasts.

Nothing here is counted in slots. Reports wait in a backlog until there are enough requests to
change the forecast, and are then taken in as one batch, which is an *update*. Where popularity
passes quickly, that is after a few requests. Where it is steady, updates are rare, and a slot with
a handful of requests costs almost nothing. A surge, or a change of an object's size, makes an
update due at once.
"""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from forecache.forecast import upgrade
from forecache.forecast.backlog import Backlog
from forecache.forecast.counts import KnownObjects, largest
from forecache.forecast.locality import Locality
from forecache.forecast.memories import Memories
from forecache.forecast.outlook import Outlook
from forecache.forecast.parameters import ForecastParameters
from forecache.forecast.popularity import Popularity
from forecache.forecast.volatility import Volatility
from forecache.model import Network, Observation
from forecache.model.arrays import Bools, Ints, State, sum_by

_LEAST_OF_LONG_RUN = 1e-4
"""No object is expected at less than this part of its long-run rate. A planner would drop the pin
of an object with no demand at all, even if nothing else needed its room."""
_FORGOTTEN_COUNT = 0.2
"""An object is forgotten when its count in the longest memory has faded below this."""
_SURGE_WINDOW_REQUESTS = 64
"""Short slots are watched for a surge together, until they have this many requests."""


class Learned:
    """The learned forecast of each object's rate of requests at each node."""

    def __init__(self, parameters: ForecastParameters | None = None) -> None:
        self.parameters = parameters or ForecastParameters()
        self.objects = KnownObjects.none()
        self.memories = Memories.empty()
        self.popularity = Popularity(self.parameters)
        self.volatility = Volatility()
        self._locality = Locality()
        self._backlog = Backlog()
        self._recent_counts = Counter[int]()
        self._is_urgent = False
        self.seen_requests = 0.0
        self.objects_held = 1.0
        self._caches_count_bytes = False
        self._batch_requests = 1.0
        self._next_batch_requests = 0.0
        self._faded_requests = 0.0
        self._faded_seconds = 0.0

    def observe(self, slot: Observation) -> None:
        """Add a slot's reports to the backlog. A slot with no requests changes nothing."""
        self._backlog.add(slot)
        self.volatility.observe(slot.changes, slot.seconds)
        if len(slot.demand.obj) and not self.is_due:
            self._is_urgent = self._has_surge(slot) or self._has_new_size(slot)

    @property
    def is_due(self) -> bool:
        """Whether an update would now change the forecast by enough to be worth a new plan."""
        waiting = self._backlog.requests
        return self._is_urgent or (waiting > 0 and waiting >= self._next_batch_requests)

    def update(self, network: Network) -> Observation | None:
        """Take in the backlog, and return it as one batch, or None if it was empty."""
        batch = self._backlog.joined()
        self._backlog = Backlog()
        self._recent_counts.clear()
        self._is_urgent = False
        obj = np.zeros(0, np.int64)
        if batch:
            self.objects, place = self.objects.updated(batch.demand)
            obj = place[batch.demand.obj]
        self.objects_held = max(network.objects_held(self.objects.size_bytes), 1)
        self._caches_count_bytes = network.has_caches_of_bytes
        if batch:
            self._learn(batch, obj)
            self._forget_rare_objects()
            self.volatility.update(self.decay(batch.requests), self.objects.names.digests)
            self._next_batch_requests = self._requests_until_update()
        return batch

    def decay(self, requests: float) -> float:
        """Return the factor by which the regression's evidence fades over so many requests."""
        parameters = self.parameters
        history = max(parameters.history_per_held * self.objects_held, parameters.least_history)
        return math.exp(-requests / history)

    @property
    def pace_per_s(self) -> float:
        """The rate of all requests together, over the slots that had any."""
        return self._faded_requests / self._faded_seconds if self._faded_seconds else 1.0

    @property
    def horizon_s(self) -> float:
        """The time within which a fill has to pay for itself."""
        return self._horizon_requests / self.pace_per_s

    def expected(self, pinned: Ints, everything: bool = False) -> Outlook:
        """Return the demand to plan for, with the most popular object first.

        It has the objects whose names' digests are in `pinned`, and the most popular other objects
        that are expected at least once within the horizon. With `everything` it has every known
        object, at rates that add up to the pace of all requests, for a planner that has to know an
        origin's whole load. The requests that would find a pin stale are left out of an object's
        rate.
        """
        horizon = self._horizon_requests
        shares = self.popularity.shares(self.memories, self._batch_requests, horizon)
        shares = np.maximum(shares, _LEAST_OF_LONG_RUN * self.memories.long_run_shares())
        if everything:
            is_listed = shares > 0
            shares /= shares.sum() or 1
        else:
            most = round(self.parameters.candidates_per_held * self._crowded_objects_held) + 100
            is_listed = largest(shares, 1 / horizon, most)
            place = self.objects.names.find_digests(pinned)
            is_listed[place[place >= 0]] = True
        listed = np.flatnonzero(is_listed & (shares > 0))
        if self.volatility:
            digests = self.objects.names.digests[listed]
            shares[listed] *= self.volatility.hit_rates(digests, shares[listed] * self.pace_per_s)
            listed = listed[shares[listed] > 0]
        listed = listed[np.argsort(-shares[listed], kind="stable")]
        known = self.objects.take(listed)
        start, node, share = self._locality.own_shares(listed)
        return Outlook(
            names=known.names,
            size_bytes=known.size_bytes,
            origin=known.origin,
            rate_per_s=shares[listed] * self.pace_per_s,
            start=start,
            node=node,
            share=share,
            profile=self._locality.profile(),
        )

    def size_of(self, name: str) -> int | None:
        """Return an object's size in bytes, or None if the object is not known."""
        size_bytes = self._backlog.size_of(name)
        return self.objects.size_of(name) if size_bytes is None else size_bytes

    def forget(self, names: Sequence[str]) -> None:
        """Drop all that is known of these objects."""
        if any(self.size_of(name) is not None for name in names):
            self._backlog = self._backlog.without(names)
            self._keep(self.objects.all_but(names))
            self._is_urgent = True

    def save(self) -> State:
        """Return the state. `DecayedCounts` can resume from it too."""
        return {
            **self.objects.save(),
            **self._locality.save(),
            **self.popularity.save(),
            "memory_counts": self.memories.counts,
            "memory_requests": self.memories.requests,
            "backlog": self._backlog.save(),
            "seen_requests": self.seen_requests,
            "batch_requests": self._batch_requests,
            "requests": self._faded_requests,
            "seconds": np.array([self._faded_seconds]),
        }

    def restore(self, state: State, network: Network, moved: Ints | None) -> None:
        """Resume from what this forecast or `DecayedCounts` saved, in any release.

        If the nodes have changed, `moved` has the new index of each old node, or -1.
        """
        state = upgrade.upgraded(state)
        self.objects = KnownObjects.restored(state, network)
        self.memories = Memories(state["memory_counts"], state["memory_requests"])
        self.popularity.restore(state)
        self._locality.restore(state, moved)
        self._backlog = Backlog.restored(state["backlog"], network, moved)
        self.seen_requests = state["seen_requests"]
        self._batch_requests = state["batch_requests"]
        self._faded_requests = state["requests"]
        self._faded_seconds = float(state["seconds"][0])
        self._keep(self.objects.origin >= 0)

    @property
    def _crowded_objects_held(self) -> float:
        return self.objects_held * (self.parameters.crowding if self._caches_count_bytes else 1)

    @property
    def _horizon_requests(self) -> float:
        parameters = self.parameters
        horizon = min(
            parameters.payback_per_held * self._crowded_objects_held,
            parameters.payback_per_seen * self.seen_requests,
        )
        return max(horizon, parameters.least_payback_batches * self._batch_requests)

    def _learn(self, batch: Observation, obj: Ints) -> None:
        """Fit the forecast to a batch, and then count it. `obj` has each row's known object."""
        counts = batch.demand.rate_per_s * batch.seconds
        requests = float(counts.sum())
        decay = self.decay(requests)
        self.seen_requests += requests
        if known := len(self.memories.counts):
            mean_held_share = 1 / min(self.objects_held, self.seen_requests)
            least_share = self.parameters.least_fitted_share * mean_held_share
            by_object = sum_by(obj, counts, known)[:known]
            self.popularity.fit(self.memories, by_object, requests, decay, least_share)
            self._batch_requests += 0.3 * (requests - self._batch_requests)
        else:
            self._batch_requests = requests
        objects = len(self.objects)
        self.memories.add(objects, obj, counts, batch.first_at, batch.last_at)
        most_pairs = max(round(10 * self.objects_held), 1_000_000)
        self._locality.add(objects, batch.demand.node, obj, counts, decay, most_pairs)
        self._faded_requests = decay * self._faded_requests + requests
        self._faded_seconds = decay * self._faded_seconds + batch.seconds

    def _requests_until_update(self) -> float:
        """Return how many requests should wait in the backlog before the next update."""
        parameters = self.parameters
        requests = parameters.update_after_change / max(self.popularity.change_per_request, 1e-12)
        requests = min(requests, parameters.most_batch_per_held * self.objects_held)
        least = max(parameters.least_batch_per_held * self.objects_held, parameters.least_batch)
        return min(max(requests, least), parameters.update_after_change * self.seen_requests)

    def _has_surge(self, slot: Observation) -> bool:
        """Return whether an object has just been asked for far more often than expected."""
        demand = slot.demand
        recent = self._recent_counts
        if recent.total() > _SURGE_WINDOW_REQUESTS:
            recent.clear()
        counts = sum_by(demand.obj, demand.rate_per_s * slot.seconds, len(demand.names))
        digests = demand.names.digests.tolist()
        recent.update(dict(zip(digests, counts.round().astype(int).tolist(), strict=True)))
        least = self.parameters.surge_requests
        busy = [digest for digest in digests if recent[digest] > least]
        if not busy:
            return False
        place = self.objects.names.find_digests(np.array(busy))
        usual = np.zeros(len(busy))
        usual[place >= 0] = self.memories.highest_shares(place[place >= 0]) * recent.total()
        excess = np.array([recent[digest] for digest in busy]) - self.parameters.surge_ratio * usual
        return bool((excess > least).any())

    def _has_new_size(self, slot: Observation) -> bool:
        """Return whether a known object has changed its size, as a new version of it may."""
        if not self._caches_count_bytes:
            return False
        place = self.objects.names.find(slot.demand.names)
        known_bytes = self.objects.size_bytes[place[place >= 0]]
        return bool((known_bytes != slot.demand.size_bytes[place >= 0]).any())

    def _forget_rare_objects(self) -> None:
        is_kept = self.memories.counts[:, -1] >= _FORGOTTEN_COUNT
        most = self.parameters.most_known(self.objects_held)
        if len(self.objects) > most:
            # Some room is left, so that this is not needed again at the next update.
            shares = self.memories.highest_shares(slice(None))
            is_kept &= largest(shares, 0, round(0.9 * most))
        self._keep(is_kept)

    def _keep(self, is_kept: Bools) -> None:
        if not is_kept.all():
            self.objects = self.objects.take(np.flatnonzero(is_kept))
            self.memories.counts = self.memories.counts[is_kept]
            self._locality.keep_objects(is_kept)
