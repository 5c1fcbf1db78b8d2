"""Users' own planners, strategies and policies."""

import os
import re

import pytest

from tests.support.commands import EXAMPLES, FORECACHE, finished, forecache

pytestmark = pytest.mark.usefixtures("temporary_plugins")

FILES = EXAMPLES / "campus.graphml", "--trace", EXAMPLES / "trace.csv"
PLUGINS = {
    "planner": ["--strategy=edge-first"],
    "reactive": ["--strategy=second-chance"],
    "eviction": ["--strategy=lce", "--eviction=clock"],
}


@pytest.mark.parametrize("kinds", [["planner"], ["eviction", "reactive"]], ids=str)
@pytest.mark.deployment
def test_examples_run_alike_in_simulate_demo_and_testbed(mininet, kinds):
    chosen = dict(word.split("=") for kind in kinds for word in PLUGINS[kind])
    flags = [f"--plugin={EXAMPLES / kind}.py" for kind in kinds]
    flags += map("=".join, chosen.items())
    flags += "--slot-requests=200", "--json"
    simulated, plain = (
        forecache("simulate", *FILES, *words).json["results"][0]
        for words in (flags, ["--strategy=lce", "--json"])
    )
    assert simulated["latency_ms"] != plain["latency_ms"]
    for command in ("demo", "testbed"):
        run = forecache(command, *FILES, *flags, "--rate=150").json
        assert run["failed"] == 0
        assert sum(slot["hits"] for slot in run["slots"]) / 600 == pytest.approx(
            simulated["hit_rate"], abs=0.05
        )


@pytest.mark.deployment
def test_installed_package_needs_no_flag(spawn, tmp_path):
    (tmp_path / "mine.py").write_text((EXAMPLES / "eviction.py").read_text())
    (info := tmp_path / "mine-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[forecache.plugins]\nmine = mine\n")
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    run = finished(
        spawn(
            FORECACHE, "demo", *FILES, *PLUGINS["eviction"], "--slots=1", "--json", env=environment
        )
    ).json
    assert (run["failed"], run["slots"][0]["hit_rate"] > 0.1) == (0, True)


@pytest.mark.parametrize(
    ("kind", "old", "new", "cause"),
    [
        ("planner", "import Counter", "import Countr", "does not load: ImportError"),
        ("planner", '"edge-first")', '"certified")', "the name 'certified' is taken"),
        ("planner", "most_common(room)", "most_common(room + 1)", "which holds 2"),
        (
            "planner",
            "+= rate",
            "+= rate / 0",
            "ZeroDivisionError: float division by zero (mine.py:17)",
        ),
        ("planner", "Plan(placement)", "placement", "must return a Plan, not dict"),
        ("reactive", "* len(way)", "", "chances were given for a way of"),
        ("reactive", "return False", "return self.x", "AttributeError"),
        ("eviction", "return oldest", "return 1", "chose a victim that the cache does not hold"),
    ],
)
def test_faulty_plugin_gets_one_line(tmp_path, kind, old, new, cause):
    (path := tmp_path / "mine.py").write_text(
        (EXAMPLES / f"{kind}.py").read_text().replace(old, new)
    )
    assert cause in refusal_of("--plugin", path, *PLUGINS[kind])


def test_plugin_keeps_a_name_that_has_since_been_built_in(tmp_path):
    source = (EXAMPLES / "eviction.py").read_text().replace('"clock"', '"sieve"')
    (path := tmp_path / "mine.py").write_text(source.replace("return oldest", "return 1"))
    flags = "--plugin", path, "--strategy=lce", "--eviction=sieve"
    assert "chose a victim" in refusal_of(*flags)


def test_plugin_planner_keeps_the_name_of_a_later_on_path_strategy(tmp_path):
    source = (EXAMPLES / "planner.py").read_text().replace('"edge-first"', '"edge"')
    (path := tmp_path / "mine.py").write_text(source.replace("Plan(placement)", "1 / 0"))
    assert "ZeroDivisionError" in refusal_of("--plugin", path, "--strategy=edge")


def refusal_of(*flags):
    """A plug-in fails when it runs, after the notes on how the files were read."""
    outcome = forecache("simulate", *FILES, *flags)
    outcome.err = re.sub(r"(?m)^note: .*\n", "", outcome.err)
    return outcome.refusal
