"""The joint routing and caching paper (Dehghan et al. 2015), and the kernels behind it."""

import itertools
import math
from collections import OrderedDict
from dataclasses import replace

import numpy as np
import pytest

from forecache import planners
from forecache.formats import load_network
from forecache.formats.network.graphml import to_graphml
from forecache.model import Capacity, Demand, Link, Network, Routing, evaluate
from forecache.optimisation import routing
from forecache.optimisation.flows import to_plan
from forecache.optimisation.knapsack import knapsack
from forecache.optimisation.linear_program import Options, Program
from forecache.optimisation.local_search import Placer
from forecache.optimisation.priced import PricedProblem
from forecache.optimisation.problem import Problem
from forecache.planners.joint_routing import exact, p_lru
from forecache.synthetic import generators, workloads
from tests.support.networks import network, origin, random_instance, router, star, user, zipf_demand


def latency(name, net, demand):
    return evaluate(net, demand, planners.create(name).plan(net, demand)).latency_ms


def small_case(seed, cache=3):
    net = generators.field(5, 1, Capacity(cache), service_rate_per_s=1000, seed=seed)
    return net, workloads.scattered_demand(net, 15, 0.6, 5000, seed)


def test_small_case_over_100_seeds():
    excess = []
    for seed in range(100):
        case = small_case(seed, cache=2)
        best, wg, delay = (latency(n, *case) for n in ("exact", "greedy-wg", "greedy-delay"))
        if math.isfinite(best):
            assert best <= min(wg, delay) * (1 + 1e-9)
            excess.append((wg / best - 1, delay / wg - 1))
    assert len(excess) > 50
    assert (np.mean(excess, axis=0) < 0.01).all()
    assert np.max(excess, axis=0)[0] < 0.01


def test_field_reads_back_from_a_file_and_users_do_not_relay(tmp_path):
    net = generators.field(30, 5, Capacity(2), service_rate_per_s=2500)
    (path := tmp_path / "field.graphml").write_text(to_graphml(net))
    assert load_network(path) == net
    for node, cache in itertools.product(range(6, 36), net.caches):
        assert math.isfinite(net.paths.delay_ms[node, cache]) == bool(net.link(node, cache))
    assert max(len(net.neighbours[node]) for node in range(6, 36)) > 2


def test_routing_under_congestion_is_a_threshold_that_splits_one_pair():
    net = Network(
        (
            replace(origin("o"), service_rate_per_s=1000),
            router("c", 1),
            replace(user("u"), transit=False),
        ),
        (Link("u", "o", 2.5), Link("u", "c", 3), Link("c", "o", 12.5, bypass=True)),
    )
    demand = Demand.from_rows(net, [("u", "/a", 500), ("u", "/b", 2000)])
    plan = routing.best_plan(net, demand, {1: [0]}, Routing.ANY)
    load = 1000 - math.sqrt(1e6 / (31 - 5))  # where a miss and the queue cost the same
    assert list(plan.routes.rows(net)) == [
        ("u", "/b", "c", pytest.approx(1 - load / 2000)),
        ("u", "/a", "c", 1),
    ]
    total_ms = 500 * 6 + (2000 - load) * 31 + load * (5 + 1000 / (1000 - load))
    assert evaluate(net, demand, plan).latency_ms == pytest.approx(total_ms / 2500)


def test_threshold_program_trimming_and_evaluator_agree(monkeypatch):
    for seed in range(30):
        net, demand = random_instance(seed, congested=seed % 2, scarce=seed % 4 > 1, sized=False)
        free, limited = (Problem.of(net, demand, Routing.ANY, limited=on) for on in (False, True))
        held = np.random.default_rng(seed).random(free.held({}).shape) < 0.2
        best = routing.route(limited, held)
        with monkeypatch.context() as patch:
            patch.setattr(routing, "MAX_PROGRAM_OPTIONS", -1)
            trimmed = routing.route(limited, held)
        plans = [routing.reserved(limited, to_plan(limited, held, f)) for f in (best, trimmed)]
        assert not any(routing.overfills(net, plan) for plan in plans)
        if math.isfinite(measured := evaluate(net, demand, plans[0]).latency_ms):
            assert measured * demand.rate_per_s.sum() == pytest.approx(best.value)
            assert (
                routing.route(free, held).value
                <= best.value * (1 + 1e-9)
                <= trimmed.value * (1 + 1e-6)
            )
            assert seed % 4 > 1 or routing.route(free, held).value == pytest.approx(best.value)


@pytest.mark.parametrize("congested", [False, True])
def test_greedy_wg_takes_the_steps_of_the_plain_algorithm(congested):
    for seed in range(8):
        net = generators.field(12, 5, Capacity(2), 3000 if congested else math.inf, seed)
        demand = workloads.scattered_demand(net, 6, 0.6, 4000, seed)
        problem = Problem.of(net, demand, Routing.ANY)
        held, copies = problem.held({}), np.eye(30, dtype=bool).reshape(30, 6, 5)
        for _ in range(10):
            fitting = [held | copy for copy in copies if (held | copy).sum(axis=0).max() <= 2]
            held = min(fitting, key=lambda trial, p=problem: routing.route(p, trial).value)
        assert latency("greedy-wg", net, demand) == pytest.approx(
            routing.route(problem, held).value / 4000
        )


def test_greedy_delay_is_blind_to_the_direct_path():
    net = generators.field(1, 1, Capacity(1), seed=3)
    net = replace(net, links=(*net.links[:2], Link("user1", "cache1", 4)))  # slower than direct
    demand = Demand.from_rows(net, [("user1", "/a", 1)])
    wg, delay = (planners.create(name).plan(net, demand) for name in ("greedy-wg", "greedy-delay"))
    assert (wg.placement, delay.placement) == ({"cache1": []}, {"cache1": ["/a"]})


def test_relaxation_beats_every_placement_on_the_three_cache_cycle():
    users = [replace(user(f"u{i}"), transit=False) for i in range(3)]
    links = [(f"u{i}", f"c{(i + step) % 3}", 0.5) for i in range(3) for step in (0, 1)]
    net = network(
        [replace(origin("o"), transit=False), *users, *(router(f"c{i}", 1) for i in range(3))],
        *links,
        *((f"u{i}", "o", 3.5) for i in range(3)),
    )
    demand = Demand.from_rows(
        net, [(u.name, name, 1) for u in users for name in ("/red", "/green")]
    )
    problem = Problem.of(net, demand, Routing.ANY)
    relaxed = Program(problem, Options.of(problem, ~problem.held({})), placing=True).solve()
    assert (relaxed.flows.value / 6, set(relaxed.copies.flat)) == (pytest.approx(1), {0.5})
    assert latency("exact", net, demand) == latency("certified", net, demand) == pytest.approx(2)
    assert planners.create("certified").plan(net, demand).lower_bound_ms == pytest.approx(
        1, abs=0.02
    )


def one_file_each(seed):
    net = generators.field(12, 5, Capacity(1), seed=seed)
    return net, Demand.from_rows(net, [(f"user{u}", f"/{u}", u) for u in range(1, 13)])


def two_caches(seed):
    net = star(commons=1, cache=3, core_cache=2)
    net = Network((*net.nodes, user("v")), (*net.links, Link("v", "core", 1)))
    return net, workloads.zipf_demand(net, 20, spread=1, seed=seed)


@pytest.mark.parametrize(
    ("case", "method"),
    [
        (one_file_each, exact.by_matching),
        (two_caches, exact.by_linear_program),
        (small_case, exact.by_enumeration),
    ],
)
def test_special_cases_of_exact_agree_with_the_integer_program(case, method):
    for seed in range(1, 5):
        problem = Problem.of(*case(seed), Routing.ANY)
        assert exact.method(problem) is method
        special, general = (
            routing.route(problem, m(problem, 60)).value for m in (method, exact.by_integer_program)
        )
        assert special == pytest.approx(general, rel=1e-6)


def test_ches_approximation_matches_a_real_lru():
    rate = np.arange(1, 301) ** -0.8
    requests = np.random.default_rng(1).choice(300, 60_000, p=rate / rate.sum())
    cache, hits = OrderedDict(), 0
    for obj in requests.tolist():
        hits += cache.pop(obj, False)
        cache[obj] = True
        if len(cache) > 30:
            cache.popitem(last=False)
    assert p_lru.che(rate, np.ones(300), 30) @ rate / rate.sum() == pytest.approx(
        hits / 60_000, abs=0.01
    )


def test_p_lru_finds_the_papers_closed_form():
    net = generators.field(100, 1, Capacity(50), service_rate_per_s=4000)
    demand = workloads.scattered_demand(net, 500, 0.6, 5000)
    hit_ms = 2 * net.paths.delay_ms[demand.node, 1]
    near = demand.select(np.isfinite(hit_ms))
    held = p_lru.che(np.bincount(near.obj, near.rate_per_s), np.ones(500), 50)[near.obj]
    covered = near.rate_per_s.sum() / 1000  # The paper's unit of time is our ms.
    cached_ms = np.average(hit_ms[np.isfinite(hit_ms)] + 25 * (1 - held), weights=near.rate_per_s)
    share = (math.sqrt(4 / (cached_ms - 5)) - 4 + 5) / covered
    estimate = p_lru.estimate(net, demand)
    assert 0 < estimate.share == pytest.approx(share, abs=1e-5)
    assert estimate.latency_ms > latency("greedy-delay", net, demand)


def test_mhp_static_keeps_one_copy_of_its_shared_part():
    net = star(commons=3, cache=5, core_cache=5)
    placement = planners.create("mhp-static").plan(net, zipf_demand(net, 40)).placement
    assert [placement[f"r{i}"][:3] for i in range(3)] == [["/k0", "/k1", "/k2"]] * 3
    assert placement["core"][:3] == ["/k3", "/k4", "/k5"]
    shared = [name for names in placement.values() for name in names[3:]]
    assert sorted(shared) == sorted(f"/k{k}" for k in range(6, 14))


def test_worth_of_a_copy_is_what_the_routing_gains_by_it():
    for seed in range(10):
        problem = Problem.of(*random_instance(seed, routers=3, objects=5), Routing.ANY)
        held = np.random.default_rng(seed).random(problem.held({}).shape) < 0.3
        worth = Placer(PricedProblem.of(problem, held.copy()), held).worth
        for obj, cache in np.ndindex(held.shape):
            values, trial = [], held.copy()
            for trial[obj, cache] in (False, True):
                values.append(routing.route(problem, trial).value)
            assert worth[cache, obj] == pytest.approx(values[0] - values[1], rel=1e-5, abs=1e-9)


def test_knapsack_matches_brute_force():
    random = np.random.default_rng(1)
    subsets = np.array(list(itertools.product([False, True], repeat=9)))
    for _ in range(100):
        value, size = random.random(9), random.integers(1, 20, 9).astype(float)
        chosen, proven = knapsack(value, size, 30.0)
        assert proven and size @ chosen <= 30
        assert value @ chosen == pytest.approx((subsets @ value)[subsets @ size <= 30].max())
