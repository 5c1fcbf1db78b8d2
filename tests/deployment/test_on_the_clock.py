"""A trace at its own pace, while the controller ends slots by its own clock."""

import signal

import numpy as np
import polars as pl
import pytest

from forecache.formats import load_network
from forecache.synthetic import workloads
from tests.support.commands import EXAMPLES, FORECACHE, eventually, finished, forecache

pytestmark = pytest.mark.deployment

CAMPUS = EXAMPLES / "campus.graphml"


@pytest.fixture
def log(tmp_path):
    """Half an hour of steady demand, at one request a second."""
    net = load_network(CAMPUS)
    trace = workloads.zipf(net, 1800, objects=200)
    columns = {
        "time": np.sort(np.random.default_rng(1).uniform(0, 1800, 1800)),
        "node": [net.names[node] for node in trace.node],
        "name": [trace.names[obj] for obj in trace.obj],
    }
    pl.DataFrame(columns).write_csv(tmp_path / "log.csv")
    return tmp_path / "log.csv"


@pytest.mark.parametrize(
    ("command", "router", "strategy"),
    [
        ("demo", "ndn", "adaptive"),
        ("demo", "nginx", "greedy-caching"),
        ("testbed", "ndn", "cp-dynamic"),
    ],
)
def test_pins_settle_and_the_simulator_predicts_the_run(
    request, log, tmp_path, command, router, strategy
):
    for needed in ["nginx"] * (router == "nginx") + ["mininet"] * (command == "testbed"):
        request.getfixturevalue(needed)
    case = CAMPUS, "--trace", log, "--slot-seconds=10", "--router", router, "--strategy", strategy
    [predicted] = forecache("simulate", *case, "--json").json["results"]
    # Links keep their delays at any speed, so a faster replay has more misses that overlap. Routers
    # join those into one fetch, which the simulator does not. At 80, that alone can be 0.03.
    flags = "--speed=40", "--record", tmp_path / "run.parquet", "--json"
    run = forecache(command, *case, *flags).json
    assert (run["requests"], run["failed"]) == (1800, 0)
    for key in "hit_rate", "origin_load_per_request":
        assert run[key] == pytest.approx(predicted[key], abs=0.03)
    later = run["slots"][len(run["slots"]) // 2 :]
    assert sum(slot["fills"] for slot in later) < 0.05 * sum(slot["requests"] for slot in later)
    rows = pl.read_parquet(tmp_path / "run.parquet")
    assert (rows["requests"].sum(), rows["pinned"].max() > 0) == (1800, True)


async def test_record_goes_on_while_the_demo_is_kept_up(spawn, tmp_path):
    flags = "--strategy=lce", "--slot-seconds=0.2", "--slots=2", "--rate=50", "--keep", "--json"
    demo = spawn(FORECACHE, "demo", CAMPUS, *flags, "--record", tmp_path / "run.csv")
    assert '"requests": 20,' in demo.stdout.readline()
    size = (tmp_path / "run.csv").stat().st_size
    await eventually(lambda: (tmp_path / "run.csv").stat().st_size > size + 1000)
    demo.send_signal(signal.SIGINT)
    assert finished(demo).status == 0
    rows = pl.read_csv(tmp_path / "run.csv", infer_schema_length=None)
    slots = rows["slot"].unique().sort().to_list()
    assert (slots, rows["requests"].sum()) == (list(range(1, len(slots) + 1)), 20)


@pytest.mark.parametrize(
    ("flags", "words"),
    [(["--speed=1e6"], "lower --speed"), (["--speed=2", "--rate=5"], "not --rate")],
)
def test_impossible_pace_is_refused(log, flags, words):
    assert words in forecache("demo", CAMPUS, "--trace", log, *flags).refusal
