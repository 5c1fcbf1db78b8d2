import subprocess
import sys

from tests.support.commands import EXAMPLES, forecache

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
