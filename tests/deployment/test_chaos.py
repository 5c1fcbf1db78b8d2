"""A short run of the chaos benchmark."""

import re
import sys

import pytest

from tests.support.commands import ROOT, finished


@pytest.mark.deployment
def test_faults_two_at_a_time_lose_no_request(mininet, spawn):
    outcome = finished(spawn(sys.executable, ROOT / "benchmarks/chaos.py", 6, 1, "topozoo/Abilene"))
    last = re.search(r"6 faults, ([\d,]+) requests, .*: (.*)", outcome.out)
    assert (outcome.status, last[2]) == (0, "0 lost, 0 wrong, 0 caches overfilled"), outcome
    assert int(last[1].replace(",", "")) > 300
