"""The commands that need no Linux, with what only Unix has hidden from them."""

import os
import shutil
import sys

import pytest

from forecache_agent.__main__ import main as agent_main
from tests.support.commands import EXAMPLES, ROOT, finished, forecache

SCRIPT = """
import forecache
from forecache.cli import main

network = forecache.load_network("campus.yaml")
trace = forecache.load_trace("access.log", network)
demand = forecache.load_demand("demand.csv", network)
assert forecache.simulate(network, trace).hit_rate > 0
assert forecache.plan(network, demand, "exact").placement
for line in (
    "check campus.yaml --trace access.log",
    "check topozoo/Geant2012",
    "plan campus.yaml --demand demand.csv",
    "simulate campus.yaml --trace access.log --strategy lce,cp-dynamic --json",
    "compare campus.yaml --trace access.log --strategy lcd --seeds 1 --workers 1",
    "convert access.log out.parquet",
    "check --trace out.parquet",
    "certs campus.yaml",
):
    try:
        main(line.split())
    except SystemExit as stop:
        assert not stop.code, line
try:
    import resource
except ImportError:
    print("hidden", file=open("proof", "w", encoding="utf-8"))
"""


@pytest.mark.deployment
def test_offline_commands_and_the_api_need_nothing_of_unix(spawn, tmp_path):
    shutil.copytree(EXAMPLES, folder := tmp_path / "examples")
    hidden = {"PYTHONPATH": str(ROOT / "tests/support/elsewhere"), "PYTHONWARNDEFAULTENCODING": "1"}
    outcome = finished(spawn(sys.executable, "-c", SCRIPT, cwd=folder, env=os.environ | hidden))
    assert (outcome.status, (folder / "proof").exists()) == (0, True), outcome.err


@pytest.mark.parametrize(
    "words", ["demo", "testbed", "controller star:2", "exec a -- b", "link a b up"]
)
def test_live_commands_say_that_they_need_linux(monkeypatch, words):
    monkeypatch.setattr(sys, "platform", "darwin")
    assert "needs Linux" in forecache(*words.split()).refusal


def test_agent_says_so_too(monkeypatch, capsys):
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(SystemExit, match="2"):
        agent_main()
    assert "needs Linux" in capsys.readouterr().err
