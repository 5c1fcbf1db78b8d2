"""How long a copy of each object stays usable, and how much that lowers the worth of a pin.

A copy is usable until its lifetime ends or its object is written, whichever comes first. Writes are
taken to come at random, at the rate lately seen. With a lifetime T and a write rate w, a copy is
then usable for a mean time of D = (1 - exp(-w T)) / w.

If requests come at random with rate r, each fetch is followed by r D hits on average. So even a
pinned object has a hit rate of only r D / (1 + r D), the usual result for a TTL cache. The planner
is shown that share of the object's demand.
"""

import numpy as np

from forecache.model import Changes
from forecache.model.arrays import Floats, Ints, sum_by

_NO_CHANGES = Changes(np.zeros(0, np.int64), np.zeros(0), np.zeros(0))
_MOST_WAITING = 256
"""After so many slots' reports, they are merged, so that rare updates do not let them pile up."""


class Volatility:
    """A table of the objects that expire or are written, with their lifetimes and recent writes."""

    def __init__(self) -> None:
        self._known = _NO_CHANGES  # sorted by digest
        self.latest = _NO_CHANGES
        """The reports that the last update took in, with one entry for each object."""
        self._waiting: list[Changes] = []
        self._seconds = 0.0  # the time over which the writes were counted, faded as they are

    def __bool__(self) -> bool:
        return bool(len(self._known.digests))

    def observe(self, changes: Changes | None, seconds: float) -> None:
        """Note one slot's reports. They take effect at the next `update`."""
        self._seconds += seconds
        if changes is not None:
            self._waiting.append(changes)
        if len(self._waiting) > _MOST_WAITING:
            self._waiting = [_merged(self._waiting)]

    def update(self, decay: float, tracked: Ints) -> None:
        """Take in the slots since the last update, and then fade all the counts by `decay`.

        An object that those slots did not report is forgotten unless its digest is in `tracked`.
        """
        self._seconds *= decay
        if not (self or self._waiting):
            return
        is_kept = np.isin(self._known.digests, tracked)
        digests, lifetime_s, writes = self._known
        kept = Changes(digests[is_kept], lifetime_s[is_kept], writes[is_kept])
        self.latest = _merged([_NO_CHANGES, *self._waiting])
        merged = _merged([kept, self.latest])
        self._known = merged._replace(writes=decay * merged.writes)
        self._waiting = []

    def lifetimes(self, digests: Ints) -> Floats:
        """Return each object's lifetime in seconds, which is infinite if none is known."""
        return np.append(self._known.lifetime_s, np.inf)[self._find(digests)]

    def hit_rates(self, digests: Ints, rate_per_s: Floats) -> Floats:
        """Return the share of each object's requests that one pin of it could serve.

        Every rate must be above 0.
        """
        usable_s = self.lifetimes(digests)
        writes_per_s = np.append(self._known.writes, 0)[self._find(digests)] / (self._seconds or 1)
        is_written = writes_per_s > 0
        rate = writes_per_s[is_written]
        usable_s[is_written] = -np.expm1(-rate * usable_s[is_written]) / rate
        return 1 - 1 / (1 + rate_per_s * usable_s)

    def _find(self, digests: Ints) -> Ints:
        """Return the index of each digest among the known ones, or -1."""
        place = np.searchsorted(self._known.digests, digests)
        return np.where(np.append(self._known.digests, -1)[place] == digests, place, -1)


def _merged(parts: list[Changes]) -> Changes:
    """Join reports into one entry for each object, with its last lifetime and all its writes."""
    digests, lifetime_s, writes = (
        np.concatenate(column[::-1]) for column in zip(*parts, strict=True)
    )
    distinct, latest, obj = np.unique(digests, return_index=True, return_inverse=True)
    return Changes(distinct, lifetime_s[latest], sum_by(obj, writes, len(distinct)))
