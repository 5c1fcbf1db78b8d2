import subprocess
import sys
from dataclasses import replace

import pytest

from forecache.formats.network.graphml import to_graphml
from tests.support.commands import EXAMPLES, forecache
from tests.support.networks import network, origin, router, star, user

PLAN = "plan", EXAMPLES / "campus.graphml", "--demand", EXAMPLES / "demand.csv"


def test_json_has_the_fixed_keys_and_cache_resizes():
    plan = forecache(*PLAN, "--planner", "greedy-caching", "--cache", 1, "--json").json
    sizes = {router: len(names) for router, names in plan["placement"].items()}
    assert sizes == {"core": 1, "north": 1, "south": 1, "east": 1}
    assert 0 < plan["latency_ms"] < plan["no_cache_ms"]
    assert 0 < plan["hit_rate"] < 1
    assert plan["lower_bound_ms"] is None
    assert plan["seconds"] > 0


def test_text_shows_the_placement_and_the_figures():
    text, plan = forecache(*PLAN).out, forecache(*PLAN, "--json").json
    assert plan["placement"]["east"][0] in text
    assert f"{plan['latency_ms']:.2f} ms" in text


def test_help_loads_no_numpy():
    command = [sys.executable, "-X", "importtime", "-m", "forecache", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "demo" in done.stdout
    assert "typer" in done.stderr
    assert "numpy" not in done.stderr


def test_budget_is_divided_among_the_routers():
    plan = forecache(*PLAN, "--budget", 10, "--json").json
    assert plan["caches"] == {router: len(names) for router, names in plan["placement"].items()}
    assert sum(plan["caches"].values()) == 10
    assert (
        plan["lower_bound_ms"] <= plan["latency_ms"] < forecache(*PLAN, "--json").json["latency_ms"]
    )


def test_each_objective_wins_on_its_own_figure():
    flags = ("--objective", "latency"), ("--objective", "hit-rate"), ("--objective", "cost")
    quick, hitting, cheap = plans = [forecache(*PLAN, *pair, "--json").json for pair in flags]
    assert quick["latency_ms"] == min(plan["latency_ms"] for plan in plans)
    assert hitting["hit_rate"] == max(plan["hit_rate"] for plan in plans)
    assert cheap["cost_saved"] == max(plan["cost_saved"] for plan in plans) > quick["cost_saved"]


def files(folder, net, *rows):
    (folder / "net.graphml").write_text(to_graphml(net))
    (folder / "demand.csv").write_text("\n".join(["node,name,rate", *rows]))
    return "plan", folder / "net.graphml", "--demand", folder / "demand.csv"


@pytest.mark.parametrize("planner", ["certified", "exact", "greedy-wg", "greedy-delay"])
def test_what_cannot_be_planned_is_refused(tmp_path, planner):
    nodes = [user("u"), router("r", 1), replace(origin("o"), service_rate_per_s=10), user("far")]
    net = network(nodes, ("u", "r", 1), ("r", "o", 5))

    def plan(*rows):
        return forecache(*files(tmp_path, net, *rows), "--planner", planner, "--json")

    assert plan("u,/a,30", "u,/b,9").json["latency_ms"] == pytest.approx((60 + 9 * 1012) / 39)
    assert (
        'origin "o" is too slow: it serves 10 requests a second, and gets 11'
        in plan("u,/a,30", "u,/b,11").refusal
    )
    assert 'no path leads from "far"' in plan("far,/a,1").refusal
    assert plan().json["placement"] == {"r": []}


def test_exact_refuses_a_large_instance(tmp_path):
    rows = (f"u{u},/{k},{1 / (k + 1)}" for u in range(20) for k in range(200))
    refusal = forecache(*files(tmp_path, star(commons=20), *rows), "--planner", "exact").refusal
    assert "too large for exact" in refusal
