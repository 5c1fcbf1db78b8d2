"""Seeded synthetic networks."""

import math
from collections.abc import Sequence

import networkx as nx
import numpy as np

from forecache.model import Capacity, Link, Network, Node, Role

_SIDE = 10


def field(
    users: int, caches: int, cache: Capacity, service_rate_per_s: float = math.inf, seed: int = 1
) -> Network:
    """Users in a square, in range of some caches, and each with a direct path to a slow origin.

    Round trips are those of Dehghan et al. 2015: 5 ms direct, a hit in proportion to distance, and
    25 ms more for a miss. One cache stands in the centre and reaches the sides in 12.5 ms. Five
    stand as on a die, and reach as far as 5.5 ms goes. Other numbers stand at random.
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
    """A user u<i> at each common router r<i>, round a core with the origin behind it."""
    nodes = [Node("origin", Role.ORIGIN, prefix="/"), Node("core", cache=core_cache)]
    uplinks, access = [Link("origin", "core", origin_ms)], []
    for i, delay_ms in enumerate(delays_ms):
        nodes += Node(f"r{i}", cache=cache), Node(f"u{i}", Role.USER)
        mbps = math.inf if uplinks_mbps is None else uplinks_mbps[i]
        uplinks.append(Link("core", f"r{i}", float(delay_ms), mbps))
        access.append(Link(f"r{i}", f"u{i}", 0))
    return Network(tuple(nodes), (*uplinks, *access))


def tree(depth: int, fanout: int, cache: Capacity) -> Network:
    """`depth` levels of routers, with the origin above the root and users below the last."""
    nodes, links, level = [Node("origin", Role.ORIGIN, prefix="/")], list[Link](), ["origin"]
    for height in range(depth + 1):
        parents, count = level, fanout**height
        level = [f"r{height}-{i}" if height < depth else f"u{i}" for i in range(count)]
        nodes += (Node(n, cache=cache) if height < depth else Node(n, Role.USER) for n in level)
        links += (Link(parents[i // fanout], n, 2 if height else 34) for i, n in enumerate(level))
    return Network(tuple(nodes), tuple(links))


def scale_free(routers: int, links: int, cache: Capacity, seed: int = 1) -> Network:
    """Barabasi and Albert's graph of routers alone, in which each newcomer makes `links` links."""
    graph = nx.barabasi_albert_graph(routers, links, seed)
    nodes = tuple(Node(f"r{router}", cache=cache) for router in graph)
    return Network(nodes, tuple(Link(f"r{a}", f"r{b}", 2) for a, b in graph.edges))
