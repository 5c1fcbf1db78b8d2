from collections import Counter

import numpy as np
import pytest

from forecache.model import Demand, InputError, Plan, Routes, evaluate
from tests.support.networks import network, origin, random_instance, router, star, user


def test_steered_miss_pays_for_its_detour():
    net = star()
    demand = Demand.from_rows(net, [("u0", "/a", 1)])
    routes = Routes.from_rows(net, [("core", "/a", "r1", 0.25)])
    hit, miss = (evaluate(net, demand, Plan(held, routes)) for held in ({"r1": ["/a"]}, {}))
    assert (hit.hit_rate, hit.peer_hit_rate, miss.hit_rate) == (0.25, 0.25, 0)
    assert hit.latency_ms == pytest.approx(2 * (2 + 0.25 * 3 + 0.75 * 20))
    assert miss.latency_ms == pytest.approx(2 * (2 + 0.25 * 6 + 20))
    assert hit.steered_mbps == {("r1", "core"): pytest.approx(0.25 * 1024 * 8e-6)}


def walk(net, demand, plan):
    """The evaluator's rules again, one request at a time."""
    routes, totals = list(plan.routes.rows(net)), Counter()

    def go(node, obj, rate, target, free):
        name, home = demand.names[obj], demand.origin[obj]
        if name in plan.placement.get(net.names[node], ()):
            totals["hits"] += rate
            return
        if free:
            mine = [
                (net.index[to], p) for at, n, to, p in routes if (at, n) == (net.names[node], name)
            ]
            for to, probability in mine:
                go(node, obj, rate * probability, to, False)
            rate *= 1 - sum(p for _, p in mine)
        target = home if target == node else target
        if node == target:  # A steered request crosses its origin like any other node.
            return
        step = net.paths.next_hop[node, target]
        totals["ms"] += rate * 2 * net.link(node, step).delay_ms
        go(step, obj, rate, target, free)

    for node, obj, rate in zip(demand.node, demand.obj, demand.rate_per_s, strict=True):
        go(node, obj, rate, demand.origin[obj], True)
    return totals["ms"] / demand.rate_per_s.sum(), totals["hits"] / demand.rate_per_s.sum()


@pytest.mark.parametrize("seed", range(25))
def test_evaluator_agrees_with_a_plain_walk(seed):
    net, demand = random_instance(seed)
    random, routers = np.random.default_rng(seed), [n for n in net.names if n[0] == "r"]
    rows = [
        (node, name, str(random.choice(routers)), random.uniform(0, 0.5))
        for node in net.names
        for name in demand.names
        for _ in range(random.integers(3))
    ]
    placement = {r: [n for n in demand.names if random.random() < 0.2] for r in routers}
    plan = Plan(placement, Routes.from_rows(net, rows))
    score = evaluate(net, demand, plan)
    assert (score.latency_ms, score.hit_rate) == pytest.approx(walk(net, demand, plan))


def test_equal_paths_go_by_name_whatever_the_order_of_the_file():
    nodes = [user("u"), router("b"), router("a"), origin("o")]
    links = [("u", "b", 0.1), ("b", "o", 0.2), ("u", "a", 0.2), ("a", "o", 0.1)]
    for net in (network(nodes, *links), network(nodes[::-1], *links[::-1])):
        path = net.paths.between(net.index["u"], net.index["o"])
        assert [net.names[node] for node in path] == ["u", "a", "o"]


def test_longest_prefix_wins_by_whole_components():
    net = network([origin("all", "/a"), origin("some", "a/b/"), origin("accent", "/\u00e9")])
    found = [net.origin_of(name) for name in ("/a/b/c", "/a/bc", "/%C3%A9/x", "/ab")]
    assert found == [1, 0, 2, None]


def test_user_cut_off_from_its_origin_is_refused():
    with pytest.raises(InputError, match='no path leads from "u" to origin "o"'):
        Demand.from_rows(network([user("u"), origin("o")]), [("u", "/a", 1)])
