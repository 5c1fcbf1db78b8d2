"""How well each setting has done in its trials, and when another is worth switching to."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from forecache.model.arrays import Bools, Floats, State
from forecache.strategies.adaptive.parameters import Parameters
from forecache.strategies.adaptive.settings import Setting

_MOST_MARGIN = 0.5
"""A setting that costs less than half as much as the current one is always switched to."""


class Scores:
    """Each setting's cost in its trials, summed over recent requests. Less is better."""

    def __init__(self, settings: Sequence[Setting], parameters: Parameters) -> None:
        self._settings = settings
        self._parameters = parameters
        self.costs = np.zeros(len(settings))
        self.requests = 0.0

    def add(self, costs: Floats, requests: float, objects_held: float) -> None:
        """Add what a batch of requests cost under each setting. Earlier batches fade."""
        parameters = self._parameters
        memory = max(parameters.score_memory_per_held * objects_held, parameters.least_score_memory)
        decay = math.exp(-requests / memory)
        self.costs = decay * self.costs + costs
        self.requests = decay * self.requests + requests

    def best(self, current: int, is_barred: Bools, objects_lost: Floats) -> int:
        """Return the index of the setting to follow next.

        A rival must lead the current setting by a margin. The margin is wide while there is little
        evidence, and grows with `objects_lost`: the cached objects that a switch to each setting
        would waste, which must be fetched again.
        """
        parameters = self._parameters
        evidence = max(self.requests, 1)
        margins = (
            parameters.margin
            + parameters.noise_margin / math.sqrt(evidence)
            + parameters.loss_margin * objects_lost / evidence
        )
        costs = np.where(is_barred, np.inf, self.costs)
        handicapped = costs / (1 - margins.clip(max=_MOST_MARGIN))
        leader = int(handicapped.argmin())
        return leader if handicapped[leader] < costs[current] else current

    def gain_over_reactive(self, current: int) -> tuple[int, float | None]:
        """Return the best setting with no pins, and the share of its cost that `current` saves."""
        has_pins = np.array([setting.pinned > 0 for setting in self._settings])
        rival = int(np.lexsort((self.costs, has_pins))[0])
        if not self.costs[rival] > 0:
            return rival, None
        return rival, float(1 - self.costs[current] / self.costs[rival])

    def save(self) -> State:
        costs = dict(zip(map(str, self._settings), self.costs.tolist(), strict=True))
        return {"costs": costs, "requests": self.requests}

    def restore(self, state: State) -> None:
        """Take up saved scores, but only if every setting has one.

        Scores can be compared only if they are for the same requests.
        """
        costs = state.get("costs", {})
        if all(str(setting) in costs for setting in self._settings):
            self.costs = np.array([costs[str(setting)] for setting in self._settings])
            self.requests = state["requests"]


def share_lost(
    current: Setting, other: Setting, pinned_shares: Mapping[float, float], parameters: Parameters
) -> float:
    """Return the share of the caches whose contents a switch of setting is taken to waste.

    `pinned_shares` maps the share of the caches that a setting lets pins take to the share that
    they really occupy. A switch to no pins is taken to lose all the room that pins may take. This
    overstates the loss, so that pins are not given up before they have had time to repay their
    fills.
    """
    if current.pinned and not other.pinned:
        return current.pinned
    pinned = pinned_shares[current.pinned]
    dropped = max(pinned - other.pinned, 0)
    displaced = max(pinned_shares[other.pinned] - pinned, 0) if other.pinned > current.pinned else 0
    rehomed = 1 - pinned if other.homes != current.homes else 0
    return dropped + displaced + parameters.rehoming_loss * rehomed
