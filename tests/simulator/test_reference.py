"""The simulator against Icarus and libCacheSim, and adaptive against both on real traces."""

import os
from functools import cache

import numpy as np
import pytest

from forecache import strategies
from forecache.formats import Roles, load_network, read_trace
from forecache.model import Capacity
from forecache.simulator import simulate
from forecache.synthetic import workloads
from tests.support.commands import FORECACHE, finished, forecache

NETWORKS = ["garr", "geant", "wide", "garr-1origin", "garr-5origin"]
REACTIVE = ["lce", "lcd", "probcache", "cl4m", "random", "hash-routing", "nearest-replica"]


def trace_file(reference, net, trace):
    if trace == "zipf":
        return reference.inputs(net, requests=400_000) / "trace.csv"
    return reference.trace(net, trace)


def run(net, trace, name, eviction=None, **options):
    return simulate(
        net, trace, strategies.create(name, strategies.Settings(eviction=eviction)), **options
    )


@pytest.mark.parametrize("name", NETWORKS)
def test_figures_agree_with_icarus(reference, name):
    @cache
    def case(trace, size):
        net = load_network(reference.network(name), Roles(Capacity(int(size))))
        return net, read_trace(trace_file(reference, name, trace), net)

    rows = [row for row in reference.table("reference/icarus.csv") if row["network"] == name]
    assert len(rows) >= 9
    for row in rows:
        inputs = *case(row["trace"], row["cache"]), row["strategy"], row["eviction"]
        # From seed to seed, probcache's hit rate on a short trace has a deviation of 1.4%.
        seeds = range(1, 21) if row["strategy"] == "probcache" else [1]
        runs = [run(*inputs, warmup=int(row["warmup"]), seed=seed) for seed in seeds]
        tolerance = 0.001 if row["strategy"] in ("none", "lce", "lcd", "cl4m") else 0.03
        for figure in ("latency_ms", "hit_rate"):
            ours = np.mean([getattr(result, figure) for result in runs])
            assert ours == pytest.approx(float(row[figure]), rel=tolerance), row


@pytest.mark.parametrize(
    ("trace", "size", "warmup", "slot", "goal_ms"),
    [
        ("movietweetings", 20, 20_000, 2000, 38.5),
        ("epa", 10, 6000, 1000, 34.0),
        ("web12", 20, 20_000, 2000, 39.5),
        ("zipf", 100, 200_000, 20_000, 31.2),
    ],
)
def test_adaptive_beats_every_reactive_cache(reference, trace, size, warmup, slot, goal_ms):
    files = reference.network("garr"), "--trace", trace_file(reference, "garr", trace)
    flags = "--cache", size, "--warmup", warmup, "--slot-requests", slot, "--json"
    (ours,) = forecache("simulate", *files, *flags).json["results"]
    rows = [
        r
        for r in reference.table("reference/icarus.csv")
        if (r["network"], r["trace"]) == ("garr", trace)
    ]
    assert ours["strategy"] == "adaptive"
    assert ours["latency_ms"] <= goal_ms
    origin_load = 1 - ours["hit_rate"] + ours["origin_fills_per_request"]
    assert origin_load <= 1 - max(float(row["hit_rate"]) for row in rows)


@pytest.mark.parametrize(
    ("burst", "alpha", "same_user"), [(300, 0.3, 0), (3000, 0.9, 0.5), (3000, 0.5, 1)]
)
def test_adaptive_keeps_up_where_popularity_does_not_last(reference, burst, alpha, same_user):
    net = load_network(reference.network("garr"), Roles(Capacity(20)))
    trace = workloads.short_lived(net, 30_000, burst, alpha, same_user=same_user)
    assert len(np.unique(trace.obj)) / len(trace) == pytest.approx(0.5, abs=0.02)
    rivals = (
        run(net, trace, s, e, warmup=8000)
        for s in REACTIVE
        for e in ("lru", "fifo", "slru", "s3fifo")
    )
    ours = run(net, trace, "adaptive", warmup=8000, slot_requests=2000)
    assert ours.latency_ms <= 1.02 * min(rival.latency_ms for rival in rivals)
    assert ours.fills_per_request < 0.005


def test_figures_are_the_same_on_any_number_of_cores(reference, spawn):
    case = reference.network("garr"), "--trace", reference.trace("garr", "movietweetings")
    flags = "--cache=20", "--strategy=adaptive", "--slot-requests=10000", "--json"
    threads = ({"OPENBLAS_NUM_THREADS": n, "FORECACHE_THREADS": n} for n in "12")
    runs = [spawn(FORECACHE, "simulate", *case, *flags, env=os.environ | each) for each in threads]
    one, two = (finished(run).json["results"][0] for run in runs)
    assert one | {"seconds": 0} == two | {"seconds": 0}
