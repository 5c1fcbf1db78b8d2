"""The pinned part of `adaptive`: a certified plan for groups, made into one for their members."""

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

_FULL = 0.9


@dataclass(frozen=True)
class Terms:
    """What one slot's plans are made under."""

    horizon_s: float  # the time within which a fill has to pay for itself
    seconds_left: Callable[[], float]
    dense_rows: int  # the most pairs of a node and a group that the common profile is spread over
    groups_per_cache: int
    most_work: float  # as Certified has it


@dataclass(frozen=True, eq=False)
class Pinned:
    network: Network
    groups: Groups
    plan: Plan  # It names groups.

    @classmethod
    def nothing(cls, network: Network, members: Demand | None = None) -> "Pinned":
        return cls(network, Groups.of_one(members or Demand.from_rows(network, ())), Plan())

    @classmethod
    def planned(
        cls, planner: Certified, network: Network, share: float, outlook: Outlook, terms: Terms
    ) -> "Pinned":
        """For that share of each cache."""
        if not share:
            return cls.nothing(network, outlook.objects)
        room = pinnable(network, 1 - share)
        pinned_at = _holders(planner, outlook.names)
        if not network.service_rates:
            # A hit saves at most the way from its cache to the origin, and a fill costs that way.
            may_pay = np.flatnonzero((outlook.rate_per_s * terms.horizon_s > 1) | (pinned_at != 0))
            outlook, pinned_at = outlook.take(may_pay), pinned_at[may_pay]
        first, group = groups_of(outlook, room, pinned_at, terms.groups_per_cache)
        demand = outlook.demand(group, first, terms.dense_rows)
        demand = demand.select(demand.reachable(network))
        members = replace(
            outlook.objects, node=demand.node, obj=first[demand.obj], rate_per_s=demand.rate_per_s
        )
        planner.seconds_left, planner.horizon_s = terms.seconds_left, terms.horizon_s
        planner.most_work = terms.most_work
        groups = Groups(demand, members, group)
        return cls(network, groups, planner.plan_groups(room, groups))

    @cached_property
    def pins(self) -> Pins:
        node, group = self._copies
        obj, copy = self.groups.members_of(group)
        return Pins.at(node[copy], obj, self.groups.members)

    @cached_property
    def share(self) -> float:
        """Of the caches, that pins take."""
        caches = [node.cache for node in self.network.nodes]
        in_bytes, room = np.array([(cache.in_bytes, cache.amount) for cache in caches]).T
        used = np.where(in_bytes[self.pins.node], self.pins.size_bytes, 1) / room[self.pins.node]
        return float(used.sum() / max(len(self.network.caches), 1))

    @property
    def leaves_room(self) -> bool:
        """Whether enough is left to react for a detour to a home to be of use."""
        return self.share <= _FULL

    def placement(self) -> dict[str, Names]:
        node, names, index = self.pins.node, self.groups.members.names, self.network.index
        order = stable_order(node)
        start = np.searchsorted(node[order], np.arange(len(index) + 1))
        return {
            router: names.take(
                self.pins.obj[order[start[index[router]] : start[index[router] + 1]]]
            )
            for router in self.plan.placement
        }

    def routes(self, homes: tuple[Ints, Ints] | None, foreseen: bool = True) -> Routes:
        """The plan's, and more wherever a request for a pinned object would be sent to its home.

        If an object's home cannot be foreseen, that is wherever its requests enter.
        """
        routes = self._member_routes
        if homes is None or not len(homes[1]) or not len(self.pins.obj):
            return routes
        node, obj, target = self._shields(
            homes[0], homes[1] if foreseen else np.full_like(homes[1], -1)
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
        """The router and the group of each."""
        copies = Pins.of(self.network, self.groups.demand, self.plan)
        return copies.node, copies.obj

    @cached_property
    def _member_routes(self) -> Routes:
        routes = self.plan.routes
        obj, route = self.groups.members_of(routes.obj)
        columns = routes.node[route], obj, routes.target[route], routes.probability[route]
        return Routes(self.groups.members.names, *columns)

    def _shields(self, home_row: Ints, home_table: Ints) -> Ints:
        groups, routes, (holder, held) = self.groups, self.plan.routes, self._copies
        demand, members = groups.demand, groups.members

        def by_group(group: Ints, *columns: Ints) -> tuple[Ints, ...]:
            order, counts = stable_order(group), np.bincount(group, minlength=len(groups.count))
            return np.append(0, np.cumsum(counts)), *(column[order] for column in columns)

        obj = groups.members_of(np.unique(held))[0]
        obj = obj[home_row[members.origin[obj]] >= 0]
        origin, group = members.origin[obj], groups.group[obj]
        home = home_table[home_row[origin], members.names.digests[obj] % home_table.shape[1]]
        entries = by_group(demand.obj, demand.node)
        added = np.empty((3, int(np.diff(entries[0])[group].sum())), np.int64)
        count = _shield(
            self.network.paths.next_hop,
            (obj, group, origin, home),
            entries,
            by_group(held, holder),
            by_group(routes.obj, routes.node, routes.target),
            added,
        )
        return added[:, :count]


def _holders(planner: Certified, names: Names) -> Ints:
    """[object] A hash of the routers where the last plan pinned it, or 0 for none."""
    if (memory := planner.memory) is None:
        return np.zeros(len(names), np.int64)
    holders = np.zeros(memory.objects + 1, np.int64)
    np.add.at(holders, memory.held, scrambled(memory.holder))
    return holders[memory.find(names)]


@kernel
def _shield(
    next_hop: Ints,
    objects: tuple[Ints, ...],
    entries: tuple[Ints, ...],
    copies: tuple[Ints, ...],
    routes: tuple[Ints, ...],
    added: Ints,
) -> int:
    """Add a route at each node where the way to an object's home leaves the way to its pin."""
    (obj, group, origin, home), (entry_start, entry) = objects, entries
    (copy_start, holder), (route_start, route_node, route_target) = copies, routes
    goal, count = np.empty(len(next_hop), np.int64), 0  # where a request at each node will end
    for k in range(len(obj)):
        goal[:] = -1
        for route in range(route_start[group[k]], route_start[group[k] + 1]):
            goal[route_node[route]] = route_target[route]
        for copy in range(copy_start[group[k]], copy_start[group[k] + 1]):
            goal[holder[copy]] = holder[copy]
        for row in range(entry_start[group[k]], entry_start[group[k] + 1]):
            here, fork = entry[row], -1
            while here >= 0 and goal[here] < 0:
                step = next_hop[here, origin[k]]
                if fork < 0 and (home[k] < 0 or next_hop[here, home[k]] != step):
                    fork = here
                here = step
            if here >= 0 and fork >= 0:
                goal[fork] = goal[here]
                added[0, count], added[1, count], added[2, count] = fork, obj[k], goal[here]
                count += 1
    return count
