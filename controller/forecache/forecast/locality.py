"""Predicting at which nodes an object's requests will enter.

An object's own counts at each node are few and noisy. So they are shrunk toward the profile, which
is each node's share of all requests, as under a Dirichlet prior. The strength of that prior is
chosen from a few, by the likelihood that each has given the requests so far.
"""

import numpy as np
from numpy.typing import NDArray

from forecache.forecast.counts import PairCounts
from forecache.model.arrays import Bools, Floats, Ints, Singles, State, spans, sum_by

PRIOR_REQUESTS = np.array([0.25, 1, 4, 16, 64, 256, 1e4])
"""The strengths to choose from: how many of an object's own requests the profile is worth."""

_FORGOTTEN_COUNT = 0.003


class Locality:
    """Faded counts of requests for each pair of an object and a node."""

    def __init__(self) -> None:
        self._pairs = PairCounts()
        self._object_requests = np.zeros(0)
        self._node_requests = np.zeros(0)
        self._log_likelihood = np.zeros(len(PRIOR_REQUESTS))

    def add(
        self, objects: int, node: Ints, obj: Ints, counts: Floats, decay: float, most_pairs: int
    ) -> None:
        """Take in a batch of requests. `objects` is how many are known, with the batch's new ones.

        Earlier counts fade by `decay`. If there are over `most_pairs`, the smallest are dropped.
        """
        by_node = sum_by(node, counts, len(self._node_requests))
        self._node_requests = np.pad(self._node_requests, (0, len(by_node)))[: len(by_node)]
        is_known = obj < len(self._object_requests)
        self._log_likelihood = decay * self._log_likelihood + self._log_likelihood_of(
            node[is_known], obj[is_known], counts[is_known]
        )
        self._pairs.add(node, obj, counts, decay)
        self._pairs.prune(_FORGOTTEN_COUNT, most_pairs)
        self._node_requests = decay * self._node_requests + by_node
        by_object = sum_by(obj, counts, objects)
        by_object[: len(self._object_requests)] += decay * self._object_requests
        self._object_requests = by_object

    def own_shares(self, objects: Ints) -> tuple[Ints, NDArray[np.int32], Singles]:
        """Return where these objects are asked for, as `Outlook`'s `start`, `node` and `share`."""
        start = self._pairs.starts(len(self._object_requests))
        rows = spans(start[objects], start[objects + 1])
        lengths = np.diff(start)[objects]
        strength = self._log_likelihood.argmax() if self._log_likelihood.any() else -2
        requests = (self._object_requests[objects] + PRIOR_REQUESTS[strength]).astype(np.float32)
        share = self._pairs.counts[rows].astype(np.float32) / np.repeat(requests, lengths)
        return np.append(0, np.cumsum(lengths)), self._pairs.node_at(rows), share

    def profile(self) -> Floats:
        """Return each node's share of all requests."""
        asking = np.where(self._node_requests < _FORGOTTEN_COUNT, 0, self._node_requests)
        return asking / (asking.sum() or 1)

    def keep_objects(self, kept: Bools) -> None:
        self._pairs.keep_objects(kept)
        self._object_requests = self._object_requests[kept]

    def save(self) -> State:
        return self._pairs.save() | {
            "object_requests": self._object_requests,
            "nodes": self._node_requests,
            "fit": self._log_likelihood,
        }

    def restore(self, state: State, moved: Ints | None) -> None:
        """Take up a saved state. `moved` has the new index of each node, if they have changed."""
        self._pairs = PairCounts.restored(state, state["values"][:, 0], moved)
        self._object_requests = state["object_requests"]
        node = np.arange(len(state["nodes"])) if moved is None else moved[: len(state["nodes"])]
        self._node_requests = sum_by(node[node >= 0], state["nodes"][node >= 0], 0)
        self._log_likelihood = state.get("fit", self._log_likelihood)

    def _log_likelihood_of(self, node: Ints, obj: Ints, counts: Floats) -> Floats:
        """Return the log likelihood of these requests' nodes, under each strength of the prior."""
        everyone = self._node_requests
        usual = (everyone[node] + 1) / (everyone.sum() + len(everyone))
        prior = PRIOR_REQUESTS[:, None]
        chance = (self._pairs.at(node, obj) + prior * usual) / (self._object_requests[obj] + prior)
        log_likelihood: Floats = np.log(chance) @ counts
        return log_likelihood
