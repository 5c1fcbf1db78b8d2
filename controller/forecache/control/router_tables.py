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

_STEPS = 1000  # of a probability


@dataclass(frozen=True, eq=False)
class _Table(Mapping[str, V]):
    names: Names
    code: Ints  # [name], from which its value follows

    @abstractmethod
    def _value(self, code: int) -> V: ...

    @abstractmethod
    def _fingerprints(self) -> Ints:
        """[name] Equal, in any two tables, where the values are."""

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
        """[name] Whether the old table lacks it, or has another value."""
        place = old.names.find(self.names)
        differs: Bools = np.append(old._fingerprints(), 0)[place] != self._fingerprints()
        return differs | (place < 0)

    def dropped_by(self, new: Self) -> Names:
        return self.names.take(np.flatnonzero(new.names.find(self.names) < 0))

    def select(self, which: Bools) -> Self:
        return replace(self, names=self.names.take(np.flatnonzero(which)), code=self.code[which])


class PinTable(_Table[int]):
    """Each pinned object's size in bytes, which is its code."""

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
    """Where each object's requests are steered. A code is a place in `options`, which are few."""

    options: Sequence[Choices]

    @classmethod
    def of(cls, routes: Mapping[str, Choices]) -> "RoutingMap":
        if isinstance(routes, RoutingMap):
            return routes
        return cls(Names.of_uris(routes), np.arange(len(routes)), list(routes.values()))

    def after_removing(self, names: Names) -> "RoutingMap":
        """With an entry of no choices before the others, for each of those names."""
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
    """For each node that has routes."""
    steps = probability_steps(routes.probability)
    names, rows = Names.of_uris(routes.names), np.flatnonzero(steps)
    rows = rows[stable_order((routes.node * len(names) + routes.obj)[rows])]
    node, obj, choice = routes.node[rows], routes.obj[rows], (routes.target << 10 | steps)[rows]
    nodes, first = np.unique(node, return_index=True)
    parts = zip(nodes.tolist(), np.split(obj, first)[1:], np.split(choice, first)[1:], strict=True)
    return {at: _routing_map(network, names, *columns) for at, *columns in parts}


def _routing_map(network: Network, names: Names, obj: Ints, choice: Ints) -> RoutingMap:
    """`obj` is sorted. A choice has its target above 10 bits of probability."""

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
