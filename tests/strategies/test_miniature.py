"""Trials on a sample of the names, with caches scaled to match."""

import numpy as np
import pytest

from forecache import strategies, workloads
from forecache.model import Demand, Trace
from forecache.simulator import simulate
from forecache.strategies import miniature
from tests.support.networks import star, zipf_demand


@pytest.mark.parametrize(
    ("cache", "core_cache", "factor"),
    [
        (255, 9000, 1),
        (256, 9000, 2),
        (0, 1000, 4),
        (20_000, 20_000, 128),
        (9000, "1GB", 1),
        (0, 0, 1),
    ],
)
def test_factor_follows_the_smallest_cache_of_objects(cache, core_cache, factor):
    assert miniature.factor_of(star(cache=cache, core_cache=core_cache)) == factor


def test_caches_and_bandwidth_are_scaled():
    small = miniature.scaled(star(commons=1, cache=0, core_cache=1000, uplink_mbps=80), 4)
    assert sorted(node.cache.amount for node in small.nodes)[-2:] == [0, 250]
    assert small.available_mbps(small.index["core"], small.index["r0"]) == 20


def test_sample_has_all_the_rows_of_its_share_of_the_names():
    net = star()
    whole = zipf_demand(net, 8000)
    quarter, eighth = (miniature.sampled(whole, factor) for factor in (4, 8))
    assert len(quarter.names) == pytest.approx(2000, rel=0.05)
    assert set(eighth.names) < set(quarter.names)
    assert list(quarter.rows(net)) == [row for row in whole.rows(net) if row[1] in quarter.index]


def test_miniature_has_its_share_of_the_misses():
    net = star(cache=1024, core_cache=1024)
    trace = workloads.zipf(net, 200_000, objects=20_000, alpha=0.6)
    names = Demand.from_rows(net, (("u0", name, 1) for name in trace.names))
    kept = np.isin(trace.names, miniature.sampled(names, 8).names)[trace.obj]
    sample = Trace(trace.names, trace.size_bytes, trace.node[kept], trace.obj[kept])
    whole, small = simulate(net, trace, "lcd"), simulate(miniature.scaled(net, 8), sample, "lcd")
    misses = [(1 - each.hit_rate) * each.requests for each in (small, whole)]
    assert 8 * misses[0] == pytest.approx(misses[1], rel=0.03)


def test_adaptive_does_as_well_on_sampled_trials(monkeypatch):
    net = star(cache=512, core_cache=512)
    trace = workloads.zipf(net, 100_000, objects=10_000, alpha=0.8)
    sampled = simulate(net, trace, strategies.create("adaptive"), warmup=50_000)
    monkeypatch.setattr(miniature, "SMALLEST_CACHE", 512)
    whole = simulate(net, trace, strategies.create("adaptive"), warmup=50_000)
    assert sampled.latency_ms == pytest.approx(whole.latency_ms, rel=0.01)
