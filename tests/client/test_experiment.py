"""Scripted experiments."""

import runpy
import sys

import psutil
import pytest

from forecache.client import Experiment, InputError, RunError
from tests.support.commands import EXAMPLES
from tests.support.live import running

pytestmark = pytest.mark.deployment

TRIANGLE = """
nodes: {u: {role: user}, a: {cache: 0}, o: {role: origin, prefix: /}}
links: [[u, o, 1], [u, a, 5], [a, o, 5]]
"""


def test_script_runs_a_program_cuts_a_link_and_reads_the_figures(tmp_path):
    (network := tmp_path / "net.yaml").write_text(TRIANGLE)
    options = {"strategy": "none", "rate": 50, "slot_seconds": 0.2, "duration_s": 200}

    def wait_for_latency(latency_ms):
        while not (slots := experiment.figures())["latency_ms"].tail(1).eq(latency_ms).any():
            assert experiment.now_s < 150, slots
            experiment.wait_until(experiment.now_s + 0.1)

    with Experiment(network, **options) as experiment:
        assert experiment.run("u", [sys.executable, EXAMPLES / "consumer.py", "/x"]) == "1024\n"
        with pytest.raises(RunError, match="ended with status 1"):
            experiment.run("u", ["false"])
        with pytest.raises(InputError, match="no link joins"):
            experiment.cut_link("u", "u")
        left_running = psutil.Process(experiment.start("a", ["sleep", "600"]).pid)
        wait_for_latency(2)
        cut_at_s = experiment.now_s + 0.3
        experiment.cut_link("u", "o", at_s=cut_at_s)
        wait_for_latency(20)
        experiment.restore_link("o", "u")
        wait_for_latency(2)
        assert experiment.status().strategy == "none"
    assert not running([left_running]) and not experiment.folder.exists()
    assert experiment.figures().filter(latency_ms=20)["time_s"].min() > cut_at_s
    assert experiment.router_figures().filter(router="a")["lookups"].sum() > 0


def test_bad_option_raises_the_demos_own_message():
    with pytest.raises(InputError, match=r"^No such option: --speling"), Experiment("x", speling=1):
        pass


def test_example_ends_in_a_plot(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["", "--seconds=2", f"--out={tmp_path}/plot.png"])
    runpy.run_path(str(EXAMPLES / "link_failure.py"))
    assert "\n0 of 400 requests failed" in capsys.readouterr().out
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
