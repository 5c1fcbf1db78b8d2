"""Copies that turn stale, by their lifetimes or by writes."""

import math
from collections import OrderedDict
from dataclasses import replace

import numpy as np
import pytest

from forecache import strategies
from forecache.dataplane import SimulatedNetwork
from forecache.forecast.volatility import Volatility
from forecache.formats import Roles, load_network
from forecache.model import Capacity, Changes, Demand, Trace, Writes
from forecache.simulator import simulate
from forecache.simulator.lifetimes import Lifetimes
from forecache.simulator.run import catalogue_of
from forecache.synthetic import workloads
from tests.support.commands import EXAMPLES, forecache
from tests.support.networks import network, origin, router, user

ABILENE = load_network("topozoo/Abilene", Roles(Capacity(10)))
ONE_CACHE = network([user("u"), router("r", 1), origin("o")], ("u", "r", 1), ("r", "o", 9))
# Two edges share a core. The users are nodes 0 and 1.
TREE = network(
    [user("u"), user("v"), router("a", 1), router("b", 1), router("core", 1), origin("o")],
    *(("u", "a", 1), ("v", "b", 1), ("a", "core", 2), ("b", "core", 2), ("core", "o", 7)),
)


def one_object(times, nodes=None, writes=None):
    zeros = np.zeros(len(times), int)
    node = zeros if nodes is None else np.array(nodes)
    return Trace(("/a",), np.array([100]), node, zeros, np.array(times, float), writes=writes)


def writes_of(before, obj, is_stored=False, ttl_s=np.nan, time_s=None):
    before = np.array(before)
    columns = (np.broadcast_to(each, len(before)) for each in (0, obj, is_stored, ttl_s))
    return Writes(before, *columns, time_s)


def busy_store(net, requests=4000):
    """Return a trace in which some requests and some writes state lifetimes."""
    random = np.random.default_rng(1)
    trace = workloads.zipf(net, requests, objects=150)
    trace.size_bytes[:] = random.integers(100, 2000, 150)
    time_s = np.sort(random.integers(0, 600, requests)).astype(float)
    lifetimes = [np.nan, np.nan, np.nan, 0, 3, 20, 90, np.inf]
    before = np.sort(random.integers(0, requests, requests // 8))
    writes = writes_of(
        before,
        obj=random.choice(trace.obj, len(before)),
        is_stored=random.random(len(before)) < 0.5,
        ttl_s=random.choice(lifetimes, len(before)),
        time_s=time_s[before],
    )
    return replace(trace, time_s=time_s, ttl_s=random.choice(lifetimes, requests), writes=writes)


def plain_lru_hit_rate(trace, cache, default_ttl_s):
    fresh_until = OrderedDict()
    lifetimes = {}

    def fetch(obj, now):
        lifetime = lifetimes.get(obj, default_ttl_s)
        if lifetime or obj in fresh_until:
            fresh_until[obj] = now + lifetime
            fresh_until.move_to_end(obj)
        while sum(cache.weight(trace.size_bytes[held]) for held in fresh_until) > cache.amount:
            fresh_until.popitem(last=False)

    hits = 0
    writes = trace.writes
    for request, (obj, now, ttl_s) in enumerate(
        zip(trace.obj, trace.time_s, trace.ttl_s, strict=True)
    ):
        for write in np.flatnonzero(writes.before == request):
            if not math.isnan(writes.ttl_s[write]):
                lifetimes[writes.obj[write]] = writes.ttl_s[write]
            if writes.is_stored[write]:
                fetch(writes.obj[write], now)
            else:
                fresh_until.pop(writes.obj[write], None)
        if not math.isnan(ttl_s):
            lifetimes[obj] = ttl_s
        if now < fresh_until.get(obj, -1):
            hits += 1
            fresh_until.move_to_end(obj)
        else:
            fetch(obj, now)
    return hits / len(trace)


@pytest.mark.parametrize("cache", [Capacity(30), Capacity(30_000, in_bytes=True)])
@pytest.mark.parametrize("strategy", ["lce", "lcd", "hash-routing", "hash-multicast"])
def test_one_cache_agrees_with_a_plain_replay(cache, strategy):
    net = ONE_CACHE.with_caches({"r": cache})
    trace = busy_store(net)
    result = simulate(net, trace, strategy, ttl_s=45, slot_requests=300)
    assert result.requests == len(trace)
    assert result.hit_rate == plain_lru_hit_rate(trace, cache, 45)


def test_revalidation_costs_a_round_trip_but_no_content():
    result = simulate(TREE, one_object([0, 9, 10, 19]), "lce", ttl_s=10)
    assert (result.hit_rate, result.revalidations_per_request) == (0.5, 0.25)
    assert result.latency_ms == (20 + 2 + 20 + 2) / 4
    assert result.cost_saved == pytest.approx(1 - (10 + 1 + 1 + 1) / 40)


def test_copy_of_a_copy_turns_stale_with_it():
    # b copies from the core at 8. At 11 both are stale, and at 12 the core refreshes a.
    result = simulate(TREE, one_object([0, 8, 11, 12], nodes=[0, 1, 1, 0]), "lce", ttl_s=10)
    assert result.latency_ms == (20 + 6 + 20 + 6) / 4


@pytest.mark.parametrize(("is_stored", "last_ms"), [(False, 20), (True, 6)])
def test_write_removes_copies_that_are_not_on_its_way(is_stored, last_ms):
    trace = one_object([0, 1], nodes=[1, 1], writes=writes_of([1], 0, is_stored))
    result = simulate(TREE, trace, "lce")
    assert (result.latency_ms, result.revalidations_per_request) == ((20 + last_ms) / 2, 0)


def test_caches_do_not_ask_each_other_just_after_a_write():
    trace = one_object([0, 1, 70], nodes=[0, 1, 0], writes=writes_of([0], 0))
    plain, isolated = (simulate(TREE, trace, "lce", isolation_s=each) for each in (0, 60))
    assert (plain.latency_ms, isolated.latency_ms) == ((20 + 6 + 2) / 3, (20 + 20 + 2) / 3)


def test_pin_that_a_write_has_emptied_misses_once_and_is_whole_again():
    trace = one_object(range(40), writes=writes_of([22, 29, 29], 0))
    slots = simulate(ONE_CACHE, trace, "greedy-caching", slot_requests=10).slots
    assert [(slot.hit_rate, slot.fills) for slot in slots] == [(0, 0), (1, 1), (0.8, 0), (1, 0)]


def test_pin_that_nobody_asks_for_is_filled_again_after_a_write():
    nodes = np.zeros(30, int)
    obj = np.array([0] * 15 + [1] * 5 + [0] * 10)
    trace = Trace(("/a", "/b"), np.array([1, 1]), nodes, obj, writes=writes_of([17], 0))
    slots = simulate(ONE_CACHE, trace, "greedy-caching", slot_requests=10).slots
    assert [(slot.hit_rate, slot.fills) for slot in slots] == [(0, 0), (0.5, 1), (1, 1)]


@pytest.mark.parametrize(
    "strategy",
    ["adaptive", "cp-dynamic", "probcache", "edge-hash:lfu", "nearest-replica", "lce:min"],
)
def test_lifetime_longer_than_the_trace_changes_nothing(strategy):
    trace = workloads.drifting(ABILENE, 2000, objects=200)
    never, late = (simulate(ABILENE, trace, strategy, ttl_s=ttl_s) for ttl_s in (None, 1e18))
    figures = (vars(replace(each, seconds=0, slots=None)) for each in (never, late))
    assert next(figures) == pytest.approx(next(figures), abs=1e-9)


@pytest.mark.parametrize("strategy", ["adaptive", "greedy-caching", "hash-routing:s3fifo"])
def test_nothing_hits_with_a_lifetime_of_zero(strategy):
    result = simulate(ABILENE, workloads.zipf(ABILENE, 500, objects=20), strategy, ttl_s=0)
    assert (result.hit_rate, result.fills_per_request) == (0, 0)


@pytest.mark.parametrize("strategy", ["adaptive", "greedy-caching"])
@pytest.mark.parametrize("cause", ["writes", "lifetime"])
def test_object_that_keeps_changing_loses_its_place_to_a_rarer_one(strategy, cause):
    obj = np.tile([0, 0, 1], 400)
    trace = Trace(("/news", "/logo"), np.ones(2, int), np.zeros_like(obj), obj)
    if cause == "writes":
        trace = replace(trace, writes=writes_of(np.repeat(np.flatnonzero(obj == 0), 2), 0))
    else:
        trace = replace(trace, ttl_s=np.where(obj == 0, 0.0005, np.inf))
    assert simulate(ONE_CACHE, trace, strategy, warmup=600).hit_rate == pytest.approx(1 / 3)


def test_worth_of_a_pin_is_the_hit_rate_of_a_ttl_cache():
    volatility = Volatility()
    digests = np.array([1, 2, 3, 4])
    volatility.observe(Changes(digests[:3], np.array([4, np.inf, 0]), np.array([0, 300, 0])), 100)
    volatility.update(decay=0.5, tracked=digests)
    assert volatility.hit_rates(digests, np.ones(4)) == pytest.approx([4 / 5, 1 / 4, 0, 1])


def test_removed_copies_do_not_pile_up_in_a_heap():
    net = ONE_CACHE.with_caches({"r": Capacity(10)})
    trace = one_object(range(5000), writes=writes_of(range(5000), 0))
    routers = SimulatedNetwork(net)
    routers.follow(Demand.from_rows(net, ()), strategies.create("lce:gdsf").start(net))
    entries = len(routers._stores.entries)
    Lifetimes(routers, catalogue_of(net, trace), None).serve(trace)
    assert len(routers._stores.entries) == entries


def test_command_takes_a_ttl_and_check_counts_deletes(tmp_path):
    case = (
        EXAMPLES / "campus.graphml",
        "--trace",
        EXAMPLES / "trace.csv",
        "--strategy=lce",
        "--json",
    )
    [never], [soon] = (
        forecache("simulate", *case, *ttl).json["results"] for ttl in ([], ["--ttl=1"])
    )
    assert soon["hit_rate"] < never["hit_rate"]
    assert soon["revalidations_per_request"] > never["revalidations_per_request"] == 0
    assert "--ttl" in forecache("simulate", *case, "--ttl=-1").refusal
    rows = ["0,get,0", "1,set,60", "2,get,0", "3,delete,0", "4,get,0", "5,get,0", "70,get,0"]
    log = tmp_path / "store.csv"
    log.write_text("".join(row.replace(",", ",key,3,100,1,", 1) + "\n" for row in rows))
    assert forecache("check", "--trace", log, "--json").json["highest_hit_rate"] == 2 / 5
