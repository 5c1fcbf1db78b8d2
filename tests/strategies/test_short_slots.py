"""Strategies do as well in the short slots of a live controller as in long ones."""

import numpy as np
import pytest

from forecache import planners, simulate, simulator, strategies
from forecache.control.fetches import Counts
from forecache.control.slot import ControlLoop
from forecache.model import Capacity, Demand, Reaction, Trace
from forecache.strategies.hysteresis import with_fills_priced
from forecache.strategies.learning import LearningPlanner
from forecache.synthetic import workloads
from tests.support.networks import network, origin, router, star, user

STRATEGIES = ["greedy-caching", "cp-dynamic", "adaptive"]
STAR = star(commons=3, cache=20, core_cache=20)


@pytest.mark.parametrize("name", STRATEGIES)
def test_pins_settle_under_steady_demand_however_short_the_slots(name):
    trace = workloads.zipf(STAR, 6000, objects=500)
    short, long = (simulate(STAR, trace, name, warmup=3000, slot_requests=n) for n in (5, 600))
    assert short.fills_per_request < 0.05
    assert short.latency_ms < 1.03 * long.latency_ms
    assert short.origin_load_per_request < long.origin_load_per_request + 0.03


@pytest.mark.parametrize("name", STRATEGIES)
def test_objects_that_are_asked_for_once_cause_no_fills(name):
    requests = 2000
    names = tuple(f"/once/{k}" for k in range(requests))
    node = np.random.default_rng(1).choice([STAR.index[u] for u in ("u0", "u1", "u2")], requests)
    trace = Trace(names, np.full(requests, 1000), node, np.arange(requests))
    assert simulate(STAR, trace, name, warmup=500, slot_requests=20).origin_load_per_request == 1


@pytest.mark.parametrize("name", ["greedy-caching", "cp-dynamic"])
def test_short_slots_gain_where_popularity_passes_quickly(name):
    trace = workloads.short_lived(STAR, 4000, objects=1500, alpha=1.2)
    short, long = (simulate(STAR, trace, name, warmup=1000, slot_requests=n) for n in (20, 1000))
    assert short.latency_ms < 0.9 * long.latency_ms
    assert short.origin_load_per_request < long.origin_load_per_request


def settled(name):
    """A control loop that has seen much steady demand, and whose forecast is up to date."""
    loop = ControlLoop(strategies.create(name))
    loop.start(STAR)
    trace = workloads.zipf(STAR, 30_000, objects=500)
    for start in range(0, len(trace), 3000):
        obj, counts = np.unique(trace.obj[start : start + 3000], return_counts=True)
        close(loop, dict(zip((trace.names[k] for k in obj), counts.tolist(), strict=True)))
    return loop, trace


def close(loop, counts, net=STAR):
    report = Counts("u0", list(counts), list(counts.values()), [1024] * len(counts))
    decision = loop.close_slot(net, loop.observed(net, [report], 10)).decision
    assert decision.error is None
    return decision.plan


@pytest.mark.parametrize("name", STRATEGIES)
def test_flash_crowd_is_pinned_beside_its_users_within_two_slots(name):
    loop, _ = settled(name)
    close(loop, {"/crowd": 10})
    assert "/crowd" in close(loop, {"/crowd": 10}).placement["r0"]


@pytest.mark.parametrize("name", STRATEGIES)
def test_plan_stands_through_slots_that_say_nothing_new_but_not_through_a_change(name):
    loop, trace = settled(name)
    plans = [close(loop, {trace.names[k]: 1}) for k in range(12)]
    assert plans[-1] is plans[-2] and plans[-1].placement["core"]
    smaller = STAR.with_caches({"core": Capacity()})
    assert not close(loop, {trace.names[0]: 1}, smaller).placement.get("core")


def test_plug_in_planner_is_still_called_in_every_slot():
    class Counting(planners.Planner):
        calls = 0

        def plan(self, network, demand):
            self.calls += 1
            return planners.create("pf-static").plan(network, demand)

    strategy = LearningPlanner(Counting(), Reaction())
    simulator.simulate(STAR, workloads.zipf(STAR, 600), strategy, slot_requests=3)
    assert strategy.planner.calls == 199


def test_explicit_decay_gives_plain_counts_and_puts_no_price_on_fills():
    # With a decay of 0, each plan follows the last slot alone, and so swaps the pin every time.
    line = network([user("u"), router("r", 1), origin("o")], ("u", "r", 1), ("r", "o", 9))
    trace = Trace(("/a", "/b"), np.ones(2, int), np.zeros(200, int), np.arange(200) % 2)
    plain, learned = (
        simulate(line, trace, "greedy-caching", warmup=100, slot_requests=1, decay=decay)
        for decay in (0, None)
    )
    assert (plain.hit_rate, plain.fills_per_request) == (0, pytest.approx(1, abs=0.02))
    assert (learned.hit_rate, learned.fills_per_request) == (0.5, 0)


def test_planner_is_shown_a_stream_for_each_copy_and_rare_requests_where_they_add_up():
    rows = [("u0", "/a", 5), ("u0", "/b", 0.6), ("u1", "/b", 0.6), ("u0", "/c", 0.1)]
    holder, held = np.array([STAR.index["r1"]]), np.array([0])
    shown = with_fills_priced(STAR, Demand.from_rows(STAR, rows), holder, held, horizon_s=1)
    assert list(shown.rows(STAR)) == [
        ("u0", "/a", 5),
        ("core", "/b", 0.6),
        ("core", "/b", 0.6),
        ("r1", "/a", 1),
    ]
