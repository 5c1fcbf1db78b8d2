"""`forecache demo`: real processes, real packets."""

import gzip
import os
import signal
from itertools import islice

import psutil
import pytest

from forecache import planners
from forecache.deployment.loopback import Deployment
from forecache.model import InputError
from tests.support.commands import EXAMPLES, FORECACHE, eventually, finished, forecache
from tests.support.live import check_run, running
from tests.support.networks import network, origin, router, user

pytestmark = pytest.mark.deployment

PLANNERS = ["greedy-caching", "cp-dynamic"]
CAMPUS = EXAMPLES / "campus.graphml"


@pytest.mark.parametrize("planner", PLANNERS)
def test_geant_runs_as_the_model_says(spawn, planner):
    flags = "--strategy", planner, "--slots", 3, "--slot-requests", 1200, "--json"
    check_run(finished(spawn(FORECACHE, "demo", *flags)).json, planner)


@pytest.mark.parametrize("planner", PLANNERS)
def test_real_trace_on_a_real_network(spawn, reference, planner):
    files = reference.network("wide"), "--trace", reference.trace("wide", "epa")
    # Larger caches would hold near each user all that pays in so short a run, and steer little.
    flags = "--cache=20", "--strategy", planner, "--slots", 4, "--slot-requests", 1500, "--json"
    check_run(finished(spawn(FORECACHE, "demo", *files, *flags)).json, planner)


def test_real_sizes_run_shrunk_with_the_hit_rate_of_the_simulator(spawn, reference, tmp_path):
    with gzip.open(reference.folder / "data/traces/cran-europe.csv.gz") as whole:
        (start := tmp_path / "start.csv").write_bytes(b"".join(islice(whole, 2401)))
    case = "topozoo/Geant2012", "--trace", start, "--cache=20MB", "--slot-requests=600", "--json"
    [simulated] = forecache("simulate", *case, "--strategy=adaptive").json["results"]
    run = finished(spawn(FORECACHE, "demo", *case, "--slots=4", "--shrink=200", "--rate=150")).json
    assert (run["requests"], run["failed"], simulated["hit_rate"] > 0.2) == (2400, 0, True)
    measured = sum(slot["hits"] for slot in run["slots"]) / run["requests"]
    assert measured == pytest.approx(simulated["hit_rate"], abs=0.03)


def test_segmented_objects_in_caches_of_bytes(spawn):
    flags = (
        "--trace",
        EXAMPLES / "trace.csv",
        "--cache",
        "40kB",
        "--strategy=cp-dynamic",
        "--slots",
        3,
        "--json",
    )
    run = finished(spawn(FORECACHE, "demo", CAMPUS, *flags)).json
    assert run["requests"] == 600
    check_run(run, "cp-dynamic")


def test_awkward_names_are_only_text(spawn, tmp_path):
    names = ["/lectures/a b?c=1&d", "/lectures/seg=1", "/lectures/x", "/lectures/x/", "/lectures/%"]
    rows = [f"{i},caf\u00e9,{names[i % 5]},{9000 * (i % 5)}" for i in range(100)]
    (trace := tmp_path / "t.csv").write_text("\n".join(["time,node,name,size", *rows]), "utf-8")
    run = finished(
        spawn(
            FORECACHE,
            "demo",
            CAMPUS,
            "--trace",
            trace,
            "--strategy=pf-static",
            "--slots",
            2,
            "--json",
        )
    ).json
    assert (run["failed"], run["slots"][1]["hit_rate"]) == (0, 1)


def test_reactive_share_hits_before_any_plan_and_has_no_model(spawn):
    flags = (
        "--trace",
        EXAMPLES / "trace.csv",
        "--strategy=pf-static",
        "--reactive",
        0.5,
        "--slots",
        2,
        "--json",
    )
    first = finished(spawn(FORECACHE, "demo", CAMPUS, *flags)).json["slots"][0]
    assert first["hit_rate"] > 0
    assert first["model_hit_rate"] is None


@pytest.mark.parametrize(
    ("number", "when"),
    [(signal.SIGINT, "starting"), (signal.SIGINT, "running"), (signal.SIGKILL, "running")],
)
async def test_no_process_outlives_the_demo(spawn, short_tmp, number, when):
    environment = os.environ | {"TMPDIR": str(short_tmp)}
    demo = spawn(FORECACHE, "demo", CAMPUS, "--slots", 50, env=environment, start_new_session=True)
    await eventually(lambda: len(psutil.Process(demo.pid).children()) == 6)
    while when == "running" and not demo.stdout.readline().startswith("slot"):
        assert demo.poll() is None
    children = psutil.Process(demo.pid).children(recursive=True)
    os.killpg(demo.pid, number)  # as a terminal does
    outcome = finished(demo)
    if number == signal.SIGINT:
        assert (outcome.status, outcome.err, running(children)) == (130, "", [])
        assert not list(short_tmp.iterdir())
    await eventually(lambda: not running(children) and not list(short_tmp.iterdir()))


async def test_death_of_a_router_is_reported(spawn):
    demo = spawn(FORECACHE, "demo", CAMPUS, "--slots", 500, "--slot-requests", 5)
    while not demo.stdout.readline().startswith("slot"):
        assert demo.poll() is None
    children = psutil.Process(demo.pid).children()
    next(child for child in children if "--name=east" in child.cmdline()).kill()
    outcome = finished(demo)
    assert (outcome.status, running(children)) == (1, [])
    assert 'the agent of "east" ended with status -9' in outcome.err


@pytest.mark.parametrize("planner", sorted(set(planners.names()) - set(PLANNERS)))
def test_every_planner_runs_live(spawn, planner):
    flags = "--trace", EXAMPLES / "trace.csv", "--strategy", planner, "--slots", 2, "--json"
    run = finished(spawn(FORECACHE, "demo", CAMPUS, *flags)).json
    assert run["failed"] == 0
    assert (
        0.2
        < run["slots"][1]["hit_rate"]
        == pytest.approx(run["slots"][1]["model_hit_rate"], abs=0.03)
    )


@pytest.mark.parametrize(("host", "lacking"), [(origin("h"), "user"), (user("h"), "origin")])
async def test_network_without_a_user_or_an_origin_is_refused_at_once(host, lacking):
    with pytest.raises(InputError, match=f"the network has no {lacking}"):
        await Deployment(network([router("r", 1), host], ("r", "h", 1)), []).__aenter__()
