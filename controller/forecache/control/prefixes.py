"""Routes for the prefixes that programs register.

An Interest goes to the nearest node that has registered its prefix. A multicast prefix has one
tree for all its senders, rooted at a core, as in Core Based Trees (Ballardie et al. 1993).
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

import numpy as np

from forecache.model import Network
from forecache_proto import names
from forecache_proto.limits import MAX_PREFIX_BYTES, MAX_PREFIXES, MAX_STRATEGY_CHOICES

MAX_GROUPS = 256
"""How many prefixes may be multicast. Any further prefix is routed to its nearest member only."""

NextHops = list[tuple[str, ...]]
"""For each node, the neighbours that it sends a prefix's Interests to."""


@dataclass(frozen=True)
class Advertised:
    """The prefixes that the programs on one node have registered, and their strategy choices.

    Prefixes are in their wire form.
    """

    registered: Sequence[bytes] = ()
    multicast: Mapping[bytes, bool] = field(default_factory=dict)  # False chooses best route


@dataclass(frozen=True)
class PrefixTable:
    """The registered prefixes that the whole network routes."""

    members: Mapping[bytes, frozenset[str]] = field(default_factory=dict)
    """For each prefix, the nodes that serve it."""
    groups: frozenset[bytes] = frozenset()
    """The prefixes that are multicast."""
    multicast: Mapping[bytes, bool] = field(default_factory=dict)
    """The NDN forwarding strategy that programs chose: True is multicast, and False best route."""
    held: int = 0
    """How many registrations were refused because an origin on another node holds the prefix."""
    over_limit: int = 0
    """How many registrations were refused because the table was full."""

    def published(self) -> dict[str, str | None]:
        """Return the node that plans treat as each prefix's origin, or None if it is multicast."""
        return {
            names.to_uri(prefix): None if prefix in self.groups else min(nodes)
            for prefix, nodes in self.members.items()
        }

    def single_homed(self) -> dict[bytes, str]:
        """Return each unicast prefix that only one node serves, with that node."""
        alone = (p for p, nodes in self.members.items() if len(nodes) == 1 and p not in self.groups)
        return {prefix: min(self.members[prefix]) for prefix in alone}

    def next_hops(self, working: Sequence[Network]) -> dict[bytes, NextHops]:
        """Return every node's next hops for each prefix.

        `working` lists the networks to route on, in order of preference, as for `wiring.wire`.
        """
        keys = {prefix: (nodes, prefix in self.groups) for prefix, nodes in self.members.items()}
        found = {
            (nodes, is_group): (_multicast_tree if is_group else _toward_nearest_member)(
                working, sorted(working[0].index[node] for node in nodes)
            )
            for nodes, is_group in set(keys.values())
        }
        return {prefix: found[key] for prefix, key in keys.items()}


def admit(network: Network, advertised: Mapping[str, Advertised]) -> PrefixTable:
    """Return the table of the advertised prefixes that the network will route.

    A prefix is left out if it lies under an origin of the network file, or if the table is full.
    """
    members: dict[bytes, set[str]] = defaultdict(set)
    held = over_limit = used_bytes = 0
    for node, prefix in _round_robin({n: each.registered for n, each in advertised.items()}):
        if (origin := network.declared_origin_of(names.to_uri(prefix))) is not None:
            held += network.names[origin] != node
        elif prefix in members or (
            len(members) < MAX_PREFIXES and used_bytes + len(prefix) <= MAX_PREFIX_BYTES
        ):
            used_bytes += len(prefix) * (prefix not in members)
            members[prefix].add(node)
        else:
            over_limit += 1
    multicast = _strategy_choices(network, advertised)
    groups: dict[bytes, set[str]] = {}
    for prefix in dict.fromkeys([*members, *multicast] if multicast else ()):
        ancestors = names.prefixes(prefix)
        is_multicast = next((multicast[each] for each in ancestors if each in multicast), False)
        registered = [members[each] for each in ancestors if each in members]
        # A group includes the nodes that registered any shorter prefix. A unicast prefix that only
        # has a strategy choice is served by the nodes of its longest registered ancestor.
        if registered and is_multicast and len(groups) < MAX_GROUPS:
            groups[prefix] = set().union(*registered)
        elif registered:
            members[prefix] = registered[0]
    routed = {prefix: frozenset(nodes) for prefix, nodes in (members | groups).items()}
    return PrefixTable(routed, frozenset(groups), multicast, held, over_limit)


def _strategy_choices(network: Network, advertised: Mapping[str, Advertised]) -> dict[bytes, bool]:
    """Merge all nodes' strategy choices into one set. Where nodes differ, multicast wins."""
    choices: dict[bytes, bool] = {}
    for node, prefix in _round_robin({n: list(each.multicast) for n, each in advertised.items()}):
        is_free = network.declared_origin_of(names.to_uri(prefix)) is None
        if is_free and (prefix in choices or len(choices) < MAX_STRATEGY_CHOICES):
            choices[prefix] = choices.get(prefix, False) or advertised[node].multicast[prefix]
    return choices


def _round_robin(prefixes: Mapping[str, Sequence[bytes]]) -> Iterator[tuple[str, bytes]]:
    """Yield one prefix from each node in turn, so that no node can crowd out the others."""
    lists = [[(node, prefix) for prefix in own] for node, own in prefixes.items() if own]
    return (pair for turn in zip_longest(*lists) for pair in turn if pair)


def _toward_nearest_member(working: Sequence[Network], members: list[int]) -> NextHops:
    """Return each node's next hop toward its nearest member.

    Each hop brings an Interest nearer to a member, so there can be no loop.
    """
    everyone = np.arange(len(working[0].nodes))
    hop = np.full(len(everyone), -1)
    for network in working:
        nearest = np.array(members)[network.paths.delay_ms[:, members].argmin(axis=1)]
        hop = np.where(hop >= 0, hop, network.paths.next_hop[everyone, nearest])
    return [(working[0].names[step],) if step >= 0 else () for step in hop.tolist()]


def _multicast_tree(working: Sequence[Network], members: list[int]) -> NextHops:
    """Return each node's neighbours on a multicast tree that joins the members.

    Every node sends toward the core, and also down each branch that leads to a member. If the
    network is partitioned, each part has a core of its own.
    """
    joined = (n for n in working if np.isfinite(n.paths.delay_ms[members[0], members]).all())
    network = next(joined, working[-1])
    delay_ms = network.paths.delay_ms
    parent = np.full(len(network.nodes), -1)
    placed = np.zeros(len(network.nodes), dtype=bool)
    while left := [member for member in members if not placed[member]]:
        core = _core(network, left)
        reached = np.isfinite(delay_ms[:, core]) & ~placed
        parent[reached] = network.paths.next_hop[reached, core]
        placed = placed | reached
    hops = [{int(up)} - {-1} for up in parent]
    for node in members:
        while (up := int(parent[node])) >= 0 and node not in hops[up]:
            hops[up].add(node)
            node = up
    return [tuple(network.names[hop] for hop in sorted(each)) for each in hops]


def _core(network: Network, members: list[int]) -> int:
    """Return the root for a multicast tree: the transit node that is nearest to the members."""
    delay_ms = network.paths.delay_ms[members]
    reached = np.isfinite(delay_ms)
    candidates = np.flatnonzero(reached[0] & [node.transit for node in network.nodes])
    if not len(candidates):
        return members[0]
    total_ms = np.where(reached, delay_ms, 0).sum(axis=0)
    return int(min(candidates, key=lambda node: (-reached[:, node].sum(), total_ms[node])))
