"""The wiring of every agent, and the network to plan for, given what is working now."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import product
from typing import NamedTuple

from forecache.control import backups
from forecache.control.draining import without_detours_through
from forecache.control.prefixes import PrefixTable
from forecache.control.wiring import Neighbour, Wiring, wire, wire_by_url, without_transit
from forecache.model import Capacity, Link, Network, Role
from forecache.model.network import MAX_DELAY_MS

Neighbours = Mapping[str, Mapping[str, Neighbour]]
"""For each connected agent, its neighbours by name."""
Links = Collection[frozenset[str]]
"""Some links, each as the names of its two nodes."""


class Rewired(NamedTuple):
    """The network to plan for, and each connected agent's wiring."""

    live: Network
    """The network with only the links and caches that a plan may count on."""
    wirings: dict[str, Wiring]


def by_name(
    network: Network,
    caches: Mapping[str, Capacity],
    neighbours: Neighbours,
    prefixes: PrefixTable,
    down: Links,
    silent: Links,
    drained: Collection[str] = (),
) -> Rewired:
    """Return the live network and the wiring for NDN routers.

    `caches` has the cache of each connected agent. The links that switches report as `down` are
    never used. The links that agents report as `silent` are used only where there is no other way,
    and so are the `drained` routers.
    """
    possible = network.without_links(lambda link: frozenset((link.a, link.b)) in down)
    confirmed = possible.without_links(
        lambda link: not {link.a, link.b} <= caches.keys() or frozenset((link.a, link.b)) in silent
    )
    confirmed = without_detours_through(confirmed, drained)
    trees = backups.for_prefixes(confirmed, network, prefixes.single_homed())
    next_hops = prefixes.next_hops((confirmed, possible))
    wirings = {}
    for name in caches:
        node = network.index[name]
        wirings[name] = replace(
            wire(network, (confirmed, possible), node, neighbours[name]),
            registered={prefix: hops[node] for prefix, hops in next_hops.items()},
            multicast=prefixes.multicast,
            backups=backups.at_node(trees, name),
        )
    live = _with_usable_caches(confirmed, caches).with_published(prefixes.published())
    return Rewired(live, wirings)


def by_url(
    network: Network,
    caches: Mapping[str, Capacity],
    neighbours: Neighbours,
    ends: set[str],
    drained: Collection[str] = (),
) -> Rewired:
    """Return the live network and the wiring for routers that fetch from origins by URL.

    `ends` names the users and origins that run no cache. Requests go round a lost router where
    they can, and otherwise straight to the origin.
    """
    whole = without_transit(network, ends)
    reached = ends | caches.keys()
    working = whole.without_links(lambda link: not {link.a, link.b} <= reached)
    working = without_detours_through(working, drained)
    working = _with_direct_fetches(working, whole, caches.keys())
    wirings = {
        name: wire_by_url(
            whole, working, whole.index[name], {n: e for n, e in known.items() if n not in ends}
        )
        for name, known in neighbours.items()
    }
    return Rewired(_with_usable_caches(working, caches), wirings)


def _with_direct_fetches(working: Network, whole: Network, serving: Collection[str]) -> Network:
    """Return the working network, with links added so that every router reaches every origin.

    An added link stands for a router's direct fetch by URL. Where no path to an origin is left, it
    starts at the last working router on the usual path, so that requests still pass the caches
    before the gap. Transit is turned off at every origin, to keep other traffic off these links.
    """
    origins = whole.with_role(Role.ORIGIN)
    usual_ms = whole.paths.delay_ms
    hops = whole.paths.next_hop

    def cut_off(network: Network) -> list[tuple[int, int]]:
        pairs = product(sorted(whole.index[name] for name in serving), origins)
        return [pair for pair in pairs if usual_ms[pair] < network.paths.delay_ms[pair] == math.inf]

    if not cut_off(working):
        return working
    nodes = tuple(replace(n, transit=False) if n.prefix else n for n in working.nodes)
    working = replace(working, nodes=nodes)
    direct = {}
    for node, origin in cut_off(working):
        if (hop := nodes[hops[node, origin]]).name not in serving or not hop.transit:
            ends = whole.names[node], whole.names[origin]
            direct[frozenset(ends)] = Link(*ends, min(float(usual_ms[node, origin]), MAX_DELAY_MS))
    return replace(working, links=(*working.links, *direct.values()))


def _with_usable_caches(network: Network, real: Mapping[str, Capacity]) -> Network:
    return network.with_caches(
        {n.name: usable_cache(n.cache, real.get(n.name)) for n in network.nodes}
    )


def usable_cache(planned: Capacity, real: Capacity | None) -> Capacity:
    """Return the capacity to plan for at one node.

    It is the capacity in the network file, unless the agent's is smaller or in another unit.
    """
    if real is None or not planned.amount:
        return Capacity()
    if real.in_bytes != planned.in_bytes:
        return real
    return Capacity(min(real.amount, planned.amount), real.in_bytes)
