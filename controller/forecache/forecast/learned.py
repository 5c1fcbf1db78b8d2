"""A forecast that finds out, as it runs, how long popularity lasts and how local taste is."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy

from forecache.forecast.counts import KnownObjects, PairCounts, largest
from forecache.forecast.outlook import Outlook
from forecache.model import Demand, Network
from forecache.model.arrays import Bools, Floats, Ints, State, spans, sum_by

DECAYS = np.array([0.0, 0.5, 0.8, 0.93, 0.98])
_TASTE_DECAY, _SLOWEST = 3, 4
# Each series is one measure of an object in a slot, and a decay. The first five are of requests.
_REQUESTS, _LATE_REQUESTS, _NODES, _SPREAD_REQUESTS = range(4)
_MEASURE = np.array([_REQUESTS] * 5 + [_LATE_REQUESTS] + [_NODES] * 2 + [_SPREAD_REQUESTS] * 2)
_DECAY_PLACE = np.array([0, 1, 2, 3, 4, 0, 1, 3, 1, 3])
_DISCOUNTED = [1, 3]  # the series in which a first request may count for less than later ones
_LEAST_RATE = 1e-4  # of the long-run rate, so that a pin is not given up for nothing
_SHRINKAGE = np.array([0.25, 1, 4, 16, 64, 256, 1e4])
_MEMORY = 0.9  # what the evidence of a slot is worth one slot later
_FORGOTTEN_OBJECT, _FORGOTTEN_PAIR = 0.2, 0.003  # One request fades to these in 80 slots.
# What is remembered for each object that the caches hold, and however few they hold.
_OBJECTS_PER_HELD, _PAIRS_PER_HELD, _LEAST_REMEMBERED = 4, 10, 1_000_000
_BATCH = 8192  # objects
_SAVED = ("weights", "gram", "moment", "fit", "requests")


class Learned:
    """An object's next count is a weighted sum of its counts at several decays.

    The weights are a Poisson regression on the slots so far. Where the past says little of the
    future they come out small, and so no fill pays. An object's requests are divided among nodes
    by its own counts, shrunk toward the nodes' shares of all requests by what has predicted best.
    """

    def __init__(self) -> None:
        self.objects = KnownObjects.none()
        self._totals = np.zeros((len(_MEASURE), 0), np.float32)  # [series, object]
        self._taste = PairCounts()
        features = len(_MEASURE) + len(_DISCOUNTED)
        self.weights = np.eye(features)[_SLOWEST]
        self.gram, self.moment = np.zeros((features, features)), np.zeros(features)
        self.fit = np.zeros(len(_SHRINKAGE))  # the log-likelihood of each
        self.requests = np.zeros(len(DECAYS))  # decayed, like the counts
        self._seconds = np.zeros(len(DECAYS))
        self._node_requests = np.zeros(0)  # [node], decayed like taste

    def observe(
        self,
        slot: Demand,
        seconds: float,
        objects_held: float = 0,
        times: tuple[Floats, Floats] | None = None,
    ) -> None:
        """Past what caches of that many objects call for, the smallest counts are forgotten.

        `times` has each row's first and last request, as shares of the slot.
        """
        counts, known = slot.rate_per_s * seconds, len(self.objects)
        self.objects, place = self.objects.updated(slot)
        obj = place[slot.obj]
        by_node = sum_by(slot.node, counts, len(self._node_requests))
        self._node_requests = np.pad(self._node_requests, (0, len(by_node)))[: len(by_node)]
        if known and len(counts):
            self._fit_weights(sum_by(obj, counts, known)[:known], counts.sum())
            seen = obj < known
            self._fit_shrinkage(slot.node[seen], obj[seen], counts[seen])
        first_at, last_at = times or np.full((2, len(obj)), 0.5)
        self._add(_measures(obj, counts, first_at, last_at, len(self.objects)))
        self._taste.add(slot.node, obj, counts, DECAYS[_TASTE_DECAY])
        self._node_requests = self._node_requests * DECAYS[_TASTE_DECAY] + by_node
        self.requests = self.requests * DECAYS + counts.sum()
        self._seconds = self._seconds * DECAYS + seconds
        most_objects, most_pairs = (
            max(round(each * objects_held), _LEAST_REMEMBERED)
            for each in (_OBJECTS_PER_HELD, _PAIRS_PER_HELD)
        )
        self._taste.prune(_FORGOTTEN_PAIR, most_pairs)
        self._keep(largest(self._totals[_SLOWEST], _FORGOTTEN_OBJECT, most_objects))

    def forget(self, names: Sequence[str]) -> None:
        if names:
            self._keep(self.objects.all_but(names))

    def save(self) -> State:
        counts = self.objects.save() | self._taste.save()
        counts |= {"totals": self._totals, "seconds": self._seconds, "nodes": self._node_requests}
        return {"counts": counts} | {name: getattr(self, name) for name in _SAVED}

    def restore(self, state: State, network: Network, moved: Ints | None) -> None:
        """If the nodes have changed, `moved` has each old one's new place, or -1."""
        state = state if "totals" in state["counts"] else _from_format_1(state)
        counts = state["counts"]
        self.objects = KnownObjects.restored(counts, network)
        self._totals, self._seconds = counts["totals"], counts["seconds"]
        self._taste = PairCounts.restored(counts, counts["values"][:, 0], moved)
        node = np.arange(len(counts["nodes"])) if moved is None else moved[: len(counts["nodes"])]
        self._node_requests = sum_by(node[node >= 0], counts["nodes"][node >= 0], 0)
        self._keep(self.objects.origin >= 0)
        for name in _SAVED:
            setattr(self, name, state[name])

    def size_of(self, name: str) -> int | None:
        return self.objects.size_of(name)

    @property
    def pace_per_s(self) -> float:
        """Of all requests together."""
        return float(self.requests[_TASTE_DECAY] / (self._seconds[_TASTE_DECAY] or 1))

    def expected(self, objects: int, paying_rate_per_s: float = 0.0) -> Outlook:
        """For that many objects: those above a rate, and then the most popular in the long run."""
        long_run = _LEAST_RATE * self._totals[_SLOWEST] / max(self.requests[_SLOWEST], 1e-9)
        shares = [self.weights @ features for _, features in self._features()]
        rate = np.maximum(np.concatenate([[], *shares]), long_run) * self.pace_per_s
        long_run *= self.pace_per_s
        promise = np.where(rate > paying_rate_per_s, rate, long_run)
        top = np.flatnonzero(largest(promise, np.finfo(float).tiny, objects))
        top = top[np.argsort(-rate[top], kind="stable")]
        start = self._taste.starts(len(self.objects))
        rows, lengths = spans(start[top], start[top + 1]), np.diff(start)[top]
        shrinkage = _SHRINKAGE[self.fit.argmax() if self.fit.any() else -2]
        share = self._taste.counts[rows].astype(np.float32)
        share /= np.repeat(
            (self._totals[_TASTE_DECAY, top] + shrinkage).astype(np.float32), lengths
        )
        known = self.objects.take(top)
        return Outlook(
            names=known.names,
            size_bytes=known.size_bytes,
            origin=known.origin,
            rate_per_s=rate[top],
            start=np.append(0, np.cumsum(lengths)),
            node=self._taste.node_at(rows),
            share=share,
            profile=self._profile(),
        )

    def _add(self, measures: Floats) -> None:
        """[measure, object] New objects come after the known ones."""
        faded, self._totals = self._totals, measures.astype(np.float32)[_MEASURE]
        faded *= DECAYS[_DECAY_PLACE, None]
        self._totals[:, : faded.shape[1]] += faded

    def _profile(self) -> Floats:
        asking = np.where(self._node_requests < _FORGOTTEN_PAIR, 0, self._node_requests)
        return asking / (asking.sum() or 1)

    def _keep(self, kept: Bools) -> None:
        if not kept.all():
            self.objects = self.objects.take(np.flatnonzero(kept))
            self._totals = self._totals.compress(kept, axis=1)
            self._taste.keep_objects(kept)

    def _features(self) -> Iterator[tuple[slice, Floats]]:
        """[feature, object] Shares of all requests, for one batch of objects after another."""
        requests = self.requests.clip(1e-9)[_DECAY_PLACE, None]
        for start in range(0, self._totals.shape[1], _BATCH):
            totals = self._totals[:, (batch := slice(start, start + _BATCH))]
            discounts = -totals[_DISCOUNTED].clip(max=1) / requests[_DISCOUNTED]
            yield batch, np.vstack([totals / requests, discounts])

    def _fit_weights(self, counts: Floats, total: float) -> None:
        """One step of iteratively reweighted least squares, on the evidence so far."""
        self.gram, self.moment = _MEMORY * self.gram, _MEMORY * self.moment
        for batch, shares in self._features():
            features = shares * total
            variance = (self.weights @ features).clip(0) + 0.3
            self.gram += (features / variance) @ features.T
            self.moment += features @ (counts[batch] / variance)
        # The ridge settles ties, as when all decays still agree, in favour of the weights so far.
        ridge = 1e-4 * np.trace(self.gram) + 1e-12
        root = np.linalg.cholesky(self.gram + ridge * np.eye(len(self.weights)))
        self.weights = scipy.optimize.nnls(
            root.T, np.linalg.solve(root, self.moment + ridge * self.weights)
        )[0]

    def _fit_shrinkage(self, node: Ints, obj: Ints, counts: Floats) -> None:
        """How likely each shrinkage made it that these requests entered where they did."""
        everyone = self._node_requests
        share = (everyone[node] + 1) / (everyone.sum() + len(everyone))
        here, anywhere = self._taste.at(node, obj), self._totals[_TASTE_DECAY, obj]
        likelihood = [np.log((here + k * share) / (anywhere + k)) @ counts for k in _SHRINKAGE]
        self.fit = _MEMORY * self.fit + likelihood


def _measures(obj: Ints, counts: Floats, first_at: Floats, last_at: Floats, objects: int) -> Floats:
    """[measure, object] Besides its requests, three signs that an object will be asked for again.

    Those are its requests weighted toward the slot's end, the nodes that asked for it, and its
    requests weighted by how much of the slot they span, which sets a burst apart.
    """
    requests = sum_by(obj, counts, objects)
    earliest, latest = np.ones(objects), np.zeros(objects)
    np.minimum.at(earliest, obj, first_at)
    np.maximum.at(latest, obj, last_at)
    lateness = 2.5 * (first_at**4 + last_at**4)  # It is 1 on average.
    nodes = sum_by(obj, np.minimum(counts, 1), objects)
    spread = requests * (latest - earliest).clip(0)
    return np.array([requests, sum_by(obj, counts * lateness, objects), nodes, spread])


def _from_format_1(state: State) -> State:
    """Format 1 has every decay for each pair of a node and an object, and only requests' series."""
    counts = state["counts"]
    values, objects = counts["values"], len(counts["names"])
    totals = np.zeros((len(_MEASURE), objects))
    totals[_MEASURE == _REQUESTS] = [sum_by(counts["obj"], column, objects) for column in values.T]
    known = np.append(_MEASURE == _REQUESTS, np.ones(len(_DISCOUNTED), bool))
    widen = np.eye(len(known))[:, known]
    nodes = sum_by(counts["node"], values[:, _TASTE_DECAY], 0)
    return state | {
        "counts": counts | {"totals": totals, "values": values[:, [_TASTE_DECAY]], "nodes": nodes},
        "weights": widen @ state["weights"],
        "gram": widen @ state["gram"] @ widen.T,
        "moment": widen @ state["moment"],
    }
