"""Seeded synthetic traces and demand."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy

from forecache.compute.memory import require_memory
from forecache.errors import unknown
from forecache.model import DEFAULT_SIZE_BYTES, Demand, InputError, Names, Network, Role, Trace
from forecache.model.arrays import Floats, Ints, ranges, sum_by

OBJECTS, ALPHA = 2000, 0.9
_REQUEST_BYTES, _OBJECT_BYTES = 24, 120  # of memory, while a workload is made


def zipf(
    network: Network, requests: int, objects: int = OBJECTS, alpha: float = ALPHA, seed: int = 1
) -> Trace:
    """Every user asks equally often, with the same Zipf taste, for objects spread over origins."""
    random, users = np.random.default_rng(seed), _users(network)
    return Trace(
        names=_catalogue(network, objects, random)[0],
        size_bytes=np.full(objects, DEFAULT_SIZE_BYTES),
        node=random.choice(users, requests),
        obj=random.choice(objects, requests, p=_popularity(objects, alpha)),
    )


def regional(
    network: Network, requests: int, objects: int = OBJECTS, alpha: float = ALPHA, seed: int = 1
) -> Trace:
    """Four regions, round users far apart. Half of a region's requests follow its own ranking."""
    trace, random = zipf(network, requests, objects, alpha, seed), np.random.default_rng([seed, 1])
    users, delay_ms = _users(network), network.paths.delay_ms
    centres = [int(random.choice(users))]
    for _ in range(3):
        centres.append(users[delay_ms[np.ix_(users, centres)].min(axis=1).argmax()])
    rankings = np.array([random.permutation(objects) for _ in centres])
    local = rankings[delay_ms[:, centres].argmin(axis=1)[trace.node], trace.obj]
    return replace(trace, obj=np.where(random.random(requests) < 0.5, local, trace.obj))


def drifting(
    network: Network, requests: int, objects: int = OBJECTS, alpha: float = ALPHA, seed: int = 1
) -> Trace:
    """Every 1,000 requests, 1% of the objects swap their ranks at random."""
    trace, random = zipf(network, requests, objects, alpha, seed), np.random.default_rng([seed, 2])
    ranking = np.arange(objects)
    for start in range(0, requests, 1000):
        trace.obj[start : start + 1000] = ranking[trace.obj[start : start + 1000]]
        moved = random.choice(objects, min(max(objects // 100, 2), objects), replace=False)
        ranking[moved] = ranking[np.roll(moved, 1)]
    return trace


def short_lived(
    network: Network,
    requests: int,
    objects: int = OBJECTS,
    alpha: float = ALPHA,
    seed: int = 1,
    same_user: float = 0.5,
) -> Trace:
    """Half of the requests are for new objects, and the rest come in a burst after each.

    A burst lasts about a tenth of `objects` requests. A higher `alpha` puts more of the repeats in
    a few large bursts. A share of them, `same_user`, comes from the user who asked first.
    """
    random, users, count = np.random.default_rng(seed), _users(network), requests // 2 + 1
    appeal = random.lognormal(0, 2 * alpha, count)
    repeats = random.choice(count, requests - min(count, requests), p=appeal / appeal.sum())
    born, first = random.uniform(0, requests, count), random.choice(users, count)
    time = np.append(born, born[repeats] + random.exponential(objects / 10, len(repeats)))
    others = random.choice(users, len(repeats))
    node = np.append(
        first, np.where(random.random(len(repeats)) < same_user, first[repeats], others)
    )
    order = np.argsort(time, kind="stable")[:requests]
    names, sizes = _catalogue(network, count, random)[0], np.full(count, DEFAULT_SIZE_BYTES)
    return Trace(names, sizes, node[order], np.append(np.arange(count), repeats)[order])


def flash_crowd(
    network: Network, requests: int, objects: int = OBJECTS, alpha: float = ALPHA, seed: int = 1
) -> Trace:
    """Zipf, but in the seventh tenth of the trace half of all requests are for ten rare objects."""
    trace, random = zipf(network, requests, objects, alpha, seed), np.random.default_rng([seed, 3])
    crowd = np.arange(requests * 6 // 10, requests * 7 // 10)
    crowd = crowd[random.random(len(crowd)) < 0.5]
    trace.obj[crowd] = random.integers(max(objects - 10, 0), objects, len(crowd))
    return trace


TRACES: dict[str, Callable[[Network, int, int, float, int], Trace]] = {
    "zipf": zipf,
    "regional": regional,
    "drifting": drifting,
    "short-lived": short_lived,
    "flash-crowd": flash_crowd,
}


def generate(
    name: str,
    network: Network,
    requests: int,
    objects: int = OBJECTS,
    alpha: float = ALPHA,
    seed: int = 1,
) -> Trace:
    if name not in TRACES:
        raise InputError(unknown("workload", name, TRACES))
    require_memory(
        _REQUEST_BYTES * requests + _OBJECT_BYTES * objects,
        f"a workload of {requests:,} requests for {objects:,} objects",
        "try fewer --requests or --objects",
    )
    return TRACES[name](network, requests, objects, alpha, seed)


def _users(network: Network) -> list[int]:
    reach = np.isfinite(network.paths.delay_ms[:, network.with_role(Role.ORIGIN)].sum(axis=1))
    if not (users := [user for user in network.with_role(Role.USER) if reach[user]]):
        raise InputError("no user has a path to every origin, so give a trace")
    return users


def _popularity(objects: int, alpha: float) -> Floats:
    weight = np.arange(1, objects + 1, dtype=np.float64) ** -alpha
    return weight / float(weight.sum())


def _catalogue(
    network: Network, objects: int, random: np.random.Generator
) -> tuple[tuple[str, ...], Ints]:
    """The objects' names and origins."""
    prefixes = {
        o: (network.nodes[o].prefix or "").rstrip("/") for o in network.with_role(Role.ORIGIN)
    }
    origin = random.choice(list(prefixes), objects)
    return tuple(f"{prefixes[o]}/object-{k}" for k, o in enumerate(origin.tolist(), 1)), origin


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
    random, users = np.random.default_rng(seed), _users(network)
    names, origin = _catalogue(network, objects, random)
    popularity = _popularity(objects, alpha)
    askers = np.full(objects, len(users))
    if rates is not None and rates < askers.sum():
        scale = scipy.optimize.brentq(
            lambda s: (s * popularity).clip(1, len(users)).sum() - max(rates, objects), 0, 1e18
        )
        askers = (scale * popularity + random.random(objects)).clip(1, len(users)).astype(np.int64)
    first = random.integers(len(users), size=objects)
    place, obj = ranges(first, first + askers)
    rate = 1000 * (popularity * len(users) / askers)[obj] * random.lognormal(0, spread, len(obj))
    node = random.permutation(users)[place % len(users)]
    return Demand(Names(names), np.full(objects, DEFAULT_SIZE_BYTES), origin, node, obj, rate)


def scattered_demand(
    network: Network, objects: int, alpha: float, rate_per_s: float, seed: int = 1
) -> Demand:
    """Zipf over the whole network, with each object's requests split among users at random."""
    demand = zipf_demand(network, objects, alpha, seed=seed)
    split = np.random.default_rng(seed).exponential(size=len(demand.obj))
    rate = demand.rate_per_s * split / sum_by(demand.obj, split, objects)[demand.obj]
    return replace(demand, rate_per_s=rate * rate_per_s / rate.sum())
