import networkx as nx
import pytest

from forecache import planners
from forecache.model import Demand, Plan, evaluate
from forecache.planners.greedy_caching import visiting_order
from tests.support.commands import forecache
from tests.support.networks import network, origin, router, user


def test_worked_example_of_the_paper():
    net = network(
        [user("U1"), user("U2"), user("U3"), router("R1", 1), router("R2", 1), origin("C1")],
        *[("U1", "R1", 1), ("U2", "R1", 1), ("U3", "R2", 1), ("R1", "R2", 1), ("R2", "C1", 1)],
    )
    tastes = ("/A", 0.6), ("/B", 0.4)
    demand = Demand.from_rows(net, [(u, *taste) for u in ("U1", "U2", "U3") for taste in tastes])
    plan = planners.create("greedy-caching").plan(net, demand)
    assert plan.placement == {"R1": ["/A"], "R2": ["/B"]}
    greedy = evaluate(net, demand, plan)
    popular = evaluate(net, demand, Plan({"R1": ["/A"], "R2": ["/A"]}))
    assert (greedy.hit_rate, popular.hit_rate) == pytest.approx((0.8, 0.6))
    # The paper's delays are one way.
    assert (round(greedy.latency_ms / 2, 2), round(popular.latency_ms / 2, 2)) == (1.47, 1.67)


def test_demand_on_a_removed_arc_still_counts():
    net = network(
        [
            *map(user, ("U1", "U2")),
            router("R1", 1),
            router("R2", 1),
            origin("C1", "/1"),
            origin("C2", "/2"),
        ],
        *[("U1", "R1", 1), ("U2", "R2", 1), ("R1", "R2", 1), ("R1", "C1", 5), ("R2", "C2", 5)],
    )
    demand = Demand.from_rows(net, [("U1", "/2/a", 3), ("U1", "/2/b", 2.5), ("U2", "/1/c", 4)])
    # R1 goes first. It sees /1/c, although that comes over the removed arc from R2.
    plan = planners.create("greedy-caching").plan(net, demand)
    assert plan.placement["R1"] == ["/1/c"]


@pytest.mark.parametrize("seed", range(10))
def test_order_is_topological_without_cycles_and_keeps_most_arcs_with_them(seed):
    arcs = list(nx.gnp_random_graph(15, 0.3, seed, directed=True).edges)

    def backward(arcs):
        order = visiting_order(dict.fromkeys(arcs, 1.0))
        return sum(order.index(a) > order.index(b) for a, b in arcs)

    assert backward([(a, b) for a, b in arcs if a * 7 % 15 < b * 7 % 15]) == 0
    assert backward(arcs) <= len(arcs) / 2


@pytest.mark.parametrize("row_number", range(12))
def test_latency_matches_the_reference_and_its_scorer(reference, row_number):
    rows = reference.table("reference/optimum.csv")
    assert len(rows) == 12
    row = rows[row_number]
    demand = reference.inputs(row["network"], row["spread"]) / "demand.csv"
    plan = forecache(
        *("plan", reference.network(row["network"]), "--demand", demand, "--json"),
        *("--planner", "greedy-caching", "--routing", row["routing"]),
    ).json
    allowed = 1.01 if row["network"].endswith("1origin") else 1.03
    assert float(row["lower_bound_ms"]) <= plan["latency_ms"]
    assert plan["latency_ms"] <= allowed * float(row["greedy_caching_ms"])
    scored = reference.score(row["network"], demand, plan, row["routing"])
    assert scored == pytest.approx({key: plan[key] for key in ("latency_ms", "hit_rate")}, rel=1e-9)
