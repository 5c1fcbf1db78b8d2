"""A forecast that finds out, as it runs, how long popularity lasts and how local taste is."""

from collections.abc import Sequence

import numpy as np
import scipy

from forecache.forecast.counts import KnownObjects, PairCounts, largest
from forecache.forecast.outlook import Outlook
from forecache.model import Demand, Network
from forecache.model.arrays import Bools, Floats, Ints, State, spans, sum_by

DECAYS = np.array([0.0, 0.5, 0.8, 0.93, 0.98])
_DISCOUNTED = [1, 3]  # the decays at which a first request may count for less than later ones
_TASTE_DECAY = 3
_SHRINKAGE = np.array([0.25, 1, 4, 16, 64, 256, 1e4])
_MEMORY = 0.9  # what the evidence of a slot is worth one slot later
_FORGOTTEN_OBJECT, _FORGOTTEN_PAIR = 0.2, 0.003  # One request fades to these in 80 slots.
# What is remembered for each object that the caches hold, and however few they hold.
_OBJECTS_PER_HELD, _PAIRS_PER_HELD, _LEAST_REMEMBERED = 4, 10, 1_000_000
_SAVED = ("weights", "gram", "moment", "fit", "requests")


class Learned:
    """An object's next count is a weighted sum of its counts at several decays.

    The weights are a Poisson regression on the slots so far. Where the past says little of the
    future they come out small, and so no fill pays. An object's requests are divided among nodes
    by its own counts, shrunk toward the nodes' shares of all requests by what has predicted best.
    """

    def __init__(self) -> None:
        self.objects = KnownObjects.none()
        self._totals = np.zeros((len(DECAYS), 0))  # [decay, object]
        self._taste = PairCounts()
        features = len(DECAYS) + len(_DISCOUNTED)
        self.weights = np.eye(features)[len(DECAYS) - 1]
        self.gram, self.moment = np.zeros((features, features)), np.zeros(features)
        self.fit = np.zeros(len(_SHRINKAGE))  # the log-likelihood of each
        self.requests = np.zeros(len(DECAYS))  # decayed, like the counts
        self._seconds = np.zeros(len(DECAYS))
        self._node_requests = np.zeros(0)  # [node], decayed like taste

    def observe(self, slot: Demand, seconds: float, objects_held: float = 0) -> None:
        """Past what caches of that many objects call for, the smallest counts are forgotten."""
        counts, known = slot.rate_per_s * seconds, len(self.objects)
        self.objects, place = self.objects.updated(slot)
        obj = place[slot.obj]
        totals = sum_by(obj, counts, len(self.objects))
        by_node = sum_by(slot.node, counts, len(self._node_requests))
        self._node_requests = np.pad(self._node_requests, (0, len(by_node)))[: len(by_node)]
        if known and len(counts):
            self._fit_weights(totals[:known], counts.sum())
            seen = obj < known
            self._fit_shrinkage(slot.node[seen], obj[seen], counts[seen])
        faded, self._totals = self._totals * DECAYS[:, None], np.tile(totals, (len(DECAYS), 1))
        self._totals[:, :known] += faded
        self._taste.add(slot.node, obj, counts, DECAYS[_TASTE_DECAY])
        self._node_requests = self._node_requests * DECAYS[_TASTE_DECAY] + by_node
        self.requests = self.requests * DECAYS + counts.sum()
        self._seconds = self._seconds * DECAYS + seconds
        most_objects, most_pairs = (
            max(round(each * objects_held), _LEAST_REMEMBERED)
            for each in (_OBJECTS_PER_HELD, _PAIRS_PER_HELD)
        )
        self._taste.prune(_FORGOTTEN_PAIR, most_pairs)
        self._keep(largest(self._totals[-1], _FORGOTTEN_OBJECT, most_objects))

    def forget(self, names: Sequence[str]) -> None:
        if names:
            self._keep(self.objects.all_but(names))

    def save(self) -> State:
        counts = self.objects.save() | self._taste.save()
        counts |= {"totals": self._totals, "seconds": self._seconds, "nodes": self._node_requests}
        return {"counts": counts} | {name: getattr(self, name) for name in _SAVED}

    def restore(self, state: State, network: Network, moved: Ints | None) -> None:
        """If the nodes have changed, `moved` has each old one's new place, or -1."""
        counts = state["counts"] if "totals" in state["counts"] else _from_format_1(state["counts"])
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

    def expected(self, objects: int) -> Outlook:
        """For that many of the most popular objects."""
        rate = (self.weights @ self._features()).clip(0) * self.pace_per_s
        top = np.flatnonzero(largest(rate, np.finfo(float).tiny, objects))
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

    def _profile(self) -> Floats:
        asking = np.where(self._node_requests < _FORGOTTEN_PAIR, 0, self._node_requests)
        return asking / (asking.sum() or 1)

    def _keep(self, kept: Bools) -> None:
        if not kept.all():
            self.objects = self.objects.take(np.flatnonzero(kept))
            self._totals = self._totals.compress(kept, axis=1)
            self._taste.keep_objects(kept)

    def _features(self) -> Floats:
        """[feature, object] Shares of all requests."""
        requests = self.requests.clip(1e-9)[:, None]
        discounts = -self._totals[_DISCOUNTED].clip(max=1) / requests[_DISCOUNTED]
        return np.vstack([self._totals / requests, discounts])

    def _fit_weights(self, counts: Floats, total: float) -> None:
        """One step of iteratively reweighted least squares, on the evidence so far."""
        features = self._features() * total
        variance = (self.weights @ features).clip(0) + 0.3
        self.gram = _MEMORY * self.gram + (features / variance) @ features.T
        self.moment = _MEMORY * self.moment + features @ (counts / variance)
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


def _from_format_1(counts: State) -> State:
    """A state file of format 1 has every decay for each pair of a node and an object."""
    values, objects = counts["values"], len(counts["names"])
    return counts | {
        "totals": np.array([sum_by(counts["obj"], column, objects) for column in values.T]),
        "values": values[:, [_TASTE_DECAY]],
        "nodes": sum_by(counts["node"], values[:, _TASTE_DECAY], 0),
    }
