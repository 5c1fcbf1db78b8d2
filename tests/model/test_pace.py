import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from forecache.model import Trace
from forecache.model.pace import Pace
from tests.support.commands import forecache


def pace(times):
    zeros = np.zeros(len(times), np.int64)
    return Pace(Trace(("/a",), np.ones(1, np.int64), zeros, zeros, np.array(times, float)))


def test_slot_within_one_tick_of_a_coarse_clock_has_its_share_of_the_tick():
    busy = pace([0] * 10 + [1] * 5000 + [600] * 10)
    assert busy.seconds(1010, 1510) == pytest.approx(0.1)


def test_trace_whose_clock_stands_still_has_the_default_pace():
    assert pace([5] * 50).seconds(0, 20) == 0.02


@given(st.lists(st.integers(0, 9), min_size=2, max_size=30).map(sorted), st.integers(1, 7))
def test_every_slot_takes_time_and_together_they_take_the_whole(times, length):
    clock = pace(times)
    slots = [clock.seconds(start, start + length) for start in range(0, len(times), length)]
    assert min(slots) > 0
    assert sum(slots) == pytest.approx(clock.seconds(0, len(times)))
    assert sum(slots) >= times[-1] - times[0]


def test_last_slot_of_one_request_does_not_overload_an_idle_origin(tmp_path):
    (network := tmp_path / "n.yaml").write_text(
        "nodes: {o: {prefix: /, service_rate_per_s: 10}, u: {role: user}}\nlinks: [[u, o, 5]]"
    )
    (trace := tmp_path / "t.csv").write_text("time,url\n" + "".join(f"{n},/a\n" for n in range(21)))
    outcome = forecache("simulate", network, "--trace", trace, "--strategy=none", "--json")
    assert outcome.json["results"][0]["latency_ms"] == pytest.approx(10 + 1000 / (10 - 1))
