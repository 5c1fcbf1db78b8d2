"""The certified planner, and above all its bound."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from forecache import planners
from forecache.formats import Roles, load_network
from forecache.formats.network.roles import parse_cache
from forecache.model import Capacity, Demand, Groups, Objective, Plan, Routing, evaluate
from forecache.model.checks import check_plan
from forecache.optimisation.routing import best_plan, overfills
from forecache.planners.certified import Certified
from forecache.synthetic import generators, workloads
from tests.support.commands import forecache
from tests.support.networks import network, origin, random_instance, router, star, user, zipf_demand

GEANT = load_network("topozoo/Geant2012", Roles(Capacity(8)))


def latency(net, demand, plan):
    return evaluate(net, demand, plan).latency_ms


@pytest.mark.parametrize("row", range(12))
def test_reference_rows(reference, row):
    row = reference.table("reference/optimum.csv")[row]
    demand = reference.inputs(row["network"], row["spread"]) / "demand.csv"
    flags = "--planner", "certified", "--routing", row["routing"], "--json"
    plan = forecache("plan", reference.network(row["network"]), "--demand", demand, *flags).json
    score = reference.score(row["network"], demand, plan, row["routing"])
    assert score["latency_ms"] == pytest.approx(plan["latency_ms"], rel=1e-9)
    assert score["latency_ms"] <= 1.003 * float(row["best_known_ms"])
    assert 0.99 * score["latency_ms"] <= plan["lower_bound_ms"] <= score["latency_ms"]
    assert plan["lower_bound_ms"] <= float(row["best_known_ms"]) + 0.0005  # It is rounded.


@pytest.mark.parametrize("routing", Routing)
@pytest.mark.parametrize("name", ["sndlib/germany50", "topozoo/Bics", "topozoo/Renater2010"])
def test_gap_is_small_on_other_networks(name, routing):
    net = load_network(name, Roles(Capacity(10)))
    demand = workloads.zipf_demand(net, 1000, spread=1)
    plan = Certified(routing).plan(net, demand)
    assert 0.997 * latency(net, demand, plan) <= plan.lower_bound_ms <= latency(net, demand, plan)


@pytest.mark.parametrize("routing", Routing)
@pytest.mark.parametrize("congested", [False, True])
def test_bound_is_below_the_optimum_and_the_plan_above(routing, congested):
    compared = 0
    for seed in range(60):
        net, demand = random_instance(seed, routers=4, objects=6, congested=congested)
        plan, exact = (
            planners.create(n, routing).plan(net, demand) for n in ("certified", "exact")
        )
        check_plan(net, demand, plan)
        assert not overfills(net, plan) and not overfills(net, exact)
        if math.isfinite(optimum := latency(net, demand, exact)):
            compared += 1
            assert plan.lower_bound_ms <= optimum <= latency(net, demand, plan) * (1 + 1e-6)
            assert latency(net, demand, plan) <= 1.02 * optimum
    assert compared > 40


def every_placement(net, demand):
    def contents(cache):
        objects = range(len(demand.names))
        subsets = (c for n in range(len(objects) + 1) for c in itertools.combinations(objects, n))
        return [
            c for c in subsets if sum(cache.weight(demand.size_bytes[k]) for k in c) <= cache.amount
        ]

    for choice in itertools.product(*(contents(net.nodes[r].cache) for r in net.caches)):
        yield dict(zip(net.caches, choice, strict=True))


@pytest.mark.parametrize("objective", Objective)
def test_each_objective_is_bounded_and_met_as_brute_force_finds(objective):
    def value(plan):
        score = evaluate(net, demand, plan)
        return {
            "latency": score.latency_ms,
            "hit-rate": 1 - score.hit_rate,
            "cost": 1 - score.cost_saved,
        }[objective]

    for seed in range(20):
        net, demand = random_instance(seed, routers=2, objects=4, scarce=False)
        plan = Certified(Routing.ON_PATH, objective).plan(net, demand)
        best = min(
            value(best_plan(net, demand, p, Routing.ON_PATH)) for p in every_placement(net, demand)
        )
        assert (
            value(plan) * (1 - plan.gap) - 1e-5 <= best <= value(plan) + 1e-9 <= 1.02 * best + 1e-5
        )
        assert (plan.lower_bound_ms is None) == (objective != Objective.LATENCY)


@pytest.mark.parametrize("cache", ["1", "2500B"])
def test_bound_holds_for_objects_that_the_search_left_out(monkeypatch, cache):
    net = star(commons=2, cache=cache, core_cache=cache)
    demand = workloads.zipf_demand(net, 60, alpha=0.1, spread=1)
    demand = replace(demand, size_bytes=np.random.default_rng(1).integers(300, 2000, 60))
    optimum = latency(net, demand, planners.create("exact").plan(net, demand))
    for cells in (3, 9, 30):
        monkeypatch.setattr("forecache.planners.certified.planner._MAX_CELLS", cells)
        assert 0 < Certified().plan(net, demand).lower_bound_ms <= optimum


@pytest.mark.parametrize("uplink_mbps", [math.inf, 0.5, 0.05])
def test_never_worse_than_cp_dynamic_on_its_star(uplink_mbps):
    net = star(10, 30, 150, uplink_mbps, np.linspace(5, 20, 10), origin_ms=100)
    demand = zipf_demand(net, 2000)
    plan = Certified().plan(net, demand)
    assert not overfills(net, plan)
    for rival in ("cp-dynamic", "pf-static", "mhp-static"):
        theirs = latency(net, demand, planners.create(rival).settle(net, demand))
        assert plan.lower_bound_ms <= latency(net, demand, plan) <= theirs * (1 + 1e-9)


@pytest.mark.parametrize("service_rate", [math.inf, 2500, 4000, 7000])
def test_never_worse_than_the_greedy_planners_in_their_field(service_rate):
    for seed in range(3):
        net = generators.field(40, 5, Capacity(10), service_rate, seed)
        demand = workloads.scattered_demand(net, 200, 0.6, 5000, seed)
        ours = latency(net, demand, Certified().plan(net, demand))
        for rival in ("greedy-wg", "greedy-delay"):
            assert ours <= latency(net, demand, planners.create(rival).plan(net, demand)) * (
                1 + 1e-9
            )


def test_never_worse_than_greedy_caching_on_paths():
    demand = workloads.zipf_demand(GEANT, 500, spread=1)
    ours, theirs = (
        planners.create(n, Routing.ON_PATH).plan(GEANT, demand)
        for n in ("certified", "greedy-caching")
    )
    assert latency(GEANT, demand, ours) <= latency(GEANT, demand, theirs)


def test_with_no_time_it_still_returns_a_plan_and_a_bound():
    demand, hurried = workloads.zipf_demand(GEANT, 500, spread=1), Certified()
    hurried.seconds_left = lambda: 0
    quick, full = hurried.plan(GEANT, demand), Certified().plan(GEANT, demand)
    assert quick.gap > 10 * full.gap
    assert (
        quick.lower_bound_ms
        < full.lower_bound_ms
        <= latency(GEANT, demand, quick)
        < 1.05 * full.lower_bound_ms
    )


def test_warm_start_needs_few_looks_at_the_clock():
    demand, planner, looks = workloads.zipf_demand(GEANT, 500, spread=1), Certified(gap=0.005), []
    planner.seconds_left = lambda: looks.append(0) or math.inf  # It looks once a step.
    planner.plan(GEANT, demand)
    cold, factor = len(looks), np.random.default_rng(1).lognormal(0, 0.05, len(demand.obj))
    assert planner.plan(GEANT, replace(demand, rate_per_s=demand.rate_per_s * factor)).gap <= 0.005
    assert len(looks) - cold < cold / 5


def test_a_fill_is_made_only_if_it_pays_within_the_horizon():
    net = network([user("u"), router("r", 1), origin("o")], ("u", "r", 1), ("r", "o", 10))
    for horizon_s, kept in ((5, "/a"), (20, "/b")):  # /b gains a request every 10 s.
        planner = Certified()
        planner.horizon_s = horizon_s
        planner.plan(net, Demand.from_rows(net, [("u", "/a", 1.0), ("u", "/b", 0.5)]))
        plan = planner.plan(net, Demand.from_rows(net, [("u", "/b", 1.1), ("u", "/a", 1.0)]))
        assert plan.placement == {"r": [kept]}
        assert plan.lower_bound_ms <= (1.1 * 2 + 22) / 2.1


@pytest.mark.parametrize("budget", ["296", "303104B", "0"])
def test_a_shared_budget_beats_equal_caches(budget):
    demand, budget = workloads.zipf_demand(GEANT, 500, spread=1), Capacity.parse(budget)
    plan = Certified(budget=budget).plan(GEANT, demand)
    sizes = list(map(len, plan.placement.values()))
    assert sum(sizes) * budget.weight(1024) == budget.amount
    assert (
        0.99 * latency(GEANT, demand, plan) <= plan.lower_bound_ms <= latency(GEANT, demand, plan)
    )
    if budget.amount:
        assert latency(GEANT, demand, plan) < Certified().plan(GEANT, demand).lower_bound_ms
    else:
        assert latency(GEANT, demand, plan) == latency(GEANT, demand, Plan())


def test_the_number_of_threads_does_not_change_the_plan(monkeypatch):
    demand, plans = workloads.zipf_demand(GEANT, 500, spread=1), []
    monkeypatch.setattr("forecache.compute.kernels._WORTH_THREADS", 0)
    for threads in ("1", "3"):
        monkeypatch.setenv("FORECACHE_THREADS", threads)
        plans.append(Certified(gap=0.002).plan(GEANT, demand))
    assert (plans[0].placement, plans[0].gap) == (plans[1].placement, plans[1].gap)


@pytest.mark.parametrize("cache", ["40", "40960B"])
def test_a_group_is_planned_as_its_members_would_be(cache):
    small, large = (
        load_network("topozoo/Abilene", Roles(size)) for size in (Capacity(10), parse_cache(cache))
    )
    single = workloads.zipf_demand(small, 400, spread=1)
    names = [f"{name}/{copy}" for name in single.names for copy in range(4)]
    group = np.arange(len(names)) // 4
    members = replace(single, names=names, size_bytes=single.size_bytes[group])
    groups = Groups(replace(single, rate_per_s=4 * single.rate_per_s), members, group)
    alone, together = Certified(), Certified()
    alone.horizon_s = together.horizon_s = 5  # So that fills are charged for.
    plans = alone.plan(small, single), together.plan_groups(large, groups)
    check_plan(small, single, plans[1])
    assert latency(small, single, plans[1]) == pytest.approx(
        latency(small, single, plans[0]), rel=0.002
    )
    assert len(together.memory.names) == 4 * together.memory.objects
