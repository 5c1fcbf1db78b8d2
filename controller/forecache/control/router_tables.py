"""One router's pins and routing map, as arrays that are quick to compare with the last ones."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from forecache.model import Names, Network, Routes
from forecache.model.arrays import Bools, Floats, Ints, stable_order
from forecache.model.plan import Choices

V = TypeVar("V")

_STEPS = 1000
"""Probabilities are sent as multiples of one over this number."""


@dataclass(frozen=True, eq=False)
class _Table(Mapping[str, V]):
    """A read-only mapping from names to values, stored as an array with one integer per name."""

    names: Names
    code: Ints  # one for each name, which `_value` turns into its value

    @abstractmethod
    def _value(self, code: int) -> V: ...

    @abstractmethod
    def _fingerprints(self) -> Ints:
        """Return an integer for each name, which is the same in any table for the same value."""

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __getitem__(self, name: str) -> V:
        return self._value(self._codes[name])

    def __eq__(self, other: object) -> bool:
        if isinstance(other, type(self)):
            return len(self) == len(other) and not self.differs_from(other).any()
        return super().__eq__(other)

    __hash__ = None  # type: ignore[assignment]

    @cached_property
    def _codes(self) -> dict[str, int]:
        return dict(zip(self.names, self.code.tolist(), strict=True))

    def differs_from(self, old: Self) -> Bools:
        """Return, for each name, whether the old table lacks it or gives it another value."""
        place = old.names.find(self.names)
        differs: Bools = np.append(old._fingerprints(), 0)[place] != self._fingerprints()
        return differs | (place < 0)

    def dropped_by(self, new: Self) -> Names:
        """Return the names that are in this table and not in the new one."""
        return self.names.take(np.flatnonzero(new.names.find(self.names) < 0))

    def select(self, which: Bools) -> Self:
        return replace(self, names=self.names.take(np.flatnonzero(which)), code=self.code[which])


class PinTable(_Table[int]):
    """Maps each pinned object to its size in bytes. The size serves as the code."""

    @classmethod
    def of(cls, pins: Mapping[str, int]) -> "PinTable":
        if isinstance(pins, PinTable):
            return pins
        return cls(Names.of_uris(pins), np.fromiter(pins.values(), np.int64))

    def _value(self, code: int) -> int:
        return code

    def _fingerprints(self) -> Ints:
        return self.code


@dataclass(frozen=True, eq=False)
class RoutingMap(_Table[Choices]):
    """Maps each object to the caches that its requests are steered to, with their probabilities.

    Many objects share the same choices, so a code is an index into the short list `options`.
    """

    options: Sequence[Choices]

    @classmethod
    def of(cls, routes: Mapping[str, Choices]) -> "RoutingMap":
        if isinstance(routes, RoutingMap):
            return routes
        return cls(Names.of_uris(routes), np.arange(len(routes)), list(routes.values()))

    def after_removing(self, names: Names) -> "RoutingMap":
        """Return this map, preceded by an entry with no choices for each of `names`.

        In a directive, such an entry removes the name's route.
        """
        code = np.append(np.full(len(names), len(self.options)), self.code)
        return RoutingMap(names.followed_by(self.names), code, [*self.options, ()])

    def _value(self, code: int) -> Choices:
        return self.options[code]

    def _fingerprints(self) -> Ints:
        return np.fromiter(map(hash, self.options), np.int64)[self.code]


def probability_steps(probability: Floats) -> Ints:
    """Return probabilities in the thousandths that are sent.

    They are rounded down, so that a change too small to matter is not sent, and sums stay within 1.
    """
    return (probability * _STEPS + 1e-6).astype(np.int64)


def routing_maps(network: Network, routes: Routes) -> dict[int, RoutingMap]:
    """Return the routing map of each node that has routes, by the node's index."""
    steps = probability_steps(routes.probability)
    names = Names.of_uris(routes.names)
    rows = np.flatnonzero(steps)
    rows = rows[stable_order((routes.node * len(names) + routes.obj)[rows])]
    node = routes.node[rows]
    obj = routes.obj[rows]
    choice = (routes.target << 10 | steps)[rows]
    nodes, first = np.unique(node, return_index=True)
    parts = zip(nodes.tolist(), np.split(obj, first)[1:], np.split(choice, first)[1:], strict=True)
    return {at: _routing_map(network, names, *columns) for at, *columns in parts}


def _routing_map(network: Network, names: Names, obj: Ints, choice: Ints) -> RoutingMap:
    """Return one node's routing map, from rows that are sorted by `obj`.

    Each `choice` packs the target's index above 10 bits of probability, in thousandths.
    """

    def decoded(choices: Sequence[int]) -> Choices:
        return tuple(sorted((network.names[c >> 10], c % 1024 / _STEPS) for c in choices))

    first = np.flatnonzero(np.diff(obj, prepend=-1))
    stop = np.append(first[1:], len(obj))
    single, code = np.unique(choice[first], return_inverse=True)
    options = [decoded([each]) for each in single.tolist()]
    for entry in np.flatnonzero(stop - first > 1).tolist():
        code[entry] = len(options)
        options.append(decoded(choice[first[entry] : stop[entry]].tolist()))
    return RoutingMap(names.take(obj[first]), code, options)
