"""Trials on a sample of the names, with caches scaled to match."""

from dataclasses import replace

import numpy as np
import pytest

from forecache import strategies
from forecache.model import Demand, Observation, Trace
from forecache.simulator import simulate
from forecache.strategies.adaptive import miniature
from forecache.strategies.adaptive.miniature import Miniature
from forecache.strategies.adaptive.parameters import Parameters
from forecache.strategies.adaptive.strategy import Adaptive
from forecache.synthetic import workloads
from tests.support.networks import star, zipf_demand

KILOBYTE = np.array([1000])


def sampled(net, demand, factor):
    times = np.zeros(len(demand.obj))
    slot, weight = Miniature(net, factor).slot(Observation(demand, 1, times, times, {}))
    return slot.demand, weight


@pytest.mark.parametrize(
    ("cache", "core_cache", "factor"),
    [
        (100, 5000, 1),  # The caches hold too few together.
        (0, 24_000, 8),
        (0, "24MB", 8),
        (50, 240_000, 4),  # One cache is small.
        (9000, "1GB", 1),
        (0, 0, 1),
    ],
)
def test_factor_leaves_enough_to_judge_by(cache, core_cache, factor):
    largest = miniature.largest_factor(star(1, cache, core_cache), KILOBYTE, Parameters())
    assert miniature.next_factor(0, largest) == factor


def test_factor_does_not_follow_every_swing_of_traffic():
    assert [miniature.next_factor(8, largest) for largest in (5, 6, 23, 24)] == [4, 8, 8, 16]


def test_caches_and_bandwidth_are_scaled():
    small = Miniature(star(commons=1, cache=0, core_cache=1000, uplink_mbps=80), 4).network
    assert sorted(node.cache.amount for node in small.nodes)[-2:] == [0, 250]
    assert small.available_mbps(small.index["core"], small.index["r0"]) == 20


def test_sample_has_all_the_rows_of_its_share_of_the_names():
    net = star()
    whole = zipf_demand(net, 8000)
    quarter, eighth = (sampled(net, whole, factor)[0] for factor in (4, 8))
    assert len(quarter.names) == pytest.approx(2000, rel=0.05)
    assert set(eighth.names) < set(quarter.names)
    assert list(quarter.rows(net)) == [row for row in whole.rows(net) if row[1] in quarter.index]


def test_sample_has_its_share_of_the_bytes_though_a_few_objects_have_most():
    net = star(cache="80MB", core_cache="80MB")
    size_bytes = np.random.default_rng(1).lognormal(9, 2.5, 20_000).astype(np.int64) + 1
    whole = replace(zipf_demand(net, 20_000), size_bytes=size_bytes)
    sample, weight = sampled(net, whole, 8)
    assert 8 * sample.size_bytes.sum() == pytest.approx(size_bytes.sum(), rel=0.05)
    assert 8 * weight.sum() == pytest.approx(20_000, rel=0.05)
    assert sample.size_bytes.max() == pytest.approx(size_bytes.max() / 8)


def test_miniature_has_its_share_of_the_misses():
    net = star(cache=1024, core_cache=1024)
    trace = workloads.zipf(net, 200_000, objects=20_000, alpha=0.6)
    names = Demand.from_rows(net, (("u0", name, 1) for name in trace.names))
    kept = np.isin(trace.names, sampled(net, names, 8)[0].names)[trace.obj]
    sample = Trace(trace.names, trace.size_bytes, trace.node[kept], trace.obj[kept])
    whole, small = simulate(net, trace, "lcd"), simulate(Miniature(net, 8).network, sample, "lcd")
    misses = [(1 - each.hit_rate) * each.requests for each in (small, whole)]
    assert 8 * misses[0] == pytest.approx(misses[1], rel=0.03)


@pytest.mark.parametrize("cache", [3000, "3MB"])
def test_adaptive_does_as_well_on_sampled_trials(cache):
    net, small = star(3, cache, cache), strategies.create("adaptive")
    trace = workloads.zipf(net, 400_000, objects=40_000, alpha=0.8)
    sampled = simulate(net, trace, small, warmup=200_000)
    assert small.trials.miniature.factor > 1
    unsampled = Adaptive(parameters=Parameters(least_miniature_held=1e9))
    whole = simulate(net, trace, unsampled, warmup=200_000)
    assert sampled.latency_ms == pytest.approx(whole.latency_ms, rel=0.01)
