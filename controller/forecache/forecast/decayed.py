"""Counts that fade slot by slot, and the plain forecast from them."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from forecache.model import Demand, Names, Network
from forecache.model.arrays import Floats, Ints, State, sum_by

DEFAULT_DECAY = 0.9
MAX_ROWS = 5_000_000
_NODE_BITS = 20


class FadingCounts:
    """The requests for each pair of node and object, at each of some decays, the slowest last.

    Memory is bounded: a count that has faded away is dropped, and so are the smallest counts past
    `max_rows` pairs.
    """

    def __init__(self, decays: Floats, max_rows: int, forgotten: float) -> None:
        self._decays, self._max_rows, self._forgotten = decays, max_rows, forgotten
        self.seconds = np.zeros(len(decays))
        self.values = np.zeros((0, len(decays)))  # [row, decay]
        self._index: dict[str, int] = {}
        self._size_bytes = np.zeros(0, dtype=np.int64)  # [object]
        self._origin = np.zeros(0, dtype=np.int64)  # [object]
        self._keys = np.zeros(0, dtype=np.int64)  # [row], the object above the node's bits
        self._table: Demand | None = None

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
        keys, old = (
            np.concatenate([self._keys, obj[slot.obj] << _NODE_BITS | slot.node]),
            len(self._keys),
        )
        self._keys, row = np.unique(keys, return_inverse=True)
        new = sum_by(row[old:], slot.rate_per_s * seconds, len(self._keys))
        faded, self.values = (
            self.values * self._decays,
            np.repeat(new[:, None], len(self._decays), 1),
        )
        self.values[row[:old]] += faded
        self.seconds, self._table = self.seconds * self._decays + seconds, None
        self._prune()

    def save(self) -> State:
        table = self.table()
        columns = {"size_bytes": table.size_bytes, "node": table.node, "obj": table.obj}
        return {"names": table.names, "values": self.values, "seconds": self.seconds} | columns

    def restore(self, state: State, network: Network, moved: Ints | None) -> None:
        """If the nodes have changed, `moved` has each old one's new place, or -1."""
        origins = map(network.origin_of, state["names"])
        self._origin = np.array([-1 if found is None else found for found in origins], np.int64)
        self._index = {name: obj for obj, name in enumerate(state["names"])}
        node, obj = state["node"] if moved is None else moved[state["node"]], state["obj"]
        kept = np.flatnonzero((node >= 0) & (self._origin[obj] >= 0))
        self._keys, row = np.unique(obj[kept] << _NODE_BITS | node[kept], return_index=True)
        self.values, self.seconds = state["values"][kept[row]], state["seconds"]
        self._size_bytes, self._table = state["size_bytes"], None
        self._prune()

    def size_of(self, name: str) -> int | None:
        obj = self._index.get(name)
        return None if obj is None else int(self._size_bytes[obj])

    def forget(self, names: Sequence[str]) -> None:
        if known := [self._index[name] for name in names if name in self._index]:
            self.values[np.isin(self._keys >> _NODE_BITS, known)], self._table = 0, None
            self._prune()

    def table(self) -> Demand:
        """The rows of `values`, each with its rate at the slowest decay."""
        if self._table is None:
            obj, node = np.divmod(self._keys, 1 << _NODE_BITS)
            rate = self.values[:, -1] / (self.seconds[-1] or 1)
            self._table = Demand(
                Names(self._index), self._size_bytes, self._origin, node, obj, rate
            )
        return self._table

    def at(self, node: Ints, obj: Ints) -> Floats:
        """[pair, decay]"""
        keys = obj << _NODE_BITS | node
        row = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        return np.where((self._keys[row] == keys)[:, None], self.values[row], 0)

    def _prune(self) -> None:
        counts = self.values[:, -1]
        rows = np.flatnonzero(counts >= self._forgotten)
        if len(rows) > self._max_rows:
            rows = np.sort(rows[np.argsort(-counts[rows], kind="stable")[: self._max_rows]])
        obj, node = np.divmod(self._keys[rows], 1 << _NODE_BITS)
        alive = np.zeros(len(self._index), dtype=bool)
        alive[obj] = True
        if not alive.all():
            self._index = {name: i for i, name in enumerate(compress(self._index, alive.tolist()))}
            self._size_bytes, self._origin = self._size_bytes[alive], self._origin[alive]
            obj = (np.cumsum(alive) - 1)[obj]
        self._keys, self.values = obj << _NODE_BITS | node, self.values[rows]


class DecayedCounts(FadingCounts):
    """Expects each rate to be its decayed count over the decayed time."""

    def __init__(self, decay: float = DEFAULT_DECAY, max_rows: int = MAX_ROWS) -> None:
        super().__init__(np.array([decay], dtype=np.float64), max_rows, forgotten=0.01)

    def expected(self) -> Demand:
        return self.table()
