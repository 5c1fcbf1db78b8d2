"""A simulated network's routers, which take plans and serve requests."""

import math
from collections.abc import Callable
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
from forecache.dataplane.caches import GHOSTS, PINNED, Stores
from forecache.dataplane.callback import Callback
from forecache.dataplane.eviction import plugin
from forecache.dataplane.eviction.policy import Policy
from forecache.dataplane.expiry import NO_EXPIRY, Expiry, invalidate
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
"""The tables of one network's paths, by admission strategy."""

_BINS = 1 << 16
"""The number of bins in the histogram of latencies."""
_LOOK_AHEAD = 1 << 15
"""When a path is missing from the table, the paths of this many coming requests are added."""
_UNWEIGHTED = np.zeros(0)


@dataclass(frozen=True, eq=False)
class Catalogue:
    """The name, the origin and the size of each object that some requests refer to by number.

    Caches know an object by the digest of its name, so each batch may have a catalogue of its own.
    """

    names: Names  # [object]
    origin: Ints  # [object]
    size_bytes: Ints  # [object]

    @classmethod
    def of(cls, demand: Demand) -> "Catalogue":
        return cls(demand.names, demand.origin, demand.size_bytes)

    @cached_property
    def by_key(self) -> dict[int, str]:
        """Each object's name, by its digest."""
        return dict(zip(self.names.digests.tolist(), self.names, strict=True))


@dataclass(frozen=True, eq=False)
class Pins:
    """A plan's placement, as arrays with an entry for each copy."""

    node: Ints
    obj: Ints  # the object's number in the demand that the plan was made for
    key: Ints
    origin: Ints
    size_bytes: Ints

    @classmethod
    def of(cls, network: Network, demand: Demand, plan: Plan) -> "Pins":
        """Return the pins of a plan that was made for this demand."""
        routers = np.array([network.position(router) for router in plan.placement], np.int64)
        node = np.repeat(routers, list(map(len, plan.placement.values())))
        return cls.at(node, demand.lookup_all(plan.placement.values()), demand)

    @classmethod
    def at(cls, node: Ints, obj: Ints, demand: Demand) -> "Pins":
        """Return a pin for each pair of a node and an object of the demand."""
        return cls(node, obj, demand.names.digests[obj], demand.origin[obj], demand.size_bytes[obj])


class SimulatedNetwork:
    """The caches of a network, which follow plans, serve requests and add up what those cost.

    Give it a plan with `follow` or `install`, call `serve`, and read `totals`. With `detailed`, the
    totals include each link's load and a histogram of latencies. With `by_node`, they include what
    happens at each node.

    Instances that model the same network may share one `path_tables`, if they do not run at once.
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
        self._has_unmade_fills = False
        self.lifetimes_of: Callable[[Ints], Floats] | None = None
        """A function from objects' keys to their lifetimes, for fills. None if nothing expires."""
        self._seed = seed
        self._detailed = detailed
        self._stores = self._new_stores(network, 0.0)
        eviction.use(self._stores, eviction.POLICIES[Reaction.eviction])
        self._credit_bytes = np.zeros(len(network.nodes))  # what each router may still fill
        self.future: belady.Future | None = None  # The eviction policy `min` needs it.
        self._evicting: Callback | None = None
        self._admitting: Callback | None = None
        self.reaction = Reaction()
        self._pinned = 0
        self.set_network(network, path_tables)
        self.reset()

    def set_network(self, network: Network, path_tables: PathTables | None = None) -> None:
        """Change the links or the cache sizes, but not the nodes. A plan must be installed next."""
        self.network = network
        count = len(network.nodes)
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
            has_content=np.zeros(3 * count, bool),
        )
        self._tabulate()

    def _tabulate(self) -> None:
        """Build the tables that the request loops need for the present network and reaction."""
        self._rules = rules.for_reaction(self.network, self.reaction)
        if (kind := rules.strategy_of(self.reaction)) not in self._path_tables:
            self._path_tables[kind] = PathTable(self.network, kind)
        self._path_table = self._path_tables[kind]
        self._variant = None
        if variant := self.reaction.variant:
            self._variant = hash_variants.Variant.of(
                variant, self.network, self._rules.homes.ravel()
            )

    def reset(self) -> None:
        """Start the totals again from 0. The caches keep their contents."""
        count = len(self.network.nodes) if self._detailed else 0
        delay_ms = self.network.paths.delay_ms
        longest_ms = 4 * delay_ms.max(initial=1, where=np.isfinite(delay_ms)) if count else 1
        self.totals = Tally(
            sums=np.zeros(1, SUMS),
            link_bytes=np.zeros((count, count)),
            unawaited_bytes=np.zeros((count, count)),
            queued=np.zeros(len(self.network.nodes)),
            histogram=np.zeros(_BINS if count else 0),
            bins_per_ms=10 ** float(np.floor(np.log10(_BINS / longest_ms))),
            by_node=self._by_node,
        )

    def take_node_figures(self) -> NodeFigures:
        """Return what has happened at each node since this was last called, and what it holds."""
        sums = self._by_node.copy()
        self._by_node[:] = 0
        by_part = self._stores.caches["held"]  # A split cache has two parts.
        held = by_part.reshape(-1, len(sums), by_part.shape[1]).sum(axis=0)
        return NodeFigures(
            **{name: sums[name] for name in NODE_SUMS.names or ()},
            answered=sums["requests"],
            pinned=held[:, PINNED],
            reactive=held[:, :GHOSTS].sum(axis=1),
        )

    @property
    def has_fills_waiting(self) -> bool:
        """Whether some pin lacks its content, so that the plan should be installed again."""
        return self._has_unmade_fills or bool(self._stores.shared["has_lost_pins"][0])

    def follows(self, reaction: Reaction) -> bool:
        """Return whether a plan with this reaction is in force, on the network as it now is."""
        return self._has_plan and reaction == self.reaction

    def follow(self, demand: Demand, plan: Plan, slot_seconds: float = math.inf) -> None:
        """Carry out a plan that was made for this demand."""
        pins = Pins.of(self.network, demand, plan)
        self.install(pins, RouteTable.of(plan.routes), plan.reaction, slot_seconds)

    def install(
        self, pins: Pins, routes: RouteTable, reaction: Reaction, slot_seconds: float = math.inf
    ) -> None:
        """Carry out a plan: fetch its pins, drop the old ones, and adopt its routes and reaction.

        If the reaction limits the fills' bandwidth, only those that fit in `slot_seconds` are made.
        A pin that a write has emptied is filled again.
        """
        home = rules.homes_of((self._rules.home_row, self._rules.homes), pins.origin, pins.key)
        lifetime_s = (
            self.lifetimes_of(pins.key) if self.lifetimes_of else np.full(len(home), np.inf)
        )
        fresh_until_s = self._stores.shared["now_s"] + lifetime_s
        copies = fills.Copies(
            pins.node, pins.key, pins.origin, pins.size_bytes, home, fresh_until_s
        )
        self._credit_bytes += (reaction.fill_mbps or math.inf) * slot_seconds / MBIT_PER_BYTE
        done = np.empty(len(home), bool)
        fills.fill(self._stores, self._paths, self.totals, copies, self._credit_bytes, done)
        # Credit that is carried over stands for the part of a large fill that has already come.
        is_idle = np.bincount(pins.node[~done], minlength=len(self._credit_bytes)) == 0
        self._credit_bytes[is_idle] = 0
        if reaction != self.reaction:
            self._react(reaction)
        self._rules = self._rules._replace(**routes._asdict())
        # Old pins are dropped first, so free entries are needed only for the increase.
        self._stores = self._stores.with_free_entries(int(done.sum()) - self._pinned)
        self._pinned = int(done.sum())
        self._stores.caches["limit"] = np.round(self._stores.caches["capacity"] * reaction.share)
        self._repin(pins.node[done], pins.key[done], pins.size_bytes[done], fresh_until_s[done])
        self._has_plan = True
        self._has_unmade_fills = not done.all()
        self._stores.shared["has_lost_pins"] = False
        self._check()

    def serve(
        self,
        catalogue: Catalogue,
        node: Ints,
        obj: Ints,
        weight: Floats = _UNWEIGHTED,
        expiry: Expiry = NO_EXPIRY,
    ) -> None:
        """Serve requests in order. Each has the node where it enters, and an object's number.

        `weight` says how many real requests each one stands for in the totals. With `expiry`,
        copies turn stale and some of the requests may be writes.
        """
        self._catalogue = catalogue
        done = 0
        columns = catalogue.names.digests, catalogue.origin, catalogue.size_bytes
        by_table = self._rules.admission == forwarding.BY_TABLE
        is_plain = by_table and not self._rules.steers and not len(expiry.time_s)
        while done < len(node):
            self._stores = self._stores.with_free_entries(2 * len(self._paths.path) + 2)
            requests = Requests(*columns, node[done:], obj[done:], weight[done:])
            done += self._run(is_plain, requests, expiry.after(done))
            self._check()
            if (
                done < len(node)
                and by_table
                and not self._path_table.has(node[done], catalogue.origin[obj[done]])
            ):
                ahead = slice(done, done + _LOOK_AHEAD)
                self._path_table.add(node[ahead], catalogue.origin[obj[ahead]])

    def invalidate(self, keys: Ints) -> None:
        """Remove the objects that have these keys from every cache, as writes to them do."""
        invalidate(self._stores, self._paths, keys)
        self._check()

    def _run(self, is_plain: bool, requests: Requests, expiry: Expiry) -> int:
        """Run the request loop that suits the plan, and return how many requests it served."""
        stores = self._stores
        paths = self._paths
        admits = self._admitting.address if self._admitting else 0
        table = self._path_table.servers._replace(admits=admits)
        if self._variant:
            return hash_variants.serve(stores, paths, self._variant, self.totals, requests, expiry)
        if is_plain:
            return on_path.serve(stores, paths, table, self.totals, requests)
        steers = self._rules.steers
        return forwarding.serve(
            stores, paths, self._rules, steers, table, self.totals, requests, expiry
        )

    def prepare(self) -> None:
        """Compile or load the request loops."""
        none = np.zeros(0, np.int64)
        for is_plain in (False, True):
            self._run(is_plain, Requests(none, none, none, none, none, _UNWEIGHTED), NO_EXPIRY)

    def reactive_contents(self) -> tuple[Ints, Ints]:
        """Return the node and the key of each copy that is not pinned."""
        entries = self._stores.entries
        is_reactive = entries["place"] < GHOSTS
        node = entries["node"][is_reactive].astype(np.int64) % len(self.network.nodes)
        return node, entries["key"][is_reactive]

    def _repin(self, node: Ints, key: Ints, size_bytes: Ints, fresh_until_s: Floats) -> None:
        scratch = np.zeros(len(self._stores.entries), bool)
        fills.repin(self._stores, node, key, size_bytes, fresh_until_s, scratch)

    def _react(self, reaction: Reaction) -> None:
        """Adopt a new reaction, and rebuild only what it changes."""
        kind = rules.strategy_of(reaction)
        old = self.reaction
        self.reaction = reaction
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
        stores = Stores.empty(eviction.LAYOUT, amounts, in_bytes, self._seed)
        stores.shared["local_share"] = local_share
        stores.shared["local_offset"] = len(network.nodes) if local_share else 0
        return stores

    def _set_eviction(self, reaction: Reaction) -> None:
        """Move the caches' contents into new stores, which have the reaction's eviction policy.

        As in an agent, the new policy is given the objects in the order in which they came, and is
        then told of their hits.
        """
        policy = self._find_policy(reaction.eviction)
        old = self._stores.entries
        held = np.flatnonzero((old["place"] < GHOSTS) | (old["place"] == PINNED))
        held = held[np.argsort(old["ticket"][held])]
        new = self._new_stores(self.network, reaction.local_share).with_free_entries(len(held))
        eviction.use(new, policy)
        new.caches["limit"] = np.round(new.caches["capacity"] * reaction.share)
        new.shared["callback"] = self._evicting.address if self._evicting else 0
        new.shared["second_hit"] = reaction.second_hit
        new.shared["saving_us"] = USUAL_SAVING_US
        new.shared["now_s"] = self._stores.shared["now_s"]
        self._stores = new
        node = old["node"][held].astype(np.int64) % len(self.network.nodes)
        key = old["key"][held]
        weight = old["weight"][held]
        hits = old["hits"][held].astype(np.int64)
        is_pin = old["place"][held] == PINNED
        columns = node, key, weight, old["fresh_until_s"][held]
        self._repin(*(column[is_pin] for column in columns))
        fills.readmit(new, *(column[~is_pin] for column in (*columns, hits)))

    def _find_policy(self, name: str) -> Policy:
        """Return the compiled policy of that name, or the one that calls back into a plug-in."""
        if POLICIES.is_built_in(name):
            self._evicting = None
            return eviction.POLICIES[name]
        in_python = POLICIES.get(name)
        if name == belady.NAME and self.future:
            in_python = belady.policy(self.future, lambda: int(self._stores.shared["requests"][0]))
        if in_python is None:
            raise InputError(unknown("eviction", name, POLICIES.names()))
        self._evicting = plugin_hooks.evicting(in_python, self._seed)
        return plugin.POLICY

    def _check(self) -> None:
        """Raise any error that a plug-in raised while compiled code was calling it."""
        for hook in (self._evicting, self._admitting):
            if hook:
                hook.check()
