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


@dataclass(frozen=True, eq=False)
class KnownObjects:
    """In the order in which they were first asked for."""

    names: Names
    size_bytes: Ints
    origin: Ints  # -1 if no origin holds it any more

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
        """With a slot's new objects and latest sizes, and the place here of each of its objects."""
        place = self.names.find(slot.names)
        unknown = np.flatnonzero(place < 0)
        first, number = numbered(slot.names.digests[unknown])  # Two spellings may be one name.
        place[unknown] = len(self) + number
        names = self.names.followed_by(slot.names.take(unknown[first]))
        size_bytes, origin = (np.pad(c, (0, len(first))) for c in (self.size_bytes, self.origin))
        size_bytes[place], origin[place] = slot.size_bytes, slot.origin
        return KnownObjects(names, size_bytes, origin), place

    def take(self, places: Ints) -> "KnownObjects":
        return KnownObjects(self.names.take(places), self.size_bytes[places], self.origin[places])

    def all_but(self, names: Sequence[str]) -> Bools:
        return Names.of_uris(names).find(self.names) < 0

    def size_of(self, name: str) -> int | None:
        place = self._index.get(name)
        return None if place is None else int(self.size_bytes[place])

    @cached_property
    def _index(self) -> dict[str, int]:
        return dict(zip(self.names, range(len(self)), strict=True))


class PairCounts:
    """Requests for each pair of an object and a node, in rows sorted by object and then node."""

    def __init__(self) -> None:
        self._pairs = np.zeros(0, np.int64)  # [row], the object above the node's bits
        self.counts = np.zeros(0)  # [row]

    @classmethod
    def restored(cls, state: State, counts: Floats, moved: Ints | None) -> "PairCounts":
        """If the nodes have changed, `moved` has each old one's new place, or -1."""
        node, table = state["node"] if moved is None else moved[state["node"]], cls()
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
        """[object + 1] Where each one's rows begin."""
        return np.searchsorted(self._pairs, np.arange(objects + 1) << _NODE_BITS)

    def at(self, node: Ints, obj: Ints) -> Floats:
        pairs, counts = obj << _NODE_BITS | node, np.zeros(len(obj))
        order = np.argsort(pairs)  # A search is far quicker in order.
        row, found = self._search(pairs[order])
        counts[order[found]] = self.counts[row[found]]
        return counts

    def add(self, node: Ints, obj: Ints, counts: Floats, decay: float = 1.0) -> None:
        """What was counted before fades by `decay`."""
        pairs, place = np.unique(obj << _NODE_BITS | node, return_inverse=True)
        counts, (row, found) = sum_by(place, counts, len(pairs)), self._search(pairs)
        self.counts *= decay
        self.counts[row[found]] += counts[found]
        new_rows = row[~found] + np.arange(np.count_nonzero(~found))
        is_old = np.ones(len(self.counts) + len(new_rows), bool)
        is_old[new_rows] = False

        def merged(old: NDArray[T], new: NDArray[T]) -> NDArray[T]:
            column = np.empty(len(is_old), old.dtype)
            column[is_old], column[new_rows] = old, new
            return column

        self._pairs = merged(self._pairs, pairs[~found])
        self.counts = merged(self.counts, counts[~found])

    def prune(self, least: float, most_rows: int) -> None:
        if not (kept := largest(self.counts, least, most_rows)).all():
            self._pairs, self.counts = self._pairs[kept], self.counts[kept]

    def keep_objects(self, kept: Bools) -> None:
        """Those that are kept are numbered again, in the same order."""
        rows = kept[self.obj]
        self._pairs, self.counts = self._pairs[rows], self.counts[rows]
        self._pairs -= np.cumsum(~kept)[self.obj] << _NODE_BITS

    def _search(self, pairs: Ints) -> tuple[Ints, Bools]:
        row = np.searchsorted(self._pairs, pairs)
        if not len(self._pairs):
            return row, np.zeros(len(row), bool)
        return row, self._pairs.take(row, mode="clip") == pairs


def largest(counts: Floats, least: float, most: int) -> Bools:
    """Which counts are at least `least`, and among the `most` largest. Of equals the first win."""
    kept = counts >= least
    if np.count_nonzero(kept) > most:
        threshold = np.partition(counts, -most)[-most]
        kept = counts > threshold
        kept[np.flatnonzero(counts == threshold)[: most - np.count_nonzero(kept)]] = True
    return kept
