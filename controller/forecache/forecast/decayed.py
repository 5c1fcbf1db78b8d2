"""A forecast from counts that fade slot by slot."""

from itertools import compress

import numpy as np

from forecache.model import Demand
from forecache.model.arrays import sum_by

DEFAULT_DECAY = 0.9
MAX_ROWS = 5_000_000
_FORGOTTEN = 0.01  # requests
_NODE_BITS = 20


class DecayedCounts:
    """Expects each rate to be its decayed count over the decayed time.

    Memory is bounded: a count that has faded away is dropped, and so are the smallest counts past
    `max_rows` pairs of node and object.
    """

    def __init__(self, decay: float = DEFAULT_DECAY, max_rows: int = MAX_ROWS) -> None:
        self._decay, self._max_rows = decay, max_rows
        self._seconds = 0.0
        self._index: dict[str, int] = {}
        self._size_bytes = np.zeros(0, dtype=np.int64)  # [object]
        self._origin = np.zeros(0, dtype=np.int64)  # [object]
        self._keys = np.zeros(0, dtype=np.int64)  # [row], the object above the node's bits
        self._counts = np.zeros(0)  # [row]

    def observe(self, slot: Demand, seconds: float) -> None:
        """Take in the demand that was measured over one slot."""
        index = self._index
        obj = np.array([index.setdefault(name, len(index)) for name in slot.names], dtype=np.int64)
        grown = (0, len(index) - len(self._origin))
        self._size_bytes, self._origin = (
            np.pad(self._size_bytes, grown),
            np.pad(self._origin, grown),
        )
        self._size_bytes[obj], self._origin[obj] = slot.size_bytes, slot.origin
        keys = np.concatenate([self._keys, obj[slot.obj] << _NODE_BITS | slot.node])
        counts = np.concatenate([self._counts * self._decay, slot.rate_per_s * seconds])
        self._keys, row = np.unique(keys, return_inverse=True)
        self._counts = sum_by(row, counts, len(self._keys))
        self._seconds = self._seconds * self._decay + seconds
        self._forget()

    def size_of(self, name: str) -> int | None:
        obj = self._index.get(name)
        return None if obj is None else int(self._size_bytes[obj])

    def expected(self) -> Demand:
        obj, node = np.divmod(self._keys, 1 << _NODE_BITS)
        rate_per_s = self._counts / (self._seconds or 1)
        return Demand(tuple(self._index), self._size_bytes, self._origin, node, obj, rate_per_s)

    def _forget(self) -> None:
        rows = np.flatnonzero(self._counts >= _FORGOTTEN)
        if len(rows) > self._max_rows:
            rows = np.sort(rows[np.argsort(-self._counts[rows], kind="stable")[: self._max_rows]])
        obj, node = np.divmod(self._keys[rows], 1 << _NODE_BITS)
        alive = np.zeros(len(self._index), dtype=bool)
        alive[obj] = True
        if not alive.all():
            self._index = {name: i for i, name in enumerate(compress(self._index, alive.tolist()))}
            self._size_bytes, self._origin = self._size_bytes[alive], self._origin[alive]
            obj = (np.cumsum(alive) - 1)[obj]
        self._keys, self._counts = obj << _NODE_BITS | node, self._counts[rows]
