"""How well each setting has done in its trials, and which of them are worth running next."""

import numpy as np

from forecache.model.arrays import Bools, Floats, Ints

_MEMORY = 0.8  # what a trial's cost is worth one slot later
_WORST = 2  # the most that a slot counts against a setting, as a multiple of the best one's cost
_MARGIN = 0.003  # by which another setting must lead
_STINT = 3  # the slots that a setting runs for at least, once it has started
_SURPRISE = 0.05  # A paused setting that last cost this much less than the best does now, runs.
_ENOUGH_EVIDENCE = 0.3  # to be followed, as a share of what a setting has that never paused


class Standings:
    """A setting that pauses keeps its standing, on evidence that fades until it runs again."""

    def __init__(self, settings: int) -> None:
        self.costs = np.zeros(settings)  # requests, times its cost as a multiple of the best one's
        self.requests = np.zeros(settings)  # of the slots that counted for it
        self.running = np.ones(settings, bool)
        self._slots = np.zeros(settings, np.int64)  # since it last started or paused
        self._cold_slots = np.zeros(settings, np.int64)  # until its caches are a fair guide
        self._last_ms = np.zeros(settings)  # its cost for each request, when it last counted
        self._best_ms = 0.0

    def start_cold(self, slots: int) -> None:
        """The trials' caches have been lost."""
        self._cold_slots[:], self._slots[self.running] = slots, 0

    def record(self, cost_ms: Floats, requests: float) -> None:
        """`cost_ms` is for each request of a slot, and has an entry for each that is running."""
        costs_ms = np.full(len(self.costs), np.inf)
        costs_ms[self.running] = cost_ms
        counted = self.running & (self._cold_slots <= 0)
        self._best_ms = float(costs_ms[counted].min(initial=np.inf)) or 1e-9
        # An overloaded origin costs so much that one such slot would never be forgotten.
        ratios = (costs_ms[counted] / self._best_ms).clip(max=_WORST)
        self.costs, self.requests = _MEMORY * self.costs, _MEMORY * self.requests
        self.costs[counted] += requests * ratios
        self.requests[counted] += requests
        self._last_ms[counted] = costs_ms[counted]
        self._slots += 1
        self._cold_slots -= 1

    def best(self, current: int, barred: Bools) -> int:
        """The setting to follow."""
        proven = self.running & (self.requests >= _ENOUGH_EVIDENCE * self.requests.max())
        means = np.where(barred, np.inf, self._means())
        leader = int(np.where(proven & ~barred | barred.all(), means, np.inf).argmin())
        return leader if means[leader] < means[current] * (1 - _MARGIN) else current

    def choose_running(self, most: int, current: int, barred: Bools) -> None:
        """Half the places go to the leaders, and the others take turns.

        A setting waits for its turn in proportion to how far behind it is. If the leaders come to
        cost more than it last did, demand has changed, and it runs at once.
        """
        means = self._means()
        behind = np.where(barred, np.inf, np.minimum(means, self._last_ms / (self._best_ms or 1)))
        waited = np.where(self.running, 0, self._slots)
        priority = (behind - 1).clip(0) / (1 + waited)
        leaders = np.argsort(np.where(self.running & ~barred, means, np.inf), kind="stable")
        kept = np.where(self.running, self._slots < _STINT, behind < 1 - _SURPRISE)
        kept[[current, *leaders[: most // 2]]] = True
        chosen = np.argsort(np.where(kept, -1, priority), kind="stable")[: max(most, kept.sum())]
        running = np.isin(np.arange(len(kept)), chosen)
        self._slots[running != self.running] = 0
        self._cold_slots[running & ~self.running] = 1
        self.running = running

    def ranking(self) -> Ints:
        """The best first."""
        return np.argsort(self._means(), kind="stable")

    def _means(self) -> Floats:
        return np.divide(
            self.costs, self.requests, out=np.ones(len(self.costs)), where=self.requests > 0
        )
