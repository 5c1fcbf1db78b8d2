"""`forecache demo`: real processes, real packets."""

import gzip
import os
import signal
from itertools import islice

import psutil
import pytest

from forecache.deployment.loopback import Deployment
from forecache.model import InputError
from tests.support.commands import EXAMPLES, FORECACHE, eventually, finished, forecache
from tests.support.live import check_run, running
from tests.support.networks import network, origin, router, user

pytestmark = pytest.mark.deployment

CAMPUS = EXAMPLES / "campus.graphml"
TRACE = EXAMPLES / "trace.csv"


def run_demo(*words):
    return forecache("demo", *words, "--json").json


def test_geant_runs_as_the_model_says():
    run = run_demo("--strategy=cp-dynamic", "--slots=3", "--slot-requests=1200")
    check_run(run, "cp-dynamic")


def test_real_trace_on_a_real_network(reference):
    files = reference.network("wide"), "--trace", reference.trace("wide", "epa")
    run = run_demo(
        *files, "--cache=20", "--strategy=greedy-caching", "--slots=4", "--slot-requests=1500"
    )
    check_run(run, "greedy-caching")


def test_real_sizes_run_shrunk_with_the_hit_rate_of_the_simulator(reference, tmp_path):
    with gzip.open(reference.folder / "data/traces/cran-europe.csv.gz") as whole:
        # Its nodes are those of all GEANT. As clients, they are shared out among the core's users.
        heading = next(whole).replace(b"node", b"client")
        (start := tmp_path / "start.csv").write_bytes(heading + b"".join(islice(whole, 2400)))
    case = "topozoo/Geant2012", "--core=8", "--trace", start, "--cache=20MB", "--slot-requests=600"
    [simulated] = forecache("simulate", *case, "--strategy=adaptive", "--json").json["results"]
    run = run_demo(*case, "--slots=4", "--shrink=200", "--rate=150")
    assert (run["requests"], run["failed"], simulated["hit_rate"] > 0.2) == (2400, 0, True)
    measured = sum(slot["hits"] for slot in run["slots"]) / run["requests"]
    assert measured == pytest.approx(simulated["hit_rate"], abs=0.03)


def test_segmented_objects_in_caches_of_bytes():
    run = run_demo(CAMPUS, "--trace", TRACE, "--cache=40kB", "--strategy=cp-dynamic", "--slots=3")
    assert run["requests"] == 600
    check_run(run, "cp-dynamic")


def test_awkward_names_are_only_text(tmp_path):
    names = ["/lectures/a b?c=1&d", "/lectures/seg=1", "/lectures/x", "/lectures/x/", "/lectures/%"]
    rows = [f"{i},caf\u00e9,{names[i % 5]},{9000 * (i % 5)}" for i in range(100)]
    (trace := tmp_path / "t.csv").write_text("\n".join(["time,node,name,size", *rows]), "utf-8")
    run = run_demo(CAMPUS, "--trace", trace, "--strategy=pf-static", "--slots=2")
    assert (run["failed"], run["slots"][1]["hit_rate"]) == (0, 1)


def test_reactive_share_hits_before_any_plan_and_has_no_model():
    run = run_demo(CAMPUS, "--trace", TRACE, "--strategy=pf-static", "--reactive=0.5", "--slots=2")
    assert run["slots"][0]["hit_rate"] > 0
    assert run["slots"][0]["model_hit_rate"] is None


@pytest.mark.parametrize(
    ("number", "when"),
    [(signal.SIGINT, "starting"), (signal.SIGINT, "running"), (signal.SIGKILL, "running")],
)
async def test_no_process_outlives_the_demo(spawn, short_tmp, number, when):
    environment = os.environ | {"TMPDIR": str(short_tmp)}
    flags = "--strategy=lce", "--slots=50", "--slot-requests=200"
    demo = spawn(FORECACHE, "demo", CAMPUS, *flags, env=environment, start_new_session=True)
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
    demo = spawn(FORECACHE, "demo", CAMPUS, "--strategy=lce", "--slots=500", "--slot-requests=5")
    while not demo.stdout.readline().startswith("slot"):
        assert demo.poll() is None
    children = psutil.Process(demo.pid).children()
    next(child for child in children if "--name=east" in child.cmdline()).kill()
    outcome = finished(demo)
    assert (outcome.status, running(children)) == (1, [])
    assert 'the agent of "east" ended with status -9' in outcome.err


@pytest.mark.parametrize(("host", "lacking"), [(origin("h"), "user"), (user("h"), "origin")])
async def test_network_without_a_user_or_an_origin_is_refused_at_once(host, lacking):
    with pytest.raises(InputError, match=f"the network has no {lacking}"):
        await Deployment(network([router("r", 1), host], ("r", "h", 1)), []).__aenter__()
