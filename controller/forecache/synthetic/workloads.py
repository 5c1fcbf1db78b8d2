"""Seeded synthetic traces and demand."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy

from forecache.compute.memory import require_memory
from forecache.errors import unknown
from forecache.model import DEFAULT_SIZE_BYTES, Demand, InputError, Names, Network, Role, Trace
from forecache.model.arrays import Floats, Ints, ranges, sum_by

OBJECTS = 2000
ALPHA = 0.9  # the exponent of the Zipf distribution
# The memory that a request and an object take while a workload is made.
_REQUEST_BYTES = 24
_OBJECT_BYTES = 120


def zipf(
    network: Network, requests: int, objects: int = OBJECTS, alpha: float = ALPHA, seed: int = 1
) -> Trace:
    """Return independent requests with Zipf popularity, from users that are chosen uniformly."""
    random = np.random.default_rng(seed)
    users = _users(network)
    return Trace(
        names=_catalogue(network, objects, random)[0],
        size_bytes=np.full(objects, DEFAULT_SIZE_BYTES),
        node=random.choice(users, requests),
        obj=random.choice(objects, requests, p=_popularity(objects, alpha)),
    )


def regional(
    network: Network, requests: int, objects: int = OBJECTS, alpha: float = ALPHA, seed: int = 1
) -> Trace:
    """Return Zipf requests whose popularity differs between four regions.

    The centres of the regions are users that are far apart. Half of a region's requests follow its
    own ranking of the objects, and half follow the global one.
    """
    trace = zipf(network, requests, objects, alpha, seed)
    random = np.random.default_rng([seed, 1])
    users = _users(network)
    delay_ms = network.paths.delay_ms
    centres = [int(random.choice(users))]
    for _ in range(3):
        centres.append(users[delay_ms[np.ix_(users, centres)].min(axis=1).argmax()])
    rankings = np.array([random.permutation(objects) for _ in centres])
    local = rankings[delay_ms[:, centres].argmin(axis=1)[trace.node], trace.obj]
    return replace(trace, obj=np.where(random.random(requests) < 0.5, local, trace.obj))


def drifting(
    network: Network, requests: int, objects: int = OBJECTS, alpha: float = ALPHA, seed: int = 1
) -> Trace:
    """Return Zipf requests in which 1% of the objects swap ranks after every 1,000 requests."""
    trace = zipf(network, requests, objects, alpha, seed)
    random = np.random.default_rng([seed, 2])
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
    """Return requests for objects that are popular only briefly.

    Half of the requests are for new objects, so here `objects` does not set the catalogue's size.
    It sets how long an object stays popular: a repeat comes on average `objects / 10` requests
    after the first request. A higher `alpha` gives more of the repeats to a few objects. The share
    `same_user` of the repeats comes from the user who asked first.
    """
    random = np.random.default_rng(seed)
    users = _users(network)
    count = requests // 2 + 1
    appeal = random.lognormal(0, 2 * alpha, count)
    repeats = random.choice(count, requests - min(count, requests), p=appeal / appeal.sum())
    born = random.uniform(0, requests, count)
    first = random.choice(users, count)
    time = np.append(born, born[repeats] + random.exponential(objects / 10, len(repeats)))
    others = random.choice(users, len(repeats))
    node = np.append(
        first, np.where(random.random(len(repeats)) < same_user, first[repeats], others)
    )
    order = np.argsort(time, kind="stable")[:requests]
    names = _catalogue(network, count, random)[0]
    sizes = np.full(count, DEFAULT_SIZE_BYTES)
    return Trace(names, sizes, node[order], np.append(np.arange(count), repeats)[order])


def flash_crowd(
    network: Network, requests: int, objects: int = OBJECTS, alpha: float = ALPHA, seed: int = 1
) -> Trace:
    """Return Zipf requests with a surge of demand for ten rare objects.

    The surge starts 60% of the way through the trace and ends at 70%. During it, half of the
    requests are for those objects.
    """
    trace = zipf(network, requests, objects, alpha, seed)
    random = np.random.default_rng([seed, 3])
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
    """Return a synthetic trace of `requests` requests from the users of a network.

    `name` is `zipf`, `regional`, `drifting`, `short-lived` or `flash-crowd`. `objects` is the size
    of the catalogue, and `alpha` the exponent of its Zipf popularity. In `short-lived`, they set
    how long objects stay popular and how uneven their popularity is. The same `seed` gives the same
    trace. Raises InputError if the name is unknown, or if no user can reach every origin.
    """
    if name not in TRACES:
        raise InputError(unknown("workload", name, TRACES))
    require_memory(
        _REQUEST_BYTES * requests + _OBJECT_BYTES * objects,
        f"a workload of {requests:,} requests for {objects:,} objects",
        "try fewer --requests or --objects",
    )
    return TRACES[name](network, requests, objects, alpha, seed)


def _users(network: Network) -> list[int]:
    """Return the users that have a path to every origin. Raises InputError if there are none."""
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
    """Return the name of each object, and its origin, which is chosen at random."""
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
    """Return Zipf demand at every user, with each rate scaled by a log-normal factor.

    `spread` is that factor's sigma. `rates` is a count that makes the demand sparse: only about
    that many pairs of user and object then have a rate, and the rarer an object is, the fewer users
    ask for it.
    """
    random = np.random.default_rng(seed)
    users = _users(network)
    names, origin = _catalogue(network, objects, random)
    popularity = _popularity(objects, alpha)
    askers = np.full(objects, len(users))
    if rates is not None and rates < askers.sum():
        scale = scipy.optimize.brentq(
            lambda s: (s * popularity).clip(1, len(users)).sum() - max(rates, objects), 0, 1e18
        )
        askers = (scale * popularity + random.random(objects)).clip(1, len(users)).astype(np.int64)
    # Each object is asked for by a run of consecutive users in a shuffled, circular list.
    first = random.integers(len(users), size=objects)
    place, obj = ranges(first, first + askers)
    rate = 1000 * (popularity * len(users) / askers)[obj] * random.lognormal(0, spread, len(obj))
    node = random.permutation(users)[place % len(users)]
    return Demand(Names(names), np.full(objects, DEFAULT_SIZE_BYTES), origin, node, obj, rate)


def scattered_demand(
    network: Network, objects: int, alpha: float, rate_per_s: float, seed: int = 1
) -> Demand:
    """Return Zipf demand in which each object's rate is split among the users at random."""
    demand = zipf_demand(network, objects, alpha, seed=seed)
    split = np.random.default_rng(seed).exponential(size=len(demand.obj))
    rate = demand.rate_per_s * split / sum_by(demand.obj, split, objects)[demand.obj]
    return replace(demand, rate_per_s=rate * rate_per_s / rate.sum())
