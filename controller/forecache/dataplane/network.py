"""A simulated network's routers, which take plans and serve requests."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from forecache.dataplane import (
    belady,
    eviction,
    fills,
    forwarding,
    hash_variants,
    on_path,
    plugin_hooks,
    rules,
)
from forecache.dataplane.caches import GHOST, PINNED, Stores
from forecache.dataplane.callback import Callback
from forecache.dataplane.on_path import PathTable
from forecache.dataplane.rules import RouteTable
from forecache.dataplane.tally import NODE_SUMS, SUMS, PathArrays, Requests, Tally
from forecache.errors import InputError, unknown
from forecache.model import Demand, Names, Network, Plan, Reaction
from forecache.model.arrays import Floats, Ints
from forecache.model.demand import MBIT_PER_BYTE
from forecache.model.node_figures import NodeFigures
from forecache_agent.policies.admission import Reactive
from forecache_agent.policies.eviction import POLICIES
from forecache_agent.policies.eviction.base import USUAL_SAVING_US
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
        routers = np.array([network.position(router) for router in plan.placement], np.int64)
        node = np.repeat(routers, list(map(len, plan.placement.values())))
        return cls.at(node, demand.lookup_all(plan.placement.values()), demand)

    @classmethod
    def at(cls, node: Ints, obj: Ints, demand: Demand) -> "Pins":
        return cls(node, obj, demand.names.digests[obj], demand.origin[obj], demand.size_bytes[obj])


class SimulatedNetwork:
    """The caches of a network, which follow plans, serve requests and add up what those cost.

    With `detailed`, it also tallies each link's load and the spread of delays, and with `by_node`
    what happens at each node.

    Several that model one network, and take turns, may share their `path_tables`.
    """

    def __init__(
        self,
        network: Network,
        seed: int = 1,
        detailed: bool = True,
        path_tables: PathTables | None = None,
        by_node: bool = False,
    ) -> None:
        self._by_node = np.zeros(len(network.nodes) if by_node else 0, NODE_SUMS)
        self.has_fills_waiting = False
        self._seed, self._detailed = seed, detailed
        self._stores, self._credit_bytes = (
            self._new_stores(network, 0.0),
            np.zeros(len(network.nodes)),
        )
        self.future: belady.Future | None = None  # for the oracle's eviction policy
        self._evicting: Callback | None = None
        self._admitting: Callback | None = None
        self.reaction, self._pinned = Reaction(), 0
        self.set_network(network, path_tables)
        self.reset()

    def set_network(self, network: Network, path_tables: PathTables | None = None) -> None:
        """The same nodes, with other links or caches. A plan must follow."""
        self.network, count = network, len(network.nodes)
        self._has_plan = False
        self._path_tables = {} if path_tables is None else path_tables
        self._stores.caches["capacity"][:count] = [node.cache.amount for node in network.nodes]
        waits = np.zeros((count, count) if network.service_rates else (0, 0), bool)
        for origin in network.service_rates:
            waits[:, origin] = network.queues(np.arange(count), np.full(count, origin))
        paths = network.paths
        self._paths = PathArrays(
            next_hop=paths.next_hop,
            delay_ms=paths.delay_ms,
            waits=waits,
            by_distance=network.caches_by_distance,
            path=np.zeros(3 * count, np.int64),
            path_ms=np.zeros(3 * count),
        )
        self._tabulate()

    def _tabulate(self) -> None:
        self._rules = rules.for_reaction(self.network, self.reaction)
        if (kind := rules.strategy_of(self.reaction)) not in self._path_tables:
            self._path_tables[kind] = PathTable(self.network, kind)
        self._path_table, self._variant = self._path_tables[kind], None
        if variant := self.reaction.variant:
            self._variant = hash_variants.Variant.of(
                variant, self.network, self._rules.homes.ravel()
            )

    def reset(self) -> None:
        """Start the totals again."""
        count = len(self.network.nodes) if self._detailed else 0
        delay_ms = self.network.paths.delay_ms
        longest_ms = 4 * delay_ms.max(initial=1, where=np.isfinite(delay_ms)) if count else 1
        self.totals = Tally(
            np.zeros(1, SUMS),
            np.zeros((count, count)),
            np.zeros((count, count)),
            np.zeros(len(self.network.nodes)),
            np.zeros(_BINS if count else 0),
            10 ** float(np.floor(np.log10(_BINS / longest_ms))),
            self._by_node,
        )

    def take_node_figures(self) -> NodeFigures:
        """Return what has happened at each node since this was last called, and what it holds."""
        sums = self._by_node.copy()
        self._by_node[:] = 0
        held = self._stores.caches["held"]
        held = held.reshape(-1, len(sums), held.shape[1]).sum(
            axis=0
        )  # A split cache has two parts.
        return NodeFigures(
            **{name: sums[name] for name in NODE_SUMS.names or ()},
            answered=sums["requests"],
            pinned=held[:, PINNED],
            reactive=held[:, :GHOST].sum(axis=1),
        )

    def follows(self, reaction: Reaction) -> bool:
        """Whether it has carried out a plan with this reaction since its network last changed."""
        return self._has_plan and reaction == self.reaction

    def follow(self, demand: Demand, plan: Plan, slot_seconds: float = math.inf) -> None:
        """Carry out a plan that was made for this demand."""
        pins, routes = Pins.of(self.network, demand, plan), RouteTable.of(plan.routes)
        self.install(pins, routes, plan.reaction, slot_seconds)

    def install(
        self, pins: Pins, routes: RouteTable, reaction: Reaction, slot_seconds: float = math.inf
    ) -> None:
        """If fills are limited, those that do not fit in the slot are left for the next plan."""
        home = rules.homes_of((self._rules.home_row, self._rules.homes), pins.origin, pins.key)
        copies = fills.Copies(pins.node, pins.key, pins.origin, pins.size_bytes, home)
        self._credit_bytes += (reaction.fill_mbps or math.inf) * slot_seconds / MBIT_PER_BYTE
        done = np.empty(len(home), bool)
        fills.fill(self._stores, self._paths, self.totals, copies, self._credit_bytes, done)
        # Only a fill that is under way carries its part of the slot over.
        self._credit_bytes[
            np.bincount(pins.node[~done], minlength=len(self._credit_bytes)) == 0
        ] = 0
        if reaction != self.reaction:
            self._react(reaction)
        self._rules = self._rules._replace(**routes._asdict())
        # The last plan's pins that go make way for new ones.
        self._stores = self._stores.with_spare(int(done.sum()) - self._pinned)
        self._pinned = int(done.sum())
        self._stores.caches["limit"] = np.round(self._stores.caches["capacity"] * reaction.share)
        fills.repin(self._stores, pins.node[done], pins.key[done], pins.size_bytes[done])
        self._has_plan = True
        self.has_fills_waiting = not done.all()
        self._check()

    def serve(
        self, catalogue: Catalogue, node: Ints, obj: Ints, weight: Floats = _UNWEIGHTED
    ) -> None:
        self._catalogue, done = catalogue, 0
        columns = catalogue.names.digests, catalogue.origin, catalogue.size_bytes
        by_table = self._rules.admission == forwarding.BY_TABLE
        while done < len(node):
            self._stores = self._stores.with_spare(2 * len(self._paths.path) + 2)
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
        if self._variant:
            return hash_variants.serve(stores, paths, self._variant, self.totals, requests)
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
        return entries["node"].astype(np.int64) % len(self.network.nodes), entries["key"].copy()

    def _react(self, reaction: Reaction) -> None:
        old, self.reaction, kind = self.reaction, reaction, rules.strategy_of(reaction)
        if reaction.admission != old.admission:
            selective = kind.admits is not Reactive.admits
            self._admitting = plugin_hooks.admitting(kind, self._name_of) if selective else None
        self._tabulate()
        if reaction.store_policy != old.store_policy:
            self._set_eviction(reaction)

    def _name_of(self, key: int) -> str:
        return names.to_uri(names.from_text(self._catalogue.by_key[key]))

    def _new_stores(self, network: Network, local_share: float) -> Stores:
        caches = [node.cache for node in network.nodes] * (2 if local_share else 1)
        amounts, in_bytes = np.array([(cache.amount, cache.in_bytes) for cache in caches]).T
        stores = Stores.empty(amounts, in_bytes, self._seed)
        stores.shared["local_share"] = local_share
        stores.shared["local_offset"] = len(network.nodes) if local_share else 0
        return stores

    def _set_eviction(self, reaction: Reaction) -> None:
        """As in an agent, the new policy meets the objects as they came, and then their hits."""
        name, old = reaction.eviction, self._stores
        if name == belady.NAME and self.future:
            policy = belady.policy(self.future, lambda: int(self._stores.shared["requests"][0]))
        elif (policy := POLICIES.get(name)) is None:  # type: ignore[assignment]
            raise InputError(unknown("eviction", name, POLICIES.names()))
        place, built_in = old.entries["place"], POLICIES.is_built_in(name)
        entries = np.sort(old.entries[(place < GHOST) | (place == PINNED)], order="ticket")
        new = self._new_stores(self.network, reaction.local_share)
        self._stores = new = new.with_spare(len(entries))
        self._evicting = None if built_in else plugin_hooks.evicting(policy, self._seed)
        new.caches["limit"] = np.round(new.caches["capacity"] * reaction.share)
        new.shared["policy"] = eviction.POLICIES.index(name) if built_in else eviction.PYTHON
        new.shared["callback"] = self._evicting.address if self._evicting else 0
        new.shared["second_hit"], new.shared["saving_us"] = reaction.second_hit, USUAL_SAVING_US
        fields = "node", "key", "weight", "hits"
        node, key, weight, hits = (entries[field].astype(np.int64) for field in fields)
        node, is_pin = node % len(self.network.nodes), entries["place"] == PINNED
        fills.repin(new, node[is_pin], key[is_pin], weight[is_pin])
        fills.readmit(new, node[~is_pin], key[~is_pin], weight[~is_pin], hits[~is_pin])

    def _check(self) -> None:
        for hook in (self._evicting, self._admitting):
            if hook:
                hook.check()
