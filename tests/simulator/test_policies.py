"""Each eviction policy: the agents' against the compiled one, and that against libCacheSim."""

from random import Random

import libcachesim
import numpy as np
import pytest

from forecache import strategies
from forecache.api import simulate as run
from forecache.dataplane import SimulatedNetwork
from forecache.dataplane.caches import Layout
from forecache.dataplane.eviction import registry
from forecache.model import Capacity, Demand
from forecache.simulator.run import catalogue_of
from forecache.synthetic import workloads
from forecache_agent.policies.eviction import POLICIES
from tests.support.networks import network, origin, router, star, user
from tests.support.twins import both, on_the_bench


def test_every_built_in_policy_is_written_for_both():
    assert set(registry.POLICIES) == set(filter(POLICIES.is_built_in, POLICIES.names()))


def test_policies_cannot_give_one_name_to_different_fields():
    with pytest.raises(ValueError, match="a field called uses"):
        Layout.of([[("uses", "i4")], [("age", "i4"), ("uses", "i4")]], [[]])


@pytest.mark.parametrize("eviction", sorted(set(POLICIES.names()) - {"random"}))
@pytest.mark.parametrize("cache", [1, 12, "9kB"])
def test_eviction_policies_agree_exactly(eviction, cache):
    net = star(commons=1, cache=cache, core_cache=cache)
    trace = workloads.drifting(net, 2000, objects=80, alpha=0.7)
    trace.size_bytes[:] = [Random(k).randrange(100, 2000) for k in range(80)]
    agents, compiled = both(net, trace, "lce", eviction)
    assert agents == pytest.approx(compiled)


@pytest.mark.parametrize("eviction", ["lru", "gdsf", "saved-delay", "w-tinylfu"])
@pytest.mark.parametrize("cache", [12, "9kB"])
@pytest.mark.parametrize(
    ("name", "choices"),
    [
        ("lce", {"second_hit": True}),
        ("edge-hash", {}),
        ("edge-hash", {"second_hit": True}),
        ("hash-on-path", {"local_share": 0.5}),
    ],
)
def test_filtered_and_split_caches_agree(name, choices, cache, eviction):
    net = star(commons=2, cache=cache, core_cache=cache)
    trace = workloads.drifting(net, 1000, objects=80, alpha=0.7)
    trace.size_bytes[:] = [Random(k).randrange(100, 2000) for k in range(80)]
    agents, compiled = both(net, trace, name, eviction, **choices)
    assert agents == pytest.approx(compiled)


@pytest.mark.parametrize(
    ("old", "new"), [("gdsf", "s3fifo"), ("lfu", "w-tinylfu"), ("s3fifo", "saved-delay")]
)
def test_policy_that_takes_over_is_told_the_same_history_in_both(old, new):
    net = star(commons=1, cache=12, core_cache=12)
    trace = workloads.zipf(net, 1000, objects=80, alpha=0.9)
    first, then = (strategies.create(f"lce:{policy}") for policy in (old, new))
    agents, _ = on_the_bench(net, trace, first, lambda r: r.store.set_eviction(POLICIES.get(new)()))
    compiled, catalogue = SimulatedNetwork(net), catalogue_of(net, trace)
    for strategy, half in (first, trace.between(0, 500)), (then, trace.between(500, 1000)):
        compiled.follow(Demand.from_rows(net, ()), strategy.start(net))
        compiled.serve(catalogue, half.node, half.obj)
    assert agents == compiled.totals.sums["hits"][0] / 1000


def hits_in_libcachesim(cache, trace, sized):
    later, next_access = {}, []
    for position, obj in reversed(list(enumerate(trace.obj.tolist()))):
        next_access.append(later.get(obj, 2**63 - 1))
        later[obj] = position + 1
    sizes = trace.size_bytes.tolist() if sized else [1] * len(trace.names)
    return sum(
        cache.get(libcachesim.Request(obj_id=obj + 1, obj_size=sizes[obj], next_access_vtime=then))
        for obj, then in zip(trace.obj.tolist(), reversed(next_access), strict=True)
    )


@pytest.mark.parametrize("sized", [False, True], ids=["objects", "bytes"])
@pytest.mark.parametrize(
    ("eviction", "theirs", "tolerance"),
    [
        ("lru", "LRU", 0),
        ("fifo", "FIFO", 0),
        ("sieve", "Sieve", 0),
        ("arc", "ARC", 0.001),
        ("min", "Belady", 0.001),
        ("s3fifo", "S3FIFO", 0.002),
        ("gdsf", "GDSF", 0.002),
        ("in-cache-lfu", "LFU", 0.005),
        ("w-tinylfu", "WTinyLFU", 0.03),  # It has a Bloom filter where we count exactly.
    ],
)
def test_one_cache_agrees_with_libcachesim(eviction, theirs, tolerance, sized):
    tolerance += 0.001 * (sized and eviction == "s3fifo")  # In bytes it is up to 0.0021 apart.
    capacity = Capacity(40_000, in_bytes=True) if sized else Capacity(200)
    net = network([user("u"), router("r"), origin("o")], ("u", "r", 1), ("r", "o", 9))
    net = net.with_caches({"r": capacity})
    for workload in ("zipf", "drifting", "short-lived"):
        trace = workloads.generate(workload, net, 30_000, 5000)
        trace.size_bytes[:] = np.random.default_rng(1).integers(10, 400, len(trace.names))
        hits = hits_in_libcachesim(
            getattr(libcachesim, theirs)(capacity.amount, hashpower=16), trace, sized
        )
        ours = run(net, trace, "lce", eviction=eviction)
        assert ours.hit_rate == pytest.approx(hits / len(trace), abs=tolerance), workload
        assert ours.strategy.endswith("(oracle)") == (eviction == "min")
