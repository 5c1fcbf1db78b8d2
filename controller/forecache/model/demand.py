"""How often each node asks for each object."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from forecache.errors import InputError, quoted
from forecache.model.arrays import Bools, Floats, Ints
from forecache.model.names import Names
from forecache.model.network import Network

DEFAULT_SIZE_BYTES = 1024
"""The size of an object when nothing states it."""
MBIT_PER_BYTE = 8e-6


@dataclass(frozen=True, eq=False)
class Demand:
    """The rate at which each node asks for each object, as a sparse table.

    Each row has a node, an object and a rate. Rows with the same node and object add up.
    """

    names: Names  # [object]; any other sequence of strings is converted
    size_bytes: Ints  # [object]
    origin: Ints  # [object], the node that is its origin
    node: Ints  # [row], where the requests enter the network
    obj: Ints  # [row]
    rate_per_s: Floats  # [row]

    def __post_init__(self) -> None:
        object.__setattr__(self, "names", Names.of(self.names))

    @classmethod
    def from_rows(
        cls,
        network: Network,
        rows: Iterable[tuple[str, str, float]],
        sizes: Mapping[str, int] | None = None,
    ) -> "Demand":
        """Build demand from (node, name, rate) rows, and check them against the network.

        `sizes` gives objects' sizes in bytes, by name. Rows with a rate of 0 are left out.
        """
        index: dict[str, int] = {}
        nodes = []
        objects = []
        rates = []
        for node, name, rate in rows:
            if not 0 <= rate < math.inf:
                raise InputError(f"the rate of {quoted(name)} at {quoted(node)} is {rate:g}")
            nodes.append(network.position(node))
            objects.append(index.setdefault(name, len(index)))
            rates.append(rate)
        known = sizes or {}
        demand = cls(
            Names(index),
            np.array([known.get(name, DEFAULT_SIZE_BYTES) for name in index], dtype=np.int64),
            np.array([network.require_origin(name) for name in index], dtype=np.int64),
            np.array(nodes, dtype=np.int64),
            np.array(objects, dtype=np.int64),
            np.array(rates, dtype=np.float64),
        )
        demand = demand.select(demand.rate_per_s > 0)
        unreachable = np.flatnonzero(~demand.reachable(network))
        if len(unreachable):
            row = unreachable[0]
            network.require_path(demand.node[row], demand.origin[demand.obj[row]])
        return demand

    @cached_property
    def index(self) -> dict[str, int]:
        """The number of each object, by its name."""
        return {name: obj for obj, name in enumerate(self.names)}

    def rows(self, network: Network) -> Iterator[tuple[str, str, float]]:
        """Yield each row as the name of its node, the name of its object, and its rate."""
        for node, obj, rate in zip(self.node, self.obj, self.rate_per_s.tolist(), strict=True):
            yield network.names[node], self.names[obj], rate

    def lookup(self, names: Iterable[str]) -> Ints:
        """Return the number of the object that has each name, or -1 where there is none."""
        if isinstance(names, Names):
            return self.names.find(names)
        return np.array([self.index.get(name, -1) for name in names], dtype=np.int64)

    def lookup_all(self, lists: Collection[Iterable[str]]) -> Ints:
        """Look up the names of several lists, and return the results joined in one array."""
        if lists and all(isinstance(names, Names) for names in lists):
            digests = np.concatenate([Names.of(names).digests for names in lists])
            order = np.argsort(digests)  # Searching for sorted values is far quicker.
            found = np.empty(len(digests), np.int64)
            found[order] = self.names.find_digests(digests[order])
            return found
        return self.lookup(chain.from_iterable(lists))

    def reachable(self, network: Network) -> Bools:
        """Return, for each row, whether a path leads from its node to its object's origin."""
        return np.isfinite(network.paths.delay_ms[self.node, self.origin[self.obj]])

    def select(self, rows: Bools) -> "Demand":
        """Return the demand with only the chosen rows. The objects keep their numbers."""
        return replace(
            self, node=self.node[rows], obj=self.obj[rows], rate_per_s=self.rate_per_s[rows]
        )

    def of_objects(self, is_kept: Bools) -> "Demand":
        """Return the demand for only some of the objects, which are numbered again in order."""
        objects = np.flatnonzero(is_kept)
        rows = is_kept[self.obj]
        return Demand(
            names=self.names.take(objects),
            size_bytes=self.size_bytes[objects],
            origin=self.origin[objects],
            node=self.node[rows],
            obj=(np.cumsum(is_kept) - 1)[self.obj[rows]],
            rate_per_s=self.rate_per_s[rows],
        )


class Changes(NamedTuple):
    """What one slot showed of how quickly copies turn stale. Each array has an entry per object."""

    digests: Ints
    """The digest of the object's name."""
    lifetime_s: Floats
    """How long a copy stays fresh after it leaves the origin, which may be infinite."""
    writes: Floats
    """How often the object was written or deleted during the slot."""


@dataclass(frozen=True, eq=False)
class Observation:
    """The requests of one slot, as the routers reported them."""

    demand: Demand
    seconds: float
    """The length of the slot."""
    first_at: Floats
    """[row] When the row's first request came, from 0 at the start of the slot to 1 at its end."""
    last_at: Floats
    """[row] When the row's last request came, on the same scale."""
    held: Mapping[str, Sequence[str]]
    """The unpinned objects that each router holds. It is empty unless the plan asked for them."""
    changes: Changes | None = None
    """The objects' lifetimes and writes, or None if none are known."""

    @property
    def requests(self) -> float:
        """The number of requests in the slot."""
        return float(self.demand.rate_per_s.sum()) * self.seconds
