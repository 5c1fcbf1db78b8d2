"""Planning objects that are alike together."""

from dataclasses import replace

import numpy as np
import pytest

from forecache.forecast import Learned
from forecache.formats import Roles, load_network
from forecache.formats.network.roles import parse_cache
from forecache.model import Demand, Names, Observation, Plan, evaluate
from forecache.model.checks import check_plan
from forecache.planners.base import unhurried
from forecache.planners.certified import Certified
from forecache.strategies.adaptive.parameters import Parameters
from forecache.strategies.adaptive.pinning import PinPlanner, PinTask
from forecache.synthetic import workloads

GROUPED, SINGLY = 32, 10**9


def planned(planner, net, outlook, groups_per_cache, horizon_s=30):
    task = PinTask(net, outlook, horizon_s, unhurried, 10**7, groups_per_cache, np.inf)
    return PinPlanner(planner).plan(task, share=1.0)


def outlook_on(net, workload, everything=False):
    trace, forecast = (
        workloads.generate(workload, net, 240_000, 20_000, 0.8, 1),
        Learned(Parameters().forecast),
    )
    names, origin = Names(trace.names), net.origins_of(trace.names)
    size_bytes = np.random.default_rng(1).lognormal(9, 1, len(names)).astype(np.int64)
    for start in range(0, len(trace), 80_000):
        slot = trace.between(start, start + 80_000)
        pairs, counts = np.unique(slot.obj * 1000 + slot.node, return_counts=True)
        demand = Demand(names, size_bytes, origin, pairs % 1000, pairs // 1000, counts)
        forecast.observe(Observation(demand, 1, np.zeros(len(pairs)), np.ones(len(pairs)), {}))
        forecast.update(net)
    return forecast.expected(np.zeros(0, np.int64), everything)


def plan_of(pinned):
    return Plan(pinned.placement(), pinned.routes(None))


@pytest.mark.parametrize(
    ("workload", "cache", "most_groups"),
    [("zipf", "1000", 0.15), ("zipf", "8MB", 0.3), ("regional", "1000", 1)],
)
def test_groups_are_few_and_cost_little_latency(workload, cache, most_groups):
    net = load_network("topozoo/Abilene", Roles(parse_cache(cache)))
    outlook = outlook_on(net, workload)
    grouped, singly = (
        planned(Certified(gap=0.002), net, outlook, per_cache) for per_cache in (GROUPED, SINGLY)
    )
    assert len(grouped.groups.count) <= most_groups * len(singly.groups.count)
    check_plan(net, outlook.objects, plan_of(grouped))
    scores = [evaluate(net, singly.groups.demand, plan_of(each)) for each in (grouped, singly)]
    assert scores[0].latency_ms <= 1.005 * scores[1].latency_ms


def test_pins_stay_though_the_groups_change():
    net, planner = load_network("topozoo/Abilene", Roles(parse_cache("1000"))), Certified(gap=0.005)
    outlook = outlook_on(net, "zipf", everything=True)
    noise = np.random.default_rng(1).uniform(0.95, 1.05, len(outlook.names))
    first, second = (
        planned(planner, net, replace(outlook, rate_per_s=rate), GROUPED, horizon_s=3)
        for rate in (outlook.rate_per_s, outlook.rate_per_s * noise)
    )
    assert len({*first.groups.demand.names} - {*second.groups.demand.names}) > 500
    old, new = (
        {(router, name) for router, names in each.placement().items() for name in names}
        for each in (first, second)
    )
    assert len(new - old) < 0.02 * len(old)
