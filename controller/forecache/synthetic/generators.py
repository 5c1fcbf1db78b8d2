"""Seeded synthetic networks."""

import math
from collections.abc import Sequence

import networkx as nx
import numpy as np

from forecache.model import Capacity, Link, Network, Node, Role

_SIDE = 10  # the length of a side of the square in `field`


def field(
    users: int, caches: int, cache: Capacity, service_rate_per_s: float = math.inf, seed: int = 1
) -> Network:
    """Return the network of Dehghan et al. 2015, in which users stand at random in a square.

    Each user is linked to the caches within its range, and has a direct path to an origin whose
    service rate is limited. A round trip takes 5 ms on the direct path. A hit takes a time in
    proportion to the cache's distance. A miss takes 25 ms more, but skips the origin's queue.

    If `caches` is 1, the cache stands in the centre, and its range is a round trip of 12.5 ms.
    Otherwise the range is 5.5 ms, and the caches stand at random, or if there are five, like the
    dots on a die.
    """
    random = np.random.default_rng(seed)
    places = random.uniform(0, _SIDE, (users, 2))
    die = np.array([(2, 2), (1, 1), (1, 3), (3, 1), (3, 3)]) * _SIDE / 4
    sites = die[:caches] if caches in (1, 5) else random.uniform(0, _SIDE, (caches, 2))
    ms_per_unit = 12.5 / (_SIDE / 2)
    hit_ms = ms_per_unit * np.linalg.norm(places[:, None] - sites, axis=2)
    nodes = [Node("origin", Role.ORIGIN, Capacity(), "/", service_rate_per_s, transit=False)]
    nodes += (Node(f"cache{c + 1}", cache=cache) for c in range(caches))
    nodes += (Node(f"user{u + 1}", Role.USER, transit=False) for u in range(users))
    links = [Link(f"cache{c + 1}", "origin", 12.5, bypass=True) for c in range(caches)]
    links += (Link(f"user{u + 1}", "origin", 2.5) for u in range(users))
    links += (
        Link(f"user{u + 1}", f"cache{c + 1}", round(float(hit_ms[u, c]) / 2, 6))
        for u, c in np.argwhere(hit_ms <= (12.5 if caches == 1 else 5.5)).tolist()
    )
    return Network(tuple(nodes), tuple(links))


def star(
    delays_ms: Sequence[float],
    cache: Capacity,
    core_cache: Capacity,
    origin_ms: float,
    uplinks_mbps: Sequence[float] | None = None,
) -> Network:
    """Return a core router with the origin behind it, and routers r0, r1, ... around it.

    `delays_ms` and `uplinks_mbps` describe each router's link to the core. Router ri has the user
    ui.
    """
    nodes = [Node("origin", Role.ORIGIN, prefix="/"), Node("core", cache=core_cache)]
    uplinks = [Link("origin", "core", origin_ms)]
    access = []
    for i, delay_ms in enumerate(delays_ms):
        nodes += Node(f"r{i}", cache=cache), Node(f"u{i}", Role.USER)
        mbps = math.inf if uplinks_mbps is None else uplinks_mbps[i]
        uplinks.append(Link("core", f"r{i}", float(delay_ms), mbps))
        access.append(Link(f"r{i}", f"u{i}", 0))
    return Network(tuple(nodes), (*uplinks, *access))


def tree(depth: int, fanout: int, cache: Capacity) -> Network:
    """Return `depth` levels of routers, with the origin above the root and users as leaves."""
    nodes = [Node("origin", Role.ORIGIN, prefix="/")]
    links = list[Link]()
    level = ["origin"]
    for height in range(depth + 1):
        parents = level
        count = fanout**height
        level = [f"r{height}-{i}" if height < depth else f"u{i}" for i in range(count)]
        nodes += (Node(n, cache=cache) if height < depth else Node(n, Role.USER) for n in level)
        links += (Link(parents[i // fanout], n, 2 if height else 34) for i, n in enumerate(level))
    return Network(tuple(nodes), tuple(links))


def scale_free(routers: int, links: int, cache: Capacity, seed: int = 1) -> Network:
    """Return a Barabasi-Albert graph of routers, in which each new router makes `links` links.

    The network has no users or origins.
    """
    graph = nx.barabasi_albert_graph(routers, links, seed)
    nodes = tuple(Node(f"r{router}", cache=cache) for router in graph)
    return Network(nodes, tuple(Link(f"r{a}", f"r{b}", 2) for a, b in graph.edges))
