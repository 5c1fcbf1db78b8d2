"""What holds for every planner."""

import math

import pytest

from forecache import planners
from forecache.model import Capacity, Demand, Plan, Routing, evaluate
from forecache.model.checks import check_plan
from forecache.synthetic import generators, workloads
from tests.support.networks import random_instance, star, zipf_demand

pytestmark = pytest.mark.parametrize("name", planners.names())


@pytest.mark.parametrize("routing", Routing)
def test_plan_keeps_capacity_reaches_holders_and_repeats(name, routing):
    for seed in range(40):
        net, demand = random_instance(seed, objects=8)
        plan, again = (planners.create(name, routing).settle(net, demand, 2) for _ in range(2))
        check_plan(net, demand, plan)
        routes = list(plan.routes.rows(net))
        assert (plan.placement, routes) == (again.placement, list(again.routes.rows(net)))
        assert all(obj in plan.placement[target] for _, obj, target, _ in routes)
        assert routing == Routing.ANY or not routes
        for (a, b), mbps in plan.reserved_mbps.items():
            assert mbps <= net.available_mbps(net.index[a], net.index[b]) * (1 + 1e-6)
        uncached = evaluate(net, demand, Plan()).latency_ms
        assert evaluate(net, demand, plan).latency_ms <= uncached + 1e-9


def test_no_demand_or_no_room_gives_an_empty_plan(name):
    planner = planners.create(name)
    for net, objects in ((star(), 0), (star(cache=0, core_cache=0), 5), (star(), 0)):
        assert not any(planner.plan(net, zipf_demand(net, objects)).placement.values())


def test_object_larger_than_every_cache_is_passed_over(name):
    net = star(commons=1, cache="1kB", core_cache="1kB")
    demand = Demand.from_rows(net, [("u0", "/big", 9), ("u0", "/a", 1)], {"/big": 1001, "/a": 10})
    placement = planners.create(name).settle(net, demand).placement
    assert {obj for held in placement.values() for obj in held} == {"/a"}


def test_slow_origin_gets_a_plan_whose_routes_reach_a_holder_or_go_round_its_queue(name):
    net = generators.field(users=6, caches=1, cache=Capacity(2), service_rate_per_s=2000)
    demand = workloads.scattered_demand(net, objects=8, alpha=0.6, rate_per_s=3000)
    plan = planners.create(name, Routing.ANY).settle(net, demand)
    check_plan(net, demand, plan)
    assert {target for _, _, target, _ in plan.routes.rows(net)} <= {"cache1"}
    # CP-Dynamic knows only stars of routers, and these users are in none.
    assert math.isfinite(evaluate(net, demand, plan).latency_ms) == (name != "cp-dynamic")
