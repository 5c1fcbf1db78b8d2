"""The simulator's figures, and what it promises of every strategy."""

import math
from dataclasses import replace

import numpy as np
import pytest

from forecache import strategies
from forecache.dataplane import Catalogue, SimulatedNetwork
from forecache.formats import Roles, load_network
from forecache.model import Capacity, Trace, evaluate
from forecache.planners.certified import Certified
from forecache.simulator import simulate
from forecache.synthetic import generators, workloads
from tests.support.commands import EXAMPLES, forecache
from tests.support.networks import network, origin, random_instance, router, user

ABILENE = load_network("topozoo/Abilene", Roles(Capacity(5)))
LINE = network(
    [user("u"), router("edge", 1), router("core", 1), origin("o")],
    *(("u", "edge", 1), ("edge", "core", 2), ("core", "o", 7)),
)


def on_line(*objects, sizes=(100, 300)):
    return Trace(("/a", "/b"), np.array(sizes), np.zeros(len(objects), int), np.array(objects))


def test_figures_of_a_trace_worked_by_hand():
    # /a comes from the origin, the core and the edge. Then /b comes from the origin.
    result = simulate(LINE, on_line(0, 0, 0, 1), "lcd")
    assert (result.latency_ms, result.latency_p50_ms, result.latency_p99_ms) == (12, 6, 20)
    assert (result.hit_rate, result.first_hop_hit_rate, result.hops) == (0.5, 0.25, 2.25)
    assert result.byte_hit_rate == pytest.approx(1 / 3)
    assert result.cost_saved == pytest.approx(1 - (1400 + 3000) / 6000)
    assert (result.link_bytes_max, result.link_bytes_mean) == (600, 1500 / 6)


def test_fills_count_and_the_warm_up_does_not():
    trace = on_line(0, 0, 1, 0, 0, 1)
    whole, late = (
        simulate(LINE, trace, "greedy-caching", slot_requests=3, warmup=n) for n in (0, 4)
    )
    assert (whole.hit_rate, whole.origin_fills_per_request) == (0.5, pytest.approx(2 / 6))
    assert whole.origin_load_per_request == pytest.approx(5 / 6)
    assert whole.cost_saved < whole.cost_saved_without_fills
    assert (late.requests, late.latency_ms, late.fills_per_request) == (2, 4, 0)
    assert whole.signalling_bytes > late.signalling_bytes == 0
    assert whole.slots == late.slots


def test_oracle_is_labelled():
    told = simulate(LINE, on_line(0, 0, 1), "greedy-caching", slot_requests=3, oracle=True)
    assert (told.strategy, told.hit_rate) == ("greedy-caching (oracle)", 1)


def test_request_loop_agrees_with_the_evaluator():
    for seed in range(25):
        net, demand = random_instance(seed, scarce=False)
        plan, replica, catalogue = (
            Certified().plan(net, demand),
            SimulatedNetwork(net),
            Catalogue.of(demand),
        )
        replica.follow(demand, plan)
        replica.serve(catalogue, demand.node, demand.obj, demand.rate_per_s)
        sums, score = replica.totals.sums[0], evaluate(net, demand, plan)
        assert sums["delay_ms"] == pytest.approx(score.latency_ms * sums["requests"])
        assert sums["hits"] == pytest.approx(score.hit_rate * sums["requests"])


class Recorded(strategies.Strategy):
    def __init__(self, name):
        self.inner, self.plans = strategies.create(name), []
        self.start, self.observe, self.size_of = (
            self.inner.start,
            self.inner.observe,
            self.inner.size_of,
        )

    start = None

    def decide(self, net, seconds_left):
        demand, plan = self.inner.decide(net, seconds_left)
        self.plans.append((plan.placement, sorted(plan.routes.rows(net)), plan.reaction))
        return demand, plan


@pytest.mark.parametrize("name", ["adaptive", "certified", "cp-dynamic", "lru-dynamic"])
def test_changing_the_rest_of_a_trace_changes_no_earlier_decision(name):
    trace = workloads.drifting(ABILENE, 4000, 200)
    names = (*trace.names, *(f"/new-{k}" for k in range(50)))
    rest = np.random.default_rng(1).integers(150, 250, 1990)
    other = Trace(names, np.full(250, 1024), trace.node, np.append(trace.obj[:2010], rest))
    one, two = Recorded(name), Recorded(name)
    figures = [
        simulate(ABILENE, t, s, slot_requests=500).slots for t, s in ((trace, one), (other, two))
    ]
    assert (one.plans[:4], figures[0][:4]) == (two.plans[:4], figures[1][:4])
    assert one.plans[0] != one.plans[3] and one.plans[-1] != two.plans[-1]


@pytest.mark.parametrize("name", sorted(set(strategies.names()) - {"exact"}))
def test_every_strategy_runs_on_odd_networks_and_repeats(name):
    for seed in range(6):
        net, demand = random_instance(seed)
        rows = np.random.default_rng(seed).choice(len(demand.obj), 300)
        trace = Trace(demand.names, demand.size_bytes, demand.node[rows], demand.obj[rows])
        one, two = (
            replace(simulate(net, trace, name, slot_requests=100), seconds=0) for _ in range(2)
        )
        assert one == two
        assert one.requests == 300
        assert (one.hit_rate > 0) <= bool(net.caches)


def test_adaptive_follows_a_flash_crowd_and_regional_taste():
    for workload in ("flash-crowd", "regional"):
        trace = workloads.generate(workload, ABILENE, 12_000, 500)
        ours, *rivals = (
            simulate(ABILENE, trace, name, warmup=4000, slot_requests=500).latency_ms
            for name in ("adaptive", "lcd", "hash-routing", "nearest-replica")
        )
        assert ours < min(rivals)


def test_queue_at_the_origin_counts_and_p_lru_keeps_it_stable():
    net = generators.field(30, 1, Capacity(20), service_rate_per_s=900)
    trace = workloads.zipf(net, 20_000, 200)  # 1,000 a second
    none, p_lru, ours = (
        simulate(net, trace, s, warmup=8000, slot_requests=2000)
        for s in ("none", "p-lru", "adaptive")
    )
    assert none.latency_ms is None
    assert 5 < ours.latency_ms < p_lru.latency_ms < math.inf


@pytest.mark.parametrize("workload", workloads.TRACES)
def test_workloads_are_seeded(workload):
    one, same, other = (workloads.generate(workload, ABILENE, 3000, seed=s) for s in (1, 1, 2))
    assert len(one) == 3000
    assert (one.obj.tolist(), one.node.tolist()) == (same.obj.tolist(), same.node.tolist())
    assert one.obj.tolist() != other.obj.tolist()
    assert len(workloads.generate(workload, ABILENE, 1, objects=1)) == 1


def test_command_has_the_fixed_keys():
    files = EXAMPLES / "campus.graphml", "--trace", EXAMPLES / "trace.csv"
    flags = "--strategy", "none,lce", "--eviction", "fifo", "--cache", "40kB", "--warmup", 100
    none, lce = forecache("simulate", *files, *flags, "--json").json["results"]
    assert (none["strategy"], none["requests"], none["hit_rate"]) == ("none", 500, 0)
    assert lce["latency_ms"] < none["latency_ms"]
    assert (lce["origin_fills_per_request"], lce["seconds"] > 0) == (0, True)
    assert f"{lce['latency_ms']:.2f}" in forecache("simulate", *files, *flags).out
