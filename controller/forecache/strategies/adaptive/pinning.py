"""Planning the pins of `adaptive`.

The `certified` planner places groups of similar objects. This module turns its plan into pins and
routes for the groups' members, and adds the routes that keep those pins in use under hash routing.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from forecache.compute.kernels import kernel
from forecache.dataplane import Pins
from forecache.forecast import Outlook
from forecache.model import Demand, Groups, Names, Network, Plan, Routes
from forecache.model.arrays import Ints, scrambled, stable_order
from forecache.planners.certified import Certified
from forecache.strategies.adaptive.grouping import groups_of
from forecache.strategies.base import pinnable


@dataclass(frozen=True, eq=False)
class PinTask:
    """What pins are to be planned for, and how much effort the planner may spend."""

    network: Network
    outlook: Outlook
    horizon_s: float
    """The time within which a fill has to pay for itself."""
    seconds_left: Callable[[], float]
    dense_rows: int
    """A row of demand is one node's rate for one group. The most popular groups get a row at every
    node, up to this many rows in all. The others get rows only where they were asked for."""
    groups_per_cache: int
    """About how many groups must fit into the smallest cache."""
    most_work: float
    """The limit on the search, in the unit of `Certified.most_work`."""


class PinPlanner:
    """A planner for the pinned share of each cache, which starts each time from its last pins."""

    def __init__(self, planner: Certified) -> None:
        self.planner = planner
        self._room: tuple[Network, float, Network] | None = None

    def plan(self, task: PinTask, share: float) -> "Pinned":
        """Return a plan whose pins take at most this share of each cache."""
        planner = self.planner
        network = task.network
        outlook = task.outlook
        if not share:
            planner.memory = None  # The pins are gone, so a later plan must pay for them again.
            return Pinned.nothing(network, outlook.objects)
        room = self._room_in(network, share)
        pinned_at = _holders(planner, outlook.names)
        # A fill costs the way from its cache to the origin, and one hit saves at most that much.
        # So a new pin can pay only if the object is expected at least once within the horizon.
        may_pay = np.flatnonzero((outlook.rate_per_s * task.horizon_s >= 1) | (pinned_at != 0))
        outlook = outlook.take(may_pay)
        first, group = groups_of(outlook, room, pinned_at[may_pay], task.groups_per_cache)
        demand = outlook.demand(group, first, task.dense_rows)
        demand = demand.select(demand.reachable(network))
        members = replace(
            outlook.objects, node=demand.node, obj=first[demand.obj], rate_per_s=demand.rate_per_s
        )
        planner.seconds_left = task.seconds_left
        planner.horizon_s = task.horizon_s
        planner.most_work = task.most_work
        groups = Groups(demand, members, group)
        return Pinned(network, groups, planner.plan_groups(room, groups))

    def _room_in(self, network: Network, share: float) -> Network:
        """Return the network with that share of each cache. The last one is kept for next time."""
        if not self._room or self._room[0] is not network or self._room[1] != share:
            self._room = network, share, pinnable(network, 1 - share)
        return self._room[2]


@dataclass(frozen=True, eq=False)
class Pinned:
    """A plan for groups of objects, which gives the pins and routes of their members."""

    network: Network
    groups: Groups
    plan: Plan
    """The plan for the groups, each of which goes by the name of its first member."""

    @classmethod
    def nothing(cls, network: Network, members: Demand | None = None) -> "Pinned":
        """Return a plan with no pins."""
        return cls(network, Groups.of_one(members or Demand.from_rows(network, ())), Plan())

    @cached_property
    def pins(self) -> Pins:
        """Every pinned copy of every member."""
        node, group = self._copies
        obj, copy = self.groups.members_of(group)
        return Pins.at(node[copy], obj, self.groups.members)

    @cached_property
    def share(self) -> float:
        """The mean share of a cache that its pins occupy, from 0 to 1."""
        if not len(self.pins.obj):
            return 0.0
        caches = [node.cache for node in self.network.nodes]
        in_bytes = np.array([cache.in_bytes for cache in caches])
        room = np.array([cache.amount for cache in caches])
        used = np.where(in_bytes[self.pins.node], self.pins.size_bytes, 1) / room[self.pins.node]
        return float(used.sum() / max(len(self.network.caches), 1))

    def placement(self) -> dict[str, Names]:
        """Return the names of the objects that each router pins."""
        node = self.pins.node
        names = self.groups.members.names
        index = self.network.index
        order = stable_order(node)
        start = np.searchsorted(node[order], np.arange(len(index) + 1))
        return {
            router: names.take(
                self.pins.obj[order[start[index[router]] : start[index[router] + 1]]]
            )
            for router in self.plan.placement
        }

    def routes(self, homes: tuple[Ints, Ints] | None, knows_homes: bool = True) -> Routes:
        """Return the routes for the groups' members.

        Under hash routing, a request with no route goes to its name's home, even if a pin is
        nearer. So a route to the pin is added wherever the two ways part. `homes` is the table from
        `home_table`, or None without hash routing. nginx hashes names in its own way, so for it
        `knows_homes` is false, and the route is added where the requests enter.
        """
        routes = self._member_routes
        if homes is None or not len(homes[1]) or not len(self.pins.obj):
            return routes
        node, obj, target = self._routes_past_homes(
            homes[0], homes[1] if knows_homes else np.full_like(homes[1], -1)
        )
        return Routes(
            routes.names,
            np.append(routes.node, node),
            np.append(routes.obj, obj),
            np.append(routes.target, target),
            np.append(routes.probability, np.ones(len(obj))),
        )

    @cached_property
    def _copies(self) -> tuple[Ints, Ints]:
        """The router and the group of each pinned copy of a group."""
        copies = Pins.of(self.network, self.groups.demand, self.plan)
        return copies.node, copies.obj

    @cached_property
    def _member_routes(self) -> Routes:
        routes = self.plan.routes
        obj, route = self.groups.members_of(routes.obj)
        columns = routes.node[route], obj, routes.target[route], routes.probability[route]
        return Routes(self.groups.members.names, *columns)

    def _routes_past_homes(self, home_row: Ints, home_table: Ints) -> Ints:
        """Return the routes to add, as three rows: each one's node, object and target."""
        groups = self.groups
        demand = groups.demand
        members = groups.members
        routes = self.plan.routes
        holder, held = self._copies

        def by_group(group: Ints, *columns: Ints) -> tuple[Ints, ...]:
            """Return where each group's entries start, and then the columns sorted by group."""
            order = stable_order(group)
            counts = np.bincount(group, minlength=len(groups.count))
            return np.append(0, np.cumsum(counts)), *(column[order] for column in columns)

        obj = groups.members_of(np.unique(held))[0]
        obj = obj[home_row[members.origin[obj]] >= 0]
        origin = members.origin[obj]
        group = groups.group[obj]
        home = home_table[home_row[origin], members.names.digests[obj] % home_table.shape[1]]
        entries = by_group(demand.obj, demand.node)
        added = np.empty((3, int(np.diff(entries[0])[group].sum())), np.int64)
        count = _add_routes_to_pins(
            self.network.paths.next_hop,
            (obj, group, origin, home),
            entries,
            by_group(held, holder),
            by_group(routes.obj, routes.node, routes.target),
            added,
        )
        return added[:, :count]


def _holders(planner: Certified, names: Names) -> Ints:
    """Return a hash of the routers where the last plan pinned each name, or 0 if none did."""
    if (memory := planner.memory) is None:
        return np.zeros(len(names), np.int64)
    holders = np.zeros(memory.objects + 1, np.int64)
    np.add.at(holders, memory.held, scrambled(memory.holder))
    return holders[memory.find(names)]


@kernel
def _add_routes_to_pins(
    next_hop: Ints,
    objects: tuple[Ints, ...],
    entries: tuple[Ints, ...],
    copies: tuple[Ints, ...],
    routes: tuple[Ints, ...],
    added: Ints,
) -> int:
    """Add a route at each node where the way to an object's home leaves the way to its pin.

    `entries`, `copies` and `routes` are sorted by group, and each begins with the index at which
    every group's part starts. The new routes are written to `added`, and their number is returned.
    """
    obj, group, origin, home = objects
    entry_start, entry = entries
    copy_start, holder = copies
    route_start, route_node, route_target = routes
    goal = np.empty(len(next_hop), np.int64)  # The cache that serves a request from each node.
    count = 0
    for k in range(len(obj)):
        goal[:] = -1
        for route in range(route_start[group[k]], route_start[group[k] + 1]):
            goal[route_node[route]] = route_target[route]
        for copy in range(copy_start[group[k]], copy_start[group[k] + 1]):
            goal[holder[copy]] = holder[copy]
        for row in range(entry_start[group[k]], entry_start[group[k] + 1]):
            here = entry[row]
            fork = -1
            while here >= 0 and goal[here] < 0:
                step = next_hop[here, origin[k]]
                if fork < 0 and (home[k] < 0 or next_hop[here, home[k]] != step):
                    fork = here
                here = step
            if here >= 0 and fork >= 0:
                goal[fork] = goal[here]
                added[0, count] = fork
                added[1, count] = obj[k]
                added[2, count] = goal[here]
                count += 1
    return count
