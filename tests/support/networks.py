"""Small networks and demands."""

import math
from dataclasses import replace

import numpy as np

from forecache.model import Capacity, Demand, Link, Network, Node, Role
from forecache.synthetic import generators


def user(name):
    return Node(name, Role.USER)


def router(name, cache=0):
    return Node(name, Role.ROUTER, Capacity.parse(str(cache)))


def origin(name, prefix="/"):
    return Node(name, Role.ORIGIN, prefix=prefix)


def network(nodes, *links):
    return Network(tuple(nodes), tuple(Link(*link) for link in links))


def star(commons=3, cache=2, core_cache=2, uplink_mbps=math.inf, delays_ms=None, origin_ms=20):
    delays_ms = [2 + i for i in range(commons)] if delays_ms is None else delays_ms
    caches = (Capacity.parse(str(size)) for size in (cache, core_cache))
    return generators.star(delays_ms, *caches, origin_ms, [uplink_mbps] * commons)


def zipf_demand(net, objects, alpha=0.8, rate_per_s=1000):
    popularity = np.arange(1, objects + 1) ** -alpha
    rates = (rate_per_s * popularity / popularity.sum()).tolist()
    users = [net.names[index] for index in net.with_role(Role.USER)]
    return Demand.from_rows(net, ((u, f"/k{k}", r) for u in users for k, r in enumerate(rates)))


def random_instance(seed, routers=8, objects=12, sized=None, scarce=None, congested=False):
    """A connected network with cycles and several origins, and sparse demand with sizes."""
    random = np.random.default_rng(seed)
    sized = random.random() < 0.5 if sized is None else sized
    scarce = random.random() < 0.5 if scarce is None else scarce
    count = int(random.integers(1, routers + 1))
    nodes = [
        router(f"r{i}", f"{random.integers(0, 4000)}B" if sized else random.integers(0, 4))
        for i in range(count)
    ]
    pairs = {(int(random.integers(i)), i) for i in range(1, count)}
    pairs |= {tuple(sorted(map(int, random.integers(count, size=2)))) for _ in range(count // 2)}
    links = [
        (f"r{a}", f"r{b}", random.uniform(1, 9), random.uniform(0.005, 0.1) if scarce else math.inf)
        for a, b in sorted(pairs)
        if a != b
    ]
    origins, users = int(random.integers(1, 4)), int(random.integers(1, 6))
    hosts = [origin(f"o{i}", f"/o{i}") for i in range(origins)]
    hosts += [user(f"u{i}") for i in range(users)]
    for host in hosts:
        delay_ms = random.uniform(5, 40) if host.prefix else random.uniform(0, 2)
        links.append((host.name, f"r{random.integers(count)}", delay_ms))
    net = network(nodes + hosts, *links)
    names = [f"/o{random.integers(origins)}/{k}" for k in range(objects)]
    rows = [
        (f"u{u}", name, random.lognormal())
        for u in range(users)
        for name in names
        if random.random() < 0.7
    ]
    sizes = {name: int(random.integers(200, 2000)) for name in names}
    if congested:  # Each origin is about as quick as it is busy, and some have a way round.
        total = sum(rate for _, _, rate in rows) + 1
        nodes += [
            replace(h, service_rate_per_s=total * random.uniform(0.4, 1.5)) if h.prefix else h
            for h in hosts
        ]
        joined = {link[:2] for link in links}
        spare = [(f"o{i}", f"r{random.integers(count)}") for i in range(origins)]
        links += [
            (*ends, random.uniform(40, 90), math.inf, True) for ends in spare if ends not in joined
        ]
        net = network(nodes, *links)
    return net, Demand.from_rows(net, rows, sizes)
