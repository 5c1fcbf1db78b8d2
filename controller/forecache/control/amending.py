"""Fitting the operators' commands round a plan, whichever strategy made it.

A strategy knows nothing of commands. It plans for the room that manual pins leave, on a network in
which drained routers have no cache. Each router's part of that plan is then amended here. Amending
needs no planner, so a command takes effect at once, even if the plan is older than the command.

Some plans hash names into buckets, and give each bucket a *home*: the router that its requests go
by way of. A drained router's buckets are given other homes.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from forecache.control.directives import LocalReaction, RouterState
from forecache.control.fetches import Fetch
from forecache.control.manual_pins import Copies
from forecache.control.purges import Coverage
from forecache.control.router_tables import PinTable, RoutingMap
from forecache.model import Capacity, Demand, Names, Network, Plan, Reaction, Routes
from forecache.model.arrays import Bools, Ints
from forecache.model.plan import Choices
from forecache_proto import names

States = Mapping[str, RouterState]
"""The state that each node should run."""

_VERSION_MARK = f"/{names.VERSION}="
_STRIDE = 7919
"""A prime, which spreads a drained router's buckets over the other homes."""


@dataclass(frozen=True)
class ManualPins:
    """The manual pins as routers should hold them now."""

    copies: Mapping[str, Copies]
    fetches: Mapping[str, Fetch]
    """How to fetch the objects that consumers have asked for. Routers find out about the others."""
    caches: Mapping[str, Capacity]
    """The size of each router's cache."""
    away: Collection[str] = ()
    """The routers that are disconnected or down, to which no request should be steered."""


def room_for_strategy(network: Network, manual: ManualPins, planned: States) -> Network:
    """Return the network with only the room that manual pins leave in each cache.

    If the strategy's last plan pins the same object in the same cache, that plan already pays for
    the room, and the manual pin takes no more.
    """
    taken = defaultdict[str, int](int)
    for name, copies in manual.copies.items():
        for router in copies.routers:
            if router in network.index and not (router in planned and name in planned[router].pins):
                taken[router] += manual.caches[router].weight(copies.size_bytes)
    caches = {router: network.nodes[network.index[router]].cache for router in taken}
    left = {
        r: replace(cache, amount=max(cache.amount - taken[r], 0)) for r, cache in caches.items()
    }
    return network.with_caches(left) if left else network


def without_purged(states: States, purged: Coverage) -> States:
    """Return the states without the pins of purged objects, or `states` itself if it has none."""
    changed = {}
    for node, state in states.items() if purged else ():
        pins = PinTable.of(state.pins)
        fetches = state.fetches
        full_names = (name + fetches[name].version if name in fetches else name for name in pins)
        is_kept = np.array([name not in purged for name in full_names], bool)
        if not is_kept.all():
            changed[node] = _with_pins(state, pins.select(is_kept))
    return {**states, **changed} if changed else states


def without_drained(states: States, drained: Collection[str]) -> States:
    """Return the states with no pin on a drained router, and no route or home that leads to one."""
    if not drained:
        return states
    rehomed: dict[int, Reaction] = {}  # All nodes share one reaction, which is slow to compare.

    def amended(local: LocalReaction) -> LocalReaction:
        if id(local.shared) not in rehomed:
            rehomed[id(local.shared)] = _rehomed(local.shared, drained)
        spread = _choices_without(local.spread, drained)
        return replace(local, shared=rehomed[id(local.shared)], spread=spread)

    return {
        node: replace(
            _with_pins(state, PinTable.of({})) if node in drained else state,
            routes=_routes_without(RoutingMap.of(state.routes), drained),
            reaction=amended(state.reaction),
        )
        for node, state in states.items()
    }


def _rehomed(reaction: Reaction, drained: Collection[str]) -> Reaction:
    """Give the buckets of drained routers to other homes, and leave all other buckets in place."""
    homes = {}
    for prefix, buckets in reaction.homes.items():
        if others := [router for router in buckets if router not in drained]:
            homes[prefix] = tuple(
                others[bucket * _STRIDE % len(others)] if router in drained else router
                for bucket, router in enumerate(buckets)
            )
    return replace(reaction, homes=homes)


def _choices_without(choices: Choices, drained: Collection[str]) -> Choices:
    return tuple((target, chance) for target, chance in choices if target not in drained)


def _routes_without(routes: RoutingMap, drained: Collection[str]) -> RoutingMap:
    options = [_choices_without(choices, drained) for choices in routes.options]
    has_choices = np.array([bool(choices) for choices in options], bool)
    return replace(routes, options=options).select(has_choices[routes.code])


def _with_pins(state: RouterState, pins: PinTable) -> RouterState:
    """Return a state with only some of its pins, and with the fetches of only those."""
    fetches = {name: state.fetches[name] for name in pins if name in state.fetches}
    return replace(state, pins=pins, fetches=fetches)


def with_manual_pins(states: States, network: Network, manual: ManualPins) -> States:
    """Return the states with the manual pins added, and with routes that lead to them.

    Manual pins come first in each cache, and the strategy's pins keep what room is left. Every node
    steers its requests for such an object to the nearest router that pins it, whether by hand or by
    the strategy's choice, and even if the origin is nearer. So the origin gets no more requests.
    """
    if not manual.copies:
        return states
    objects = Names.of_uris(manual.copies)
    size_bytes = np.array([copies.size_bytes for copies in manual.copies.values()], np.int64)
    is_manual = np.zeros((len(objects), len(network.nodes)), bool)
    for obj, copies in enumerate(manual.copies.values()):
        is_manual[obj, [network.index[router] for router in copies.pinned_at]] = True
    is_held = np.zeros_like(is_manual)
    amended = dict(states)
    nodes = {node: network.index[node] for node in states if node in network.index}
    for node, place in nodes.items():
        if len(own := np.flatnonzero(is_manual[:, place])):
            cache = manual.caches[node]
            added = PinTable(objects.take(own), size_bytes[own] * cache.in_bytes)
            amended[node] = _with_pins_first(node, states[node], added, manual)
        if node not in manual.away:
            is_held[:, place] = PinTable.of(amended[node].pins).names.find(objects) >= 0
    target = _nearest_holders(network, is_held)
    options = [((router, 1.0),) for router in network.names]
    for node, place in nodes.items():
        routes = RoutingMap.of(states[node].routes)
        routes = routes.select(objects.find(routes.names) < 0)
        steered = np.flatnonzero((target[:, place] >= 0) & (target[:, place] != place))
        routes = RoutingMap(
            routes.names.followed_by(objects.take(steered)),
            np.append(routes.code + len(options), target[steered, place]),
            [*options, *routes.options],
        )
        amended[node] = replace(amended[node], routes=routes)
    return amended


def _with_pins_first(
    router: str, state: RouterState, added: PinTable, manual: ManualPins
) -> RouterState:
    """Return a router's state with manual pins, and as many of its planned pins as still fit."""
    cache = manual.caches[router]
    planned = PinTable.of(state.pins)
    planned = planned.select(added.names.find(planned.names) < 0)
    pins = PinTable(added.names.followed_by(planned.names), np.append(added.code, planned.code))
    weight = pins.code.clip(1) if cache.in_bytes else np.ones(len(pins), np.int64)
    state = _with_pins(state, pins.select(np.cumsum(weight) <= cache.amount))
    fetches = dict(state.fetches)
    sources = dict(state.sources)
    for name in added:
        if fetch := manual.fetches.get(name) or fetches.get(name) or _fetch_of_version(name):
            fetches[name] = fetch
        if source := next((each for each in manual.copies[name].sources if each != router), None):
            sources[name] = source
    return replace(state, fetches=fetches, sources=sources)


def _fetch_of_version(name: str) -> Fetch | None:
    """Return how to fetch an unseen object whose name has a version, or None for another name.

    An agent discovers an object only from a name without a version. Given a version, it is told to
    fetch segment 0, and learns from that packet how many more there are.
    """
    return Fetch(last_segment=0) if _VERSION_MARK in name else None


def _nearest_holders(network: Network, is_held: Bools) -> Ints:
    """Return each node's nearest holder of each object, or -1. Both arrays are [object, node]."""
    nearest: dict[bytes, Ints] = {}  # Many objects have the same holders.
    target = np.full(is_held.shape, -1)
    for obj, row in enumerate(is_held):
        if (key := row.tobytes()) not in nearest and len(holders := np.flatnonzero(row)):
            delay_ms = network.paths.delay_ms[:, holders]
            is_reached = np.isfinite(delay_ms).any(axis=1)
            nearest[key] = np.where(is_reached, holders[delay_ms.argmin(axis=1)], -1)
        target[obj] = nearest.get(key, -1)
    return target


def as_plan(states: States, network: Network, demand: Demand) -> Plan:
    """Return the part of some states that concerns a demand's objects, for the evaluator."""
    placement = {}
    rows = []
    for node in states.keys() & network.index.keys():
        placement[node] = PinTable.of(states[node].pins).names
        routes = RoutingMap.of(states[node].routes)
        for name, choices in routes.select(demand.lookup(routes.names) >= 0).items():
            rows += [(node, name, to, chance) for to, chance in choices if to in network.index]
    return Plan(placement, Routes.from_rows(network, rows))
