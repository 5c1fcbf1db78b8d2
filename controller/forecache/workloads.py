"""Seeded synthetic traces."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from forecache.model import DEFAULT_SIZE_BYTES, Demand, InputError, Network, Role, Trace
from forecache.model.arrays import ranges, sum_by


def zipf(
    network: Network, requests: int, objects: int = 2000, alpha: float = 0.9, seed: int = 1
) -> Trace:
    """Every user asks equally often, with the same Zipf taste, for objects spread over origins."""
    random = np.random.default_rng(seed)
    origins = network.with_role(Role.ORIGIN)
    reach = np.isfinite(network.paths.delay_ms[:, origins].sum(axis=1))
    if not (users := [user for user in network.with_role(Role.USER) if reach[user]]):
        raise InputError("no user has a path to every origin, so give a trace")
    prefixes = [
        (network.nodes[o].prefix or "").rstrip("/") for o in random.choice(origins, objects)
    ]
    popularity = np.arange(1, objects + 1) ** -alpha
    return Trace(
        names=tuple(f"{prefix}/object-{rank}" for rank, prefix in enumerate(prefixes, start=1)),
        size_bytes=np.full(objects, DEFAULT_SIZE_BYTES),
        node=random.choice(users, requests),
        obj=random.choice(objects, requests, p=popularity / popularity.sum()),
    )


def zipf_demand(
    network: Network,
    objects: int = 10_000,
    alpha: float = 0.8,
    spread: float = 0.0,
    rates: int | None = None,
    seed: int = 1,
) -> Demand:
    """Zipf rates at every user, each times a log-normal factor whose sigma is `spread`.

    With `rates`, only about that many are above 0: the rarer an object, the fewer users ask for it.
    """
    random, users = np.random.default_rng(seed), np.array(network.with_role(Role.USER))
    origin = random.choice(network.with_role(Role.ORIGIN), objects)
    popularity = np.arange(1, objects + 1) ** -alpha
    askers = np.full(objects, len(users))
    if rates is not None and rates < askers.sum():
        scale = brentq(
            lambda s: (s * popularity).clip(1, len(users)).sum() - max(rates, objects), 0, 1e18
        )
        askers = (scale * popularity + random.random(objects)).clip(1, len(users)).astype(np.int64)
    first = random.integers(len(users), size=objects)
    place, obj = ranges(first, first + askers)
    rate = 100 * (popularity * len(users) / askers)[obj] * random.lognormal(0, spread, len(obj))
    prefixes = {
        o: (network.nodes[o].prefix or "").rstrip("/") for o in network.with_role(Role.ORIGIN)
    }
    names = tuple(f"{prefixes[o]}/object-{rank}" for rank, o in enumerate(origin.tolist(), start=1))
    node = random.permutation(users)[place % len(users)]
    return Demand(names, np.full(objects, DEFAULT_SIZE_BYTES), origin, node, obj, rate)


def scattered_demand(
    network: Network, objects: int, alpha: float, rate_per_s: float, seed: int = 1
) -> Demand:
    """Zipf over the whole network, with each object's requests split among users at random."""
    demand = zipf_demand(network, objects, alpha, seed=seed)
    split = np.random.default_rng(seed).exponential(size=len(demand.obj))
    rate = demand.rate_per_s * split / sum_by(demand.obj, split, objects)[demand.obj]
    return replace(demand, rate_per_s=rate * rate_per_s / rate.sum())
