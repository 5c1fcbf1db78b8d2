"""A forecast that finds out, as it runs, how long popularity lasts and how local taste is."""

import numpy as np
import scipy

from forecache.forecast.decayed import FadingCounts
from forecache.model import Demand, Network
from forecache.model.arrays import Floats, Ints, State, sum_by

DECAYS = np.array([0.0, 0.5, 0.8, 0.93, 0.98])
_DISCOUNTED = [1, 3]  # the decays at which a first request may count for less than later ones
_TASTE_DECAY = 3
_SHRINKAGE = np.array([0.25, 1, 4, 16, 64, 256, 1e4])
_MEMORY = 0.9  # what the evidence of a slot is worth one slot later
_MAX_ROWS = 1_000_000
_SAVED = ("weights", "gram", "moment", "fit", "requests")


class Learned:
    """An object's next count is a weighted sum of its counts at several decays.

    The weights are a Poisson regression on the slots so far. Where the past says little of the
    future they come out small, and so no fill pays. An object's requests are divided among nodes
    by its own counts, shrunk toward the nodes' shares of all requests by what has predicted best.
    """

    def __init__(self) -> None:
        self.counts = FadingCounts(DECAYS, _MAX_ROWS, forgotten=0.2)
        features = len(DECAYS) + len(_DISCOUNTED)
        self.weights = np.eye(features)[len(DECAYS) - 1]
        self.gram, self.moment = np.zeros((features, features)), np.zeros(features)
        self.fit = np.zeros(len(_SHRINKAGE))  # the log-likelihood of each
        self.requests = np.zeros(len(DECAYS))  # decayed, like the counts

    def observe(self, slot: Demand, seconds: float) -> None:
        counts = slot.rate_per_s * seconds
        known = self.counts.table()
        obj = known.lookup(slot.names)[slot.obj]
        if (seen := obj >= 0).any() or (len(known.obj) and len(counts)):
            self._fit_weights(sum_by(obj[seen], counts[seen], len(known.names)), counts.sum())
            self._fit_shrinkage(known, slot.node[seen], obj[seen], counts[seen])
        self.counts.observe(slot, seconds)
        self.requests = self.requests * DECAYS + counts.sum()

    def save(self) -> State:
        return {"counts": self.counts.save()} | {name: getattr(self, name) for name in _SAVED}

    def restore(self, state: State, network: Network, moved: Ints | None) -> None:
        self.counts.restore(state["counts"], network, moved)
        for name in _SAVED:
            setattr(self, name, state[name])

    def size_of(self, name: str) -> int | None:
        return self.counts.size_of(name)

    @property
    def pace_per_s(self) -> float:
        """Of all requests together."""
        return float(self.requests[_TASTE_DECAY] / (self.counts.seconds[_TASTE_DECAY] or 1))

    def expected(self, objects: int) -> Demand:
        """For the most popular objects. Each has a rate at every node, as far as memory allows."""
        known = self.counts.table()
        rate = (self._features() @ self.weights).clip(0) * self.pace_per_s
        top = np.argsort(-rate, kind="stable")[: min(objects, np.count_nonzero(rate))]
        rank = np.full(len(rate), -1)
        rank[top] = np.arange(len(top))
        own, mine = self.counts.values[:, _TASTE_DECAY], rank[known.obj] >= 0
        everyone = np.bincount(known.node, own)
        nodes = np.flatnonzero(everyone)
        dense = min(len(top), _MAX_ROWS // max(len(nodes), 1))
        prior = (
            _SHRINKAGE[self.fit.argmax() if self.fit.any() else -2] * everyone[nodes] / own.sum()
        )
        obj = np.concatenate([rank[known.obj[mine]], np.repeat(np.arange(dense), len(nodes))])
        node = np.concatenate([known.node[mine], np.tile(nodes, dense)])
        share = np.concatenate([own[mine], np.tile(prior, dense)])
        share *= rate[top][obj] / sum_by(obj, share, len(top))[obj]
        names = known.names.take(top)
        return Demand(names, known.size_bytes[top], known.origin[top], node, obj, share)

    def _features(self) -> Floats:
        """[object, feature] Shares of all requests."""
        known, values = self.counts.table(), self.counts.values
        counts = np.stack([sum_by(known.obj, column, len(known.names)) for column in values.T], 1)
        totals = self.requests.clip(1e-9)
        discounts = -counts[:, _DISCOUNTED].clip(max=1) / totals[_DISCOUNTED]
        return np.hstack([counts / totals, discounts])

    def _fit_weights(self, counts: Floats, total: float) -> None:
        """One step of iteratively reweighted least squares, on the evidence so far."""
        features = self._features() * total
        variance = (features @ self.weights).clip(0) + 0.3
        self.gram = _MEMORY * self.gram + features.T @ (features / variance[:, None])
        self.moment = _MEMORY * self.moment + features.T @ (counts / variance)
        # The ridge settles ties, as when all decays still agree, in favour of the weights so far.
        ridge = 1e-4 * np.trace(self.gram) + 1e-12
        root = np.linalg.cholesky(self.gram + ridge * np.eye(len(self.weights)))
        self.weights = scipy.optimize.nnls(
            root.T, np.linalg.solve(root, self.moment + ridge * self.weights)
        )[0]

    def _fit_shrinkage(self, known: Demand, node: Ints, obj: Ints, counts: Floats) -> None:
        own = self.counts.values[:, _TASTE_DECAY]
        everyone = sum_by(known.node, own, node.max(initial=0) + 1)
        share = (everyone[node] + 1) / (own.sum() + len(everyone))
        here = self.counts.at(node, obj)[:, _TASTE_DECAY]
        anywhere = sum_by(known.obj, own, len(known.names))[obj]
        chance = (here + _SHRINKAGE[:, None] * share) / (anywhere + _SHRINKAGE[:, None])
        self.fit = _MEMORY * self.fit + np.log(chance) @ counts
