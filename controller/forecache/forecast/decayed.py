"""The plain forecast: counts that fade slot by slot."""

from collections.abc import Sequence

import numpy as np

from forecache.forecast.counts import KnownObjects, PairCounts
from forecache.model import Demand, Network
from forecache.model.arrays import Bools, Ints, State
from forecache.model.slots import full_slot_requests

DEFAULT_DECAY = 0.9
MAX_ROWS = 5_000_000
_FORGOTTEN = 0.01
"""A count that has faded below this many requests is dropped."""


class DecayedCounts:
    """A forecast that takes each rate to be an exponentially weighted mean of past slots.

    Counts are multiplied by `decay` in each slot. If `decay` is None, they fade with the number of
    requests instead. For caches that hold n objects, 4n requests multiply them by `DEFAULT_DECAY`.

    Memory is bounded: a count that has faded away is dropped, and so are the smallest counts past
    `max_rows` pairs of a node and an object.
    """

    def __init__(self, decay: float | None = DEFAULT_DECAY, max_rows: int = MAX_ROWS) -> None:
        self._decay = decay
        self._max_rows = max_rows
        self._objects = KnownObjects.none()
        self._pairs = PairCounts()
        self.seconds = np.zeros(1)

    def observe(self, slot: Demand, seconds: float, objects_held: float = 0) -> None:
        """Take in one slot's demand. `objects_held` is how many objects all the caches hold."""
        counts = slot.rate_per_s * seconds
        decay = self._decay
        if decay is None:
            decay = DEFAULT_DECAY ** (counts.sum() / full_slot_requests(objects_held))
        self._objects, place = self._objects.updated(slot)
        self._pairs.add(slot.node, place[slot.obj], counts, decay)
        self.seconds = self.seconds * decay + seconds
        self._keep(np.ones(len(self._objects), bool))

    def expected(self) -> Demand:
        """Return the expected rate of each object at each node."""
        objects = self._objects
        pairs = self._pairs
        rate_per_s = pairs.counts / (self.seconds[0] or 1)
        return Demand(
            objects.names, objects.size_bytes, objects.origin, pairs.node, pairs.obj, rate_per_s
        )

    def size_of(self, name: str) -> int | None:
        return self._objects.size_of(name)

    def forget(self, names: Sequence[str]) -> None:
        if names:
            self._keep(self._objects.all_but(names))

    def save(self) -> State:
        return self._objects.save() | self._pairs.save() | {"seconds": self.seconds}

    def restore(self, state: State, network: Network, moved: Ints | None) -> None:
        """Take up a saved state. `moved` has the new index of each node, if they have changed."""
        self._objects = KnownObjects.restored(state, network)
        self.seconds = state["seconds"]
        self._pairs = PairCounts.restored(state, state["values"][:, 0], moved)
        self._keep(self._objects.origin >= 0)

    def _keep(self, wanted: Bools) -> None:
        """Keep only the objects that are `wanted` and that still have a count."""
        self._pairs.prune(_FORGOTTEN, self._max_rows)
        kept = wanted & (np.diff(self._pairs.starts(len(wanted))) > 0)
        if not kept.all():
            self._objects = self._objects.take(np.flatnonzero(kept))
            self._pairs.keep_objects(kept)
