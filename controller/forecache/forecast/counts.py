"""What a forecast remembers: the objects that it knows, and each node's requests for them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from forecache.model import Demand, Names, Network
from forecache.model.arrays import Bools, Floats, Ints, State, numbered, sum_by

T = TypeVar("T", np.int64, np.float64)

_NODE_BITS = 20
"""A pair is one number, with the node in this many low bits and the object above them."""


@dataclass(frozen=True, eq=False)
class KnownObjects:
    """The objects that a forecast knows, in the order in which they were first asked for."""

    names: Names
    size_bytes: Ints
    origin: Ints
    """[object] The node of the object's origin, or -1 if no origin holds it any more."""

    @classmethod
    def none(cls) -> "KnownObjects":
        return cls(Names.of_uris(()), np.zeros(0, np.int64), np.zeros(0, np.int64))

    @classmethod
    def restored(cls, state: State, network: Network) -> "KnownObjects":
        names = Names.of_uris(state["names"])
        return cls(names, state["size_bytes"], network.origins_of(names))

    def save(self) -> State:
        return {"names": self.names, "size_bytes": self.size_bytes}

    def __len__(self) -> int:
        return len(self.names)

    def updated(self, slot: Demand) -> tuple["KnownObjects", Ints]:
        """Return the known objects after a slot, and the index among them of each of its objects.

        The slot's new objects come last, and its sizes and origins replace the old ones.
        """
        place = self.names.find(slot.names)
        unknown = np.flatnonzero(place < 0)
        first, number = numbered(slot.names.digests[unknown])  # Two spellings may be one name.
        place[unknown] = len(self) + number
        names = self.names.followed_by(slot.names.take(unknown[first]))
        size_bytes = np.append(self.size_bytes, np.zeros_like(first))
        size_bytes[place] = slot.size_bytes
        origin = np.append(self.origin, np.zeros_like(first))
        origin[place] = slot.origin
        return KnownObjects(names, size_bytes, origin), place

    def take(self, places: Ints) -> "KnownObjects":
        return KnownObjects(self.names.take(places), self.size_bytes[places], self.origin[places])

    def all_but(self, names: Sequence[str]) -> Bools:
        """Return a mask of the known objects that are not among these names."""
        return Names.of_uris(names).find(self.names) < 0

    def size_of(self, name: str) -> int | None:
        place = self._index.get(name)
        return None if place is None else int(self.size_bytes[place])

    @cached_property
    def _index(self) -> dict[str, int]:
        return dict(zip(self.names, range(len(self)), strict=True))


class PairCounts:
    """A sparse table of request counts, with a row for each pair of an object and a node.

    The rows are sorted by object and then by node.
    """

    def __init__(self) -> None:
        self._pairs = np.zeros(0, np.int64)
        self.counts = np.zeros(0)

    @classmethod
    def restored(cls, state: State, counts: Floats, moved: Ints | None) -> "PairCounts":
        """Return the saved table. `moved` has the new index of each node, if they have changed."""
        node = state["node"] if moved is None else moved[state["node"]]
        table = cls()
        table.add(node[node >= 0], state["obj"][node >= 0], counts[node >= 0])
        return table

    def save(self) -> State:
        return {"node": self.node, "obj": self.obj, "values": self.counts[:, None]}

    @property
    def node(self) -> Ints:
        return self._pairs & (1 << _NODE_BITS) - 1

    @property
    def obj(self) -> Ints:
        return self._pairs >> _NODE_BITS

    def node_at(self, rows: Ints) -> NDArray[np.int32]:
        return self._pairs[rows].astype(np.int32) & (1 << _NODE_BITS) - 1

    def starts(self, objects: int) -> Ints:
        """Return the first row of each of so many objects, and then the number of rows."""
        return np.searchsorted(self._pairs, np.arange(objects + 1) << _NODE_BITS)

    def at(self, node: Ints, obj: Ints) -> Floats:
        """Return the count of each of these pairs, or 0 for a pair that has no row."""
        pairs = obj << _NODE_BITS | node
        counts = np.zeros(len(obj))
        order = np.argsort(pairs)  # A search is far quicker in order.
        row, found = self._search(pairs[order])
        counts[order[found]] = self.counts[row[found]]
        return counts

    def add(self, node: Ints, obj: Ints, counts: Floats, decay: float = 1.0) -> None:
        """Multiply the old counts by `decay`, and then add these."""
        pairs, place = np.unique(obj << _NODE_BITS | node, return_inverse=True)
        counts = sum_by(place, counts, len(pairs))
        row, found = self._search(pairs)
        self.counts *= decay
        self.counts[row[found]] += counts[found]
        new_rows = row[~found] + np.arange(np.count_nonzero(~found))
        is_old = np.ones(len(self.counts) + len(new_rows), bool)
        is_old[new_rows] = False

        def merged(old: NDArray[T], new: NDArray[T]) -> NDArray[T]:
            column = np.empty(len(is_old), old.dtype)
            column[is_old] = old
            column[new_rows] = new
            return column

        self._pairs = merged(self._pairs, pairs[~found])
        self.counts = merged(self.counts, counts[~found])

    def prune(self, least: float, most_rows: int) -> None:
        """Drop the counts under `least`, and then the smallest until `most_rows` are left."""
        kept = largest(self.counts, least, most_rows)
        if not kept.all():
            self._pairs = self._pairs[kept]
            self.counts = self.counts[kept]

    def keep_objects(self, kept: Bools) -> None:
        """Keep only the rows of these objects, and number the objects again in the same order."""
        rows = kept[self.obj]
        self._pairs = self._pairs[rows]
        self.counts = self.counts[rows]
        self._pairs -= np.cumsum(~kept)[self.obj] << _NODE_BITS

    def _search(self, pairs: Ints) -> tuple[Ints, Bools]:
        row = np.searchsorted(self._pairs, pairs)
        if not len(self._pairs):
            return row, np.zeros(len(row), bool)
        return row, self._pairs.take(row, mode="clip") == pairs


def largest(counts: Floats, least: float, most: int) -> Bools:
    """Return a mask of the counts that are at least `least` and are among the `most` largest.

    Where counts tie for the last places, the earlier ones are chosen.
    """
    kept = counts >= least
    if np.count_nonzero(kept) > most:
        threshold = np.partition(counts, -most)[-most]
        kept = counts > threshold
        kept[np.flatnonzero(counts == threshold)[: most - np.count_nonzero(kept)]] = True
    return kept
