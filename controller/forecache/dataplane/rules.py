"""Turns a plan's routes and reaction into the tables that the request loop reads."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from forecache.dataplane import forwarding
from forecache.dataplane.caches import NONE
from forecache.dataplane.forwarding import Rules
from forecache.errors import InputError, unknown
from forecache.model import Names, Network, Reaction, Role, Routes
from forecache.model.arrays import Floats, Ints, stable_order
from forecache_agent.policies.admission import (
    STRATEGIES,
    Edge,
    Everywhere,
    Never,
    Partition,
    Reactive,
)


def strategy_of(reaction: Reaction) -> type[Reactive]:
    """Return the class of a reaction's admission strategy, or raise InputError if it is unknown."""
    if (kind := STRATEGIES.get(reaction.admission)) is None:
        raise InputError(unknown("reactive strategy", reaction.admission, STRATEGIES.names()))
    return kind


def home_table(network: Network, homes: Mapping[str, Sequence[str]]) -> tuple[Ints, Ints]:
    """Return `Reaction.homes` as the two arrays `Rules.home_row` and `Rules.homes`.

    An origin takes the row of the longest prefix that covers its own. All rows are equally long.
    """
    rows = np.full(len(network.nodes), NONE)
    prefixes = list(homes)
    for origin in network.with_role(Role.ORIGIN):
        held = (network.nodes[origin].prefix or "").rstrip("/") + "/"
        covering = [prefix for prefix in prefixes if held.startswith(prefix.rstrip("/") + "/")]
        rows[origin] = prefixes.index(max(covering, key=len)) if covering else NONE
    table = [[network.index[router] for router in routers] for routers in homes.values()]
    return rows, np.array(table, np.int64).reshape(len(table), len(table[0]) if table else 0)


def homes_of(table: tuple[Ints, Ints], origin: Ints, key: Ints) -> Ints:
    """Return the home of each object in a table from `home_table`, or NONE where it has none."""
    home_row, buckets = table
    rows = home_row[origin]
    if not buckets.size:
        return np.full(len(key), NONE)
    return np.where(rows == NONE, NONE, buckets[rows, key % buckets.shape[1]])


def for_reaction(network: Network, reaction: Reaction) -> Rules:
    """Return the rules that carry out a reaction. They have no routes yet."""
    kind = strategy_of(reaction)
    simple: dict[type, int] = {
        Never: forwarding.NEVER,
        Everywhere: forwarding.EVERYWHERE,
        Edge: forwarding.EDGE,
        Partition: forwarding.ASSIGNED,
    }
    admission = simple.get(kind, forwarding.BY_TABLE)
    none = np.zeros(0, np.int64)
    spread = [reaction.spread.get(name, ()) for name in network.names]
    home_row, homes = home_table(network, reaction.homes)
    return Rules(
        routed_key=none,
        route_start=none,
        route_node=none,
        route_target=none,
        route_chance=np.zeros(0),
        home_row=home_row,
        homes=homes,
        spread_start=np.cumsum([0, *map(len, spread)]),
        spread_target=np.array([network.index[to] for each in spread for to, _ in each], np.int64),
        spread_chance=np.array([chance for each in spread for _, chance in each], np.float64),
        admission=forwarding.NEAREST if reaction.nearest else admission,
    )


class RouteTable(NamedTuple):
    """A routing map, sorted for the request loop. `Rules` says what each field holds."""

    routed_key: Ints
    route_start: Ints
    route_node: Ints
    route_target: Ints
    route_chance: Floats

    @classmethod
    def of(cls, routes: Routes) -> "RouteTable":
        used = np.bincount(routes.obj, minlength=len(routes.names)) > 0
        routed_key, rank = np.unique(Names.of(routes.names).digests[used], return_inverse=True)
        rank = rank[(np.cumsum(used) - 1)[routes.obj]]
        order = stable_order(rank * (routes.node.max(initial=0) + 1) + routes.node)
        start = np.append(0, np.cumsum(np.bincount(rank)))
        columns = routes.node[order], routes.target[order], routes.probability[order]
        return cls(routed_key, start, *columns)
