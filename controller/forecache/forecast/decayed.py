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


class DecayedCounts:
    """Expects each rate to be its decayed count over the decayed time.

    Counts fade by `decay` in each slot. With None, they fade by `DEFAULT_DECAY` over as many
    requests as a default slot of the simulator has, however long the real slots are.

    Memory is bounded: a count that has faded away is dropped, and so are the smallest counts past
    `max_rows` pairs of a node and an object.
    """

    def __init__(self, decay: float | None = DEFAULT_DECAY, max_rows: int = MAX_ROWS) -> None:
        self._decay, self._max_rows = decay, max_rows
        self._objects, self._pairs = KnownObjects.none(), PairCounts()
        self.seconds = np.zeros(1)

    def observe(self, slot: Demand, seconds: float, objects_held: float = 0) -> None:
        """Take in the demand that was measured over one slot, by caches that hold so much."""
        counts = slot.rate_per_s * seconds
        decay = self._decay
        if decay is None:
            decay = DEFAULT_DECAY ** (counts.sum() / full_slot_requests(objects_held))
        self._objects, place = self._objects.updated(slot)
        self._pairs.add(slot.node, place[slot.obj], counts, decay)
        self.seconds = self.seconds * decay + seconds
        self._keep(np.ones(len(self._objects), bool))

    def expected(self) -> Demand:
        objects, pairs = self._objects, self._pairs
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
        """If the nodes have changed, `moved` has each old one's new place, or -1."""
        self._objects, self.seconds = KnownObjects.restored(state, network), state["seconds"]
        self._pairs = PairCounts.restored(state, state["values"][:, 0], moved)
        self._keep(self._objects.origin >= 0)

    def _keep(self, wanted: Bools) -> None:
        """Of the objects wanted, those that still have a count."""
        self._pairs.prune(_FORGOTTEN, self._max_rows)
        kept = wanted & (np.diff(self._pairs.starts(len(wanted))) > 0)
        if not kept.all():
            self._objects = self._objects.take(np.flatnonzero(kept))
            self._pairs.keep_objects(kept)
