"""What each router caches, and where requests go."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from forecache.model.arrays import Floats, Ints
from forecache.model.network import Network


class Routing(StrEnum):
    """Which caches a planner may use to serve a request."""

    ON_PATH = "on-path"  # only caches on the way to the origin
    ANY = "any"  # a request may be steered to any cache


class Objective(StrEnum):
    """The figure that a planner optimises."""

    LATENCY = "latency"
    HIT_RATE = "hit-rate"
    COST = "cost"  # bytes, times the delay of the links that they cross


@dataclass(frozen=True, eq=False)
class Routes:
    """A routing map: the table that says which requests are steered to which caches.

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
        """Build a map from (node, name, target, probability) rows, with nodes given by name."""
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
        """Build a map from (node, object, target, probability) rows, with all given by number."""
        columns = np.array(table, dtype=np.float64).reshape(-1, 4).T
        node, obj, target = columns[:3].astype(np.int64)
        return cls(names, node, obj, target, columns[3])

    def rows(self, network: Network) -> Iterator[tuple[str, str, str, float]]:
        """Yield each route as (node, name, target, probability), with nodes given by name."""
        columns = self.node, self.obj, self.target, self.probability
        for node, obj, target, probability in zip(*(c.tolist() for c in columns), strict=True):
            yield network.names[node], self.names[obj], network.names[target], probability

    def __len__(self) -> int:
        return len(self.node)


@dataclass(frozen=True)
class Multiplier:
    """Statistics of the Lagrange multipliers for one type of constraint, such as links' capacities.

    Only the multipliers above 0 are counted.
    """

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
    """The rules by which routers cache and forward the objects that a plan does not pin.

    The room that pins leave in a cache is its *reactive part*. It works like an ordinary cache: an
    admission strategy chooses which passing objects to keep, and an eviction policy which to drop.

    The reaction also carries a few settings that apply to every router, such as what to report.
    """

    admission: str = "none"
    """The name of the admission strategy, such as "lcd" for leave copy down."""
    eviction: str = "lru"
    """The name of the eviction policy."""
    share: float = 0.0
    """The largest share of each cache that the reactive part may take, from 0 to 1."""
    homes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The table for hash routing. Each prefix has a list of routers, and the hash of a name picks
    one of them as the object's *home*. A request that neither `Plan.routes` nor `spread` steers is
    sent by way of the home, which keeps a copy.
    """
    spread: Mapping[str, Choices] = field(default_factory=dict)
    """For each entry node, the caches from which a target is drawn at random for each request.

    It applies only where `Plan.routes` has no entry for the node and the object.
    """
    nearest: bool = False
    """Whether every request goes straight to the nearest copy. Only the simulator can do this."""
    report_times: bool = False
    """Whether routers report when in the slot each object was first and last asked for."""
    report_contents: bool = False
    """Whether routers report what their reactive parts hold."""
    local_share: float = 0.0
    """Under hash routing, the share of the reactive part that holds copies for nearby users.

    The rest holds the objects whose home this cache is. With 0, the two kinds share all the room.
    """
    second_hit: bool = False
    """Whether a cache admits an object only the second time that it misses."""
    fill_mbps: float = 0.0
    """The most bandwidth that a router may use to fetch its pins, or 0 for no limit."""
    variant: str = ""
    """A variant of hash routing, such as "multicast", or "" for the usual symmetric form."""

    @property
    def store_policy(self) -> tuple[str, float, bool]:
        """The fields that a cache's policy is built from. A new policy keeps the cached objects."""
        return self.eviction, self.local_share, self.second_hit


@dataclass(frozen=True, eq=False)
class Plan:
    """What every router should cache during a slot, and where it should send requests."""

    placement: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The names of the objects that each router pins."""
    routes: Routes = field(default_factory=Routes.from_table)
    reserved_mbps: Mapping[tuple[str, str], float] = field(default_factory=dict)
    """The bandwidth set aside for steered content, by the direction (from, to) that it travels."""
    multipliers: Mapping[str, Multiplier] = field(default_factory=dict)
    """A summary of each kind of Lagrange multiplier that the planner used, for monitoring."""
    reaction: Reaction = field(default_factory=Reaction)
    lower_bound_ms: float | None = None
    """A mean latency that no plan can beat, if the planner proves one."""
    gap: float | None = None
    """The optimality gap, if known: only this share of the planner's objective is avoidable."""
