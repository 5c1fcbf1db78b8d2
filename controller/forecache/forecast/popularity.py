"""Predicting each object's share of the coming requests from its counts.

The prediction is a weighted sum of the features that `memories` gives. The weights come from a
Poisson regression with an identity link, which is fitted online by iteratively reweighted least
squares: each batch of requests adds to the normal equations, in which older batches fade. No
weight may be negative. So the memories that have predicted well get the weight, and where the past
says little of the future, all weights come out small and no fill pays.

The weights also say how long popularity lasts. The part of a prediction that a short memory
explains is expected to fade soon, and the part that a long memory explains to stay.
"""

from collections.abc import Iterator

import numpy as np

from forecache.compute.least_squares import nonnegative_solution
from forecache.forecast.memories import FEATURES, LENGTHS, Memories
from forecache.forecast.parameters import ForecastParameters
from forecache.model.arrays import Floats, Singles, State

_FEATURE_LENGTHS = np.concatenate([LENGTHS, LENGTHS, LENGTHS[[2]]])
"""The length of memory behind each feature. A surge is given that of 512 requests."""

_STAY_FRACTIONS = 4.0 ** -np.arange(4)
"""The lengths of time for which an object might stay pinned, as fractions of the horizon."""

_RIDGE = 3e-5
"""The strength of a ridge penalty toward the last weights. It decides between features that the
evidence cannot tell apart, as the long memories are at the start."""


class Popularity:
    """The regression's weights, and the evidence behind them."""

    def __init__(self, parameters: ForecastParameters) -> None:
        self._parameters = parameters
        # Until the evidence says otherwise, long-run shares hold and a surge goes on.
        self.weights = np.zeros(FEATURES)
        self.weights[[len(LENGTHS) - 1, -1]] = 1
        self._gram = np.zeros((FEATURES, FEATURES))
        self._moment = np.zeros(FEATURES)
        self._feature_totals = np.ones(FEATURES)

    def fit(
        self, memories: Memories, counts: Floats, requests: float, decay: float, least_share: float
    ) -> None:
        """Learn from a batch of requests that the memories have not taken in yet.

        `counts` has each known object's part of the `requests`. Earlier evidence fades by `decay`.
        Each squared error is divided by its Poisson variance, which is the predicted share, plus
        `least_share`. That term keeps the many rare objects from outweighing those that compete
        for the caches.
        """
        self._gram = self._gram * decay
        self._moment = self._moment * decay
        weights = self.weights.astype(np.float32)
        self._feature_totals = np.zeros(FEATURES)
        for chunk, features in self._features(memories):
            self._feature_totals += np.ones(len(features), np.float32) @ features
            scale = (features @ weights + np.float32(least_share)) ** -0.5
            features *= scale[:, None]
            self._gram += requests * (features.T @ features)
            self._moment += (counts[chunk] * scale).astype(np.float32) @ features
        ridge = _RIDGE * np.trace(self._gram) + 1e-12
        self.weights = nonnegative_solution(
            self._gram + ridge * np.eye(FEATURES), self._moment + ridge * self.weights, self.weights
        )

    def shares(self, memories: Memories, batch_requests: float, horizon: float) -> Floats:
        """Return the share of requests that each object is worth over the next `horizon` requests.

        That is usually its mean share over the horizon. But an object whose popularity passes
        quickly can be pinned for a shorter stay, in which its mean share is higher. Its room must
        then be filled again sooner, and that has a price. So for each of a few stays, this takes
        the mean share minus the price of the extra fills, and it returns the best of those.
        """
        stays = np.maximum(horizon * _STAY_FRACTIONS, batch_requests)[:, None]
        lasts = self._parameters.persistence * _FEATURE_LENGTHS
        lasts *= 1 + _FEATURE_LENGTHS / self._parameters.lasting_memory
        # The weights were fitted to predict the mean over one batch.
        fading = _mean_of_decay(stays / lasts) / _mean_of_decay(batch_requests / lasts)
        weights = (self.weights * fading).astype(np.float32)
        price = (self._parameters.short_stay_hits * (1 / stays - 1 / stays[0])).astype(np.float32)
        parts = [(weights @ each.T - price).max(axis=0) for _, each in self._features(memories)]
        return np.concatenate([np.zeros(0), *parts])

    @property
    def change_per_request(self) -> float:
        """The share of the prediction that fades with each request, not counting surges."""
        predicted = (self.weights * self._feature_totals)[:-1]
        return float(predicted @ (1 / _FEATURE_LENGTHS[:-1]) / (predicted.sum() or 1))

    def save(self) -> State:
        return {"weights": self.weights, "gram": self._gram, "moment": self._moment}

    def restore(self, state: State) -> None:
        self.weights = state.get("weights", self.weights)
        self._gram = state.get("gram", self._gram)
        self._moment = state.get("moment", self._moment)

    def _features(self, memories: Memories) -> Iterator[tuple[slice, Singles]]:
        return memories.features(self._parameters.surge_ratio, self._parameters.surge_requests)


def _mean_of_decay(span: Floats) -> Floats:
    """Return the mean of exp(-x) for x from 0 to each span."""
    return -np.expm1(-span) / span
