"""What each router caches, and where requests go."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from forecache.model.arrays import Floats, Ints
from forecache.model.network import Network


class Routing(StrEnum):
    ON_PATH = "on-path"  # only caches on the way to the origin
    ANY = "any"  # a request may be steered to any cache


class Objective(StrEnum):
    LATENCY = "latency"
    HIT_RATE = "hit-rate"
    COST = "cost"  # bytes, times the delay of the links that they cross


@dataclass(frozen=True, eq=False)
class Routes:
    """A routing map.

    A request that misses at `node` is steered to `target` with `probability`, and otherwise goes
    on toward the origin. A request is steered once at most: if its target lacks the object, it
    goes from there to the origin.
    """

    names: Sequence[str]  # [object]
    node: Ints  # [route]
    obj: Ints  # [route]
    target: Ints  # [route], a node
    probability: Floats  # [route]

    @classmethod
    def from_rows(cls, network: Network, rows: Iterable[tuple[str, str, str, float]]) -> "Routes":
        """Build from (node, name, target, probability) rows."""
        index: dict[str, int] = {}
        table = [
            (network.position(node), index.setdefault(name, len(index)), network.position(to), p)
            for node, name, to, p in rows
        ]
        return cls.from_table(tuple(index), table)

    @classmethod
    def from_table(
        cls, names: Sequence[str] = (), table: Sequence[tuple[int, int, int, float]] = ()
    ) -> "Routes":
        """Build from (node, object, target, probability) rows, with indices in place of names."""
        columns = np.array(table, dtype=np.float64).reshape(-1, 4).T
        node, obj, target = columns[:3].astype(np.int64)
        return cls(names, node, obj, target, columns[3])

    def rows(self, network: Network) -> Iterator[tuple[str, str, str, float]]:
        columns = self.node, self.obj, self.target, self.probability
        for node, obj, target, probability in zip(*(c.tolist() for c in columns), strict=True):
            yield network.names[node], self.names[obj], network.names[target], probability

    def __len__(self) -> int:
        return len(self.node)


@dataclass(frozen=True)
class Multiplier:
    """Statistics of one family of a planner's Lagrangian multipliers, over those above zero."""

    count: int = 0
    mean: float = 0.0
    maximum: float = 0.0

    @classmethod
    def of(cls, arrays: Iterable[Floats]) -> "Multiplier":
        values = np.concatenate([np.zeros(0), *(array[array > 0] for array in arrays)])
        if not len(values):
            return cls()
        return cls(len(values), float(values.mean()), float(values.max()))


Choices = tuple[tuple[str, float], ...]
"""Routers to steer requests to, each with its probability."""


@dataclass(frozen=True)
class Reaction:
    """What caches do by themselves, for objects that are not pinned."""

    admission: str = "none"  # the reactive strategy
    eviction: str = "lru"
    share: float = 0.0  # the most of each cache that may be used so
    # For each prefix, a router for each bucket of names. A request that has no route goes by way of
    # that home, which keeps a copy.
    homes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    # Where requests that enter at a node go, if they have no route.
    spread: Mapping[str, Choices] = field(default_factory=dict)
    nearest: bool = False  # Requests find the nearest copy at once, which only a simulator can do.
    report_times: bool = False
    report_contents: bool = False
    local_share: float = 0.0  # of the reactive part, for objects whose home is elsewhere
    second_hit: bool = False  # An object is kept only when it has missed before.
    fill_mbps: float = 0.0  # the most that a router's fills may take, or 0 for no limit
    variant: str = ""  # a form of hash routing that only a simulator can run

    @property
    def store_policy(self) -> tuple[str, float, bool]:
        return self.eviction, self.local_share, self.second_hit


@dataclass(frozen=True, eq=False)
class Plan:
    placement: Mapping[str, Sequence[str]] = field(default_factory=dict)  # router: names
    routes: Routes = field(default_factory=Routes.from_table)
    # Bandwidth set aside for steered requests, by the direction (from, to) that the Data takes.
    reserved_mbps: Mapping[tuple[str, str], float] = field(default_factory=dict)
    multipliers: Mapping[str, Multiplier] = field(default_factory=dict)
    reaction: Reaction = field(default_factory=Reaction)
    lower_bound_ms: float | None = None  # no plan has a lower mean latency
    gap: float | None = None  # At most this share of the planner's objective is left to gain.
