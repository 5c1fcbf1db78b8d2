"""A simulated network's routers, which take plans and serve requests."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from forecache.dataplane import eviction, forwarding, on_path, plugin_hooks, rules
from forecache.dataplane.caches import FREE, GHOST, PINNED, Stores
from forecache.dataplane.callback import Callback
from forecache.dataplane.on_path import PathTable
from forecache.dataplane.rules import RouteTable
from forecache.dataplane.tally import SUMS, PathArrays, Requests, Tally
from forecache.errors import InputError, unknown
from forecache.model import Demand, Names, Network, Plan, Reaction
from forecache.model.arrays import Floats, Ints
from forecache_agent.policies.admission import Reactive
from forecache_agent.policies.eviction import POLICIES
from forecache_proto import names

PathTables = dict[type[Reactive], PathTable]

_BINS = 1 << 16
_LOOK_AHEAD = 1 << 15  # the requests whose paths are added together
_UNWEIGHTED = np.zeros(0)


@dataclass(frozen=True, eq=False)
class Catalogue:
    """Stores know an object by the digest of its name, and so need no catalogue of their own."""

    names: Names  # [object]
    origin: Ints
    size_bytes: Ints

    @classmethod
    def of(cls, demand: Demand) -> "Catalogue":
        return cls(demand.names, demand.origin, demand.size_bytes)

    @cached_property
    def by_key(self) -> dict[int, str]:
        return dict(zip(self.names.digests.tolist(), self.names, strict=True))


@dataclass(frozen=True, eq=False)
class Pins:
    """A plan's placement, as arrays with an entry for each copy."""

    node: Ints
    obj: Ints  # in the demand that the plan was made for
    key: Ints
    origin: Ints
    size_bytes: Ints

    @classmethod
    def of(cls, network: Network, demand: Demand, plan: Plan) -> "Pins":
        held = [demand.lookup(names) for names in plan.placement.values()]
        routers = np.array([network.position(router) for router in plan.placement], np.int64)
        node = np.repeat(routers, list(map(len, held)))
        return cls.at(node, np.concatenate([np.zeros(0, np.int64), *held]), demand)

    @classmethod
    def at(cls, node: Ints, obj: Ints, demand: Demand) -> "Pins":
        return cls(node, obj, demand.names.digests[obj], demand.origin[obj], demand.size_bytes[obj])


class SimulatedNetwork:
    """With `detailed`, it also tallies each link's load and the spread of delays.

    Several that model one network, and take turns, may share their `path_tables`.
    """

    def __init__(
        self,
        network: Network,
        seed: int = 1,
        detailed: bool = True,
        path_tables: PathTables | None = None,
    ) -> None:
        self._seed, self._detailed = seed, detailed
        caches = [node.cache for node in network.nodes]
        self._stores = Stores.empty(
            np.array([c.amount for c in caches]), np.array([c.in_bytes for c in caches]), seed
        )
        self._evicting: Callback | None = None
        self._admitting: Callback | None = None
        self.reaction, self._pinned = Reaction(), 0
        self.set_network(network, path_tables)
        self.reset()

    def set_network(self, network: Network, path_tables: PathTables | None = None) -> None:
        """The same nodes, with other links or caches. A plan must follow."""
        self.network, count = network, len(network.nodes)
        self._path_tables = {} if path_tables is None else path_tables
        self._stores.caches["capacity"] = [node.cache.amount for node in network.nodes]
        waits = np.zeros((count, count) if network.service_rates else (0, 0), bool)
        for origin in network.service_rates:
            waits[:, origin] = network.queues(np.arange(count), np.full(count, origin))
        paths = network.paths
        self._paths = PathArrays(
            paths.next_hop, paths.delay_ms, waits, np.zeros(3 * count, np.int64)
        )
        self._tabulate()

    def _tabulate(self) -> None:
        self._rules = rules.for_reaction(self.network, self.reaction)
        if (kind := rules.strategy_of(self.reaction)) not in self._path_tables:
            self._path_tables[kind] = PathTable(self.network, kind)
        self._path_table = self._path_tables[kind]

    def reset(self) -> None:
        """Start the totals again."""
        count = len(self.network.nodes) if self._detailed else 0
        delay_ms = self.network.paths.delay_ms
        longest_ms = 4 * delay_ms.max(initial=1, where=np.isfinite(delay_ms)) if count else 1
        self.totals = Tally(
            np.zeros(1, SUMS),
            np.zeros((count, count)),
            np.zeros(len(self.network.nodes)),
            np.zeros(_BINS if count else 0),
            10 ** float(np.floor(np.log10(_BINS / longest_ms))),
        )

    def follow(self, demand: Demand, plan: Plan) -> None:
        """Carry out a plan that was made for this demand."""
        routes = RouteTable.of(plan.routes)
        self.install(Pins.of(self.network, demand, plan), routes, plan.reaction)

    def install(self, pins: Pins, routes: RouteTable, reaction: Reaction) -> None:
        if reaction != self.reaction:
            self._react(reaction)
        self._rules = self._rules._replace(**routes._asdict())
        # The last plan's pins that go make way for new ones.
        self._stores = self._stores.with_spare(len(pins.node) - self._pinned)
        self._pinned = len(pins.node)
        self._stores.caches["limit"] = np.round(self._stores.caches["capacity"] * reaction.share)
        columns = pins.node, pins.key, pins.origin, pins.size_bytes
        forwarding.repin(self._stores, self._paths, self.totals, *columns)
        self._check()

    def serve(
        self, catalogue: Catalogue, node: Ints, obj: Ints, weight: Floats = _UNWEIGHTED
    ) -> None:
        self._catalogue, done = catalogue, 0
        columns = catalogue.names.digests, catalogue.origin, catalogue.size_bytes
        by_table = self._rules.admission == forwarding.BY_TABLE
        while done < len(node):
            self._stores = self._stores.with_spare(2 * len(self._paths.path))
            requests = Requests(*columns, node[done:], obj[done:], weight[done:])
            done += self._run(by_table and not self._rules.steers, requests)
            self._check()
            if (
                done < len(node)
                and by_table
                and not self._path_table.has(node[done], catalogue.origin[obj[done]])
            ):
                ahead = slice(done, done + _LOOK_AHEAD)
                self._path_table.add(node[ahead], catalogue.origin[obj[ahead]])

    def _run(self, unsteered: bool, requests: Requests) -> int:
        admits = self._admitting.address if self._admitting else 0
        stores, paths, table = (
            self._stores,
            self._paths,
            self._path_table.servers._replace(admits=admits),
        )
        if unsteered:
            return on_path.serve(stores, paths, table, self.totals, requests)
        steers = self._rules.steers
        return forwarding.serve(stores, paths, self._rules, steers, table, self.totals, requests)

    def prepare(self) -> None:
        """Compile or load the request loops."""
        none = np.zeros(0, np.int64)
        for unsteered in (False, True):
            self._run(unsteered, Requests(none, none, none, none, none, _UNWEIGHTED))

    def reactive_contents(self) -> tuple[Ints, Ints]:
        """The node and the key of each copy that is not pinned."""
        entries = self._stores.entries[self._stores.entries["place"] < GHOST]
        return entries["node"].astype(np.int64), entries["key"].copy()

    def _react(self, reaction: Reaction) -> None:
        old, self.reaction, kind = self.reaction, reaction, rules.strategy_of(reaction)
        if reaction.admission != old.admission:
            selective = kind.admits is not Reactive.admits
            self._admitting = plugin_hooks.admitting(kind, self._name_of) if selective else None
        self._tabulate()
        if reaction.eviction != old.eviction:
            self._set_eviction(reaction.eviction)

    def _name_of(self, key: int) -> str:
        return names.to_uri(names.from_text(self._catalogue.by_key[key]))

    def _set_eviction(self, name: str) -> None:
        """As in an agent, the new policy meets the objects in the order in which they came."""
        if (policy := POLICIES.get(name)) is None:
            raise InputError(unknown("eviction", name, POLICIES.names()))
        old, built_in = self._stores, name in eviction.POLICIES
        entries = np.sort(old.entries[old.entries["place"] < FREE], order="ticket")
        new = Stores.empty(old.caches["capacity"], old.caches["in_bytes"], self._seed)
        self._stores = new = new.with_spare(len(entries))
        self._evicting = None if built_in else plugin_hooks.evicting(policy, self._seed)
        new.caches["limit"] = old.caches["limit"]
        new.shared["policy"] = eviction.POLICIES.index(name) if built_in else eviction.PYTHON
        new.shared["callback"] = self._evicting.address if self._evicting else 0
        (node, key, size), (pin_node, pin_key, pin_size) = (
            [entries[field][which].astype(np.int64) for field in ("node", "key", "weight")]
            for which in (entries["place"] < GHOST, entries["place"] == PINNED)
        )
        unseen = self.totals._replace(sums=np.zeros(1, SUMS))
        forwarding.repin(new, self._paths, unseen, pin_node, pin_key, pin_node, pin_size)
        forwarding.readmit(new, node, key, size)

    def _check(self) -> None:
        for hook in (self._evicting, self._admitting):
            if hook:
                hook.check()
