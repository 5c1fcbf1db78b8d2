"""How well each setting has done in its trials, and which of them are worth running next."""

from collections.abc import Sequence

import numpy as np

from forecache.model.arrays import Bools, Floats, Ints

_WORST = 2  # the most that a slot counts against a setting, as a multiple of the best one's cost
# Short slots are noisy, so standings look back over so many requests, within so many slots.
_REMEMBERED_REQUESTS, _MOST_REMEMBERED_SLOTS = 20_000, 20
_STINT = 3  # the slots that a setting runs for at least, once it has started
_SURPRISE = 0.05  # A paused setting that last cost this much less than the best does now, runs.
_ENOUGH_EVIDENCE = 0.3  # to be followed, as a share of what a setting has that never paused


class Standings:
    """A setting that pauses keeps its standing, on evidence that fades until it runs again."""

    def __init__(self, settings: int, memory: float = 0.8) -> None:
        self._memory = memory  # what a trial's cost is worth one slot later, at least
        self.costs = np.zeros(settings)  # requests, times its cost as a multiple of the best one's
        self.requests = np.zeros(settings)  # of the slots that counted for it
        self.running = np.ones(settings, bool)
        self._slots = np.zeros(settings, np.int64)  # since it last started or paused
        self._cold_slots = np.zeros(settings, np.int64)  # until its caches are a fair guide
        self._last_cost = np.zeros(settings)  # its cost for each request, when it last counted
        self._best_cost = 0.0

    def start_cold(self, slots: int) -> None:
        """The trials' caches have been lost."""
        self._cold_slots[:], self._slots[self.running] = slots, 0

    def record(self, costs: Floats, requests: float) -> None:
        """`costs` is for each request of a slot, and has an entry for each that is running."""
        slot_costs = np.full(len(self.costs), np.inf)
        slot_costs[self.running] = costs
        counted = self.running & (self._cold_slots <= 0)
        self._best_cost = float(slot_costs[counted].min(initial=np.inf)) or 1e-9
        # An overloaded origin costs so much that one such slot would never be forgotten.
        ratios = (slot_costs[counted] / self._best_cost).clip(max=_WORST)
        fading = max(requests / _REMEMBERED_REQUESTS, 1 / _MOST_REMEMBERED_SLOTS)
        memory = max(self._memory, 1 - fading)
        self.costs, self.requests = memory * self.costs, memory * self.requests
        self.costs[counted] += requests * ratios
        self.requests[counted] += requests
        self._last_cost[counted] = slot_costs[counted]
        self._slots += 1
        self._cold_slots -= 1

    def best(self, current: int, barred: Bools, margins: Floats) -> int:
        """The setting to follow. Each must lead the current one by its margin."""
        proven = self.running & (self.requests >= _ENOUGH_EVIDENCE * self.requests.max())
        means = np.where(barred, np.inf, self.means())
        handicapped = np.where(proven, means / (1 - margins), np.inf)
        leader = int(handicapped.argmin())
        if barred[current] and barred[leader]:
            return int(means.argmin())
        return leader if handicapped[leader] < means[current] else current

    def choose_running(self, most: int, needed: Sequence[int], barred: Bools) -> None:
        """Half the places go to the leaders, and the others take turns.

        A setting waits for its turn in proportion to how far behind it is. If the leaders come to
        cost more than it last did, demand has changed, and it runs at once.
        """
        means = self.means()
        behind = np.where(
            barred, np.inf, np.minimum(means, self._last_cost / (self._best_cost or 1))
        )
        waited = np.where(self.running, 0, self._slots)
        priority = (behind - 1).clip(0) / (1 + waited)
        leaders = np.argsort(np.where(self.running & ~barred, means, np.inf), kind="stable")
        kept = np.where(self.running, self._slots < _STINT, behind < 1 - _SURPRISE)
        kept[[*needed, *leaders[: most // 2]]] = True
        chosen = np.argsort(np.where(kept, -1, priority), kind="stable")[: max(most, kept.sum())]
        running = np.isin(np.arange(len(kept)), chosen)
        self._slots[running != self.running] = 0
        self._cold_slots[running & ~self.running] = 1
        self.running = running

    def ranking(self) -> Ints:
        """The best first."""
        return np.argsort(self.means(), kind="stable")

    def means(self) -> Floats:
        return np.divide(
            self.costs, self.requests, out=np.ones(len(self.costs)), where=self.requests > 0
        )
