"""The simulator's expiry and invalidation, against a chain of real nginx."""

import asyncio
import time

import numpy as np
import pytest

from forecache.model import Capacity, Trace, Writes
from forecache.simulator import simulate
from forecache_agent.nginx.abilities import PURGE_MEMORY_S
from tests.support.commands import eventually
from tests.support.http import line

OBJECTS = 40
REQUESTS = 500
GAP_S = 0.01


async def test_revalidation_is_a_hit_only_if_a_cache_answers_it(pair, origin):
    near, far = pair
    origin.set_file("/a", b"content", Cache_Control="max-age=60", Age="60")
    await near.get("/a")
    origin.set_file("/a", b"content", Cache_Control="max-age=60")
    assert [(await node.get("/a")).source for node in (far, far, near)] == [
        "origin",
        "cache",
        "cache",
    ]
    counters = (await far.report()).counters
    assert (counters.hits, counters.misses, origin.sent_bytes) == (1, 1, 7)
    assert counters.latency_us == 20_000


async def test_simulator_predicts_the_hit_rate_under_short_lifetimes_and_writes(bench, origin):
    random = np.random.default_rng(1)
    names = tuple(f"/{obj}" for obj in range(OBJECTS))
    lifetime_s = np.resize([1, 2, 3600], OBJECTS)
    for name, seconds in zip(names, lifetime_s, strict=True):
        origin.set_file(name, b"content", Cache_Control=f"max-age={seconds}")
    nodes = await bench.chain(origin.url, 2, cache=Capacity(OBJECTS))
    popularity = 1 / np.arange(1, OBJECTS + 1) ** 0.7
    obj = random.choice(OBJECTS, REQUESTS, p=popularity / popularity.sum())
    entry = random.integers(0, 2, REQUESTS)
    written = np.arange(25, REQUESTS, 25)  # The object of the request before each is written.

    async def write(url):
        await nodes[0].get(url, "PUT")
        far = nodes[1].router.cache
        await eventually(lambda: not any(map(far.folder.read, far.names_of(url.encode()))))

    times = []
    hits = 0
    for request in range(REQUESTS):
        await asyncio.sleep(GAP_S)  # This paces the trace, so that lifetimes pass during it.
        if request in written:
            await write(names[obj[request - 1]])
        times.append(int(time.time()))  # HTTP counts in whole seconds.
        hits += (await nodes[entry[request]].get(names[obj[request]])).source != "origin"

    none = np.zeros(len(written), int)
    writes = Writes(written, none, obj[written - 1], none.astype(bool), np.full(len(none), np.nan))
    columns = names, np.full(OBJECTS, 7), entry + 1, obj
    trace = Trace(*columns, np.array(times, float), lifetime_s[obj].astype(float), writes)
    net = line(cache=Capacity(OBJECTS))
    predicted = simulate(net, trace, "lce", isolation_s=PURGE_MEMORY_S)
    assert predicted.hit_rate == pytest.approx(hits / REQUESTS, abs=0.03)
    assert simulate(net, Trace(*columns), "lce").hit_rate > hits / REQUESTS + 0.1
