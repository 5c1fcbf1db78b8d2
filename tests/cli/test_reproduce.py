import ctypes
from pathlib import Path

import pytest

from forecache.compute.silence import silenced_stdout
from forecache.experiments.papers import claims
from tests.support.commands import EXAMPLES, forecache


@pytest.mark.parametrize("paper", ["greedy-caching", "cp-dynamic", "joint-routing"])
@pytest.mark.parametrize("trace", [[], ["--trace", EXAMPLES / "access.log"]])
def test_claims_stand_beside_measurements(paper, trace, tmp_path):
    outcome = forecache("reproduce", paper, *trace, "--quick", "--out", tmp_path, "--json")
    assert ("your trace" in " ".join(outcome.json["setting"])) == bool(trace)
    assert len(outcome.json["claims"]) >= 4
    assert all(
        claim["measured"] in outcome.err and "nan" not in claim["measured"]
        for claim in outcome.json["claims"]
    )
    assert "Stand-in" in " ".join(outcome.json["setting"])
    assert {Path(plot).read_bytes()[:4] for plot in outcome.json["plots"]} == {b"\x89PNG"}


def test_a_claim_that_falls_short_is_said_to():
    verdicts = [
        claims.at_least("", 7, 22, gains).verdict for gains in ([0.07, 0.3], [0.06, 0.1], [0.06])
    ]
    assert verdicts == ["holds", "holds in 1 of 2 cases", "does not hold"]
    assert claims.at_least("", 7, 7, [1.47]).verdict == "differs"
    assert 'no paper "x"' in forecache("reproduce", "x").refusal


def test_what_a_solver_prints_in_c_is_dropped(capfd):
    library = ctypes.CDLL(None)
    library.puts(b"before")
    with silenced_stdout():
        library.puts(b"debugging")
    library.fflush(None)
    assert capfd.readouterr().out == "before\n"
