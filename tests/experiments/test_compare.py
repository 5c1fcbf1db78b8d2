"""`forecache compare`."""

import csv
import os
import random
import re
import shutil
import signal

import psutil
import pytest
from playwright.async_api import expect

from forecache.experiments.plots import Panel, draw, interval
from forecache.experiments.sweep.charts import panels_of
from forecache.experiments.sweep.jobs import Inputs, Job, run
from forecache.experiments.sweep.results import Results
from forecache.experiments.sweep.spec import Spec, load_spec
from tests.support.commands import BIN, EXAMPLES, FORECACHE, eventually, finished, forecache
from tests.support.live import running

SWEEP = (
    *("compare", "topozoo/Abilene", "--strategy=adaptive,random,edge-first", "--cache=3,6"),
    *("--seeds=3", "--requests=4000", "--objects=300", "--slot-requests=500"),
    f"--plugin={EXAMPLES / 'planner.py'}",
)


def journal(folder):
    path = folder / "runs.jsonl"
    return path.read_text().split("\n")[1:] if path.exists() else []


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    assert forecache(*SWEEP, "--out", folder).status == 0
    return folder


@pytest.mark.deployment
async def test_dask_survives_a_lost_worker_and_equals_the_local_result(local, spawn, tmp_path):
    loopback = "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"
    quiet = {"stdout": (log := (tmp_path / "log").open("w")), "stderr": log, "cwd": tmp_path}
    spawn(BIN / "dask", "scheduler", "--port=0", *loopback, **quiet)
    (address,) = await eventually(
        lambda: re.findall(r"Scheduler at: +(\S+)", (tmp_path / "log").read_text())
    )
    workers = [
        spawn(BIN / "dask", "worker", address, "--no-nanny", "--nthreads=1", *loopback, **quiet)
        for _ in range(2)
    ]
    await eventually(lambda: (tmp_path / "log").read_text().count("Registered to") == 2)
    sweep = spawn(FORECACHE, *SWEEP, "--out", tmp_path, "--scheduler", address)
    await eventually(lambda: journal(tmp_path), timeout=200)
    workers[0].kill()
    assert len(journal(tmp_path)) < 20
    assert finished(sweep).status == 0
    assert (tmp_path / "results.csv").read_bytes() == (local / "results.csv").read_bytes()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.deployment
async def test_an_interrupted_sweep_resumes(local, spawn, tmp_path, number):
    sweep = spawn(FORECACHE, *SWEEP, "--out", tmp_path, start_new_session=True)
    await eventually(lambda: len(journal(tmp_path)) > 2, timeout=200)
    workers = psutil.Process(sweep.pid).children()
    (os.killpg if number == signal.SIGINT else os.kill)(sweep.pid, number)
    assert "Traceback" not in finished(sweep).err
    await eventually(lambda: not running(workers))
    done = len(journal(tmp_path))
    with (tmp_path / "runs.jsonl").open("a") as file:
        file.write('\n{"inputs": "cut sh')
    assert f"Resuming: {done} of 24" in forecache(*SWEEP, "--out", tmp_path).err
    assert len(journal(tmp_path)) == 24 + 1
    assert (tmp_path / "results.csv").read_bytes() == (local / "results.csv").read_bytes()


def test_rows_are_what_simulate_gives_and_the_saved_file_runs_again(local, tmp_path):
    rows = list(csv.DictReader((local / "results.csv").open()))
    assert len(rows) == 18
    flags = "--cache=6", "--seed=3", "--strategy=random", "--warmup=800", "--json"
    (alone,) = forecache("simulate", SWEEP[1], *SWEEP[5:8], *flags).json["results"]
    assert (rows[11]["strategy"], rows[11]["cache"], rows[11]["seed"]) == ("random", "6", "3")
    assert float(rows[11]["latency_ms"]) == pytest.approx(alone["latency_ms"])
    assert all(0 < float(row["lower_bound_ms"]) < float(row["latency_ms"]) for row in rows)
    again = forecache(
        "compare", local / "sweep.yaml", "--strategy=random", "--out", tmp_path, "--json"
    ).json
    assert [row["latency_ms"] for row in again["results"]] == pytest.approx(
        [float(r["latency_ms"]) for r in rows[6:12]]
    )


@pytest.mark.usefixtures("temporary_plugins")
async def test_report_stands_alone_and_users_text_stays_text(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    trace, strategy = "=1+1 <img src=x onerror=alert(1)>.log", "@$\\x$<b>"
    shutil.copy(EXAMPLES / "access.log", trace)
    (tmp_path / "p.py").write_text(
        (EXAMPLES / "reactive.py").read_text().replace('"second-chance"', repr(strategy))
    )
    sweep = (
        "compare",
        EXAMPLES / "campus.yaml",
        "--trace",
        trace,
        "--plugin=p.py",
        f"--strategy=random,{strategy}",
    )
    assert forecache(*sweep).status == 0
    row = list(csv.DictReader((tmp_path / "comparison/results.csv").open()))[-1]
    assert (row["workload"], row["strategy"]) == (f"'{trace}", f"'{strategy}")
    await page.goto((tmp_path / "comparison/report.html").as_uri())
    await expect(page.locator("h1")).to_contain_text(trace)
    await expect(page.locator("tbody tr").nth(1)).to_contain_text(strategy)
    await expect(page.locator("tbody tr").first).to_contain_text("±")
    assert (
        await page.locator("img").evaluate_all("all => all.map(i => i.naturalWidth > 0)")
        == [True] * 2
    )

    with (tmp_path / trace).open("a") as file:
        file.write("changed\n")
    assert "Resuming" not in forecache(*sweep).err


def test_saved_file_resumes_the_sweep_that_wrote_it(local):
    spec = load_spec(local / "sweep.yaml", {})
    assert Inputs.read(spec, spec.reading()).fingerprint() in journal(local)[0]


def test_each_chart_is_a_pdf_and_an_svg_file(local):
    files = {file.name: file.read_bytes() for file in (local / "figures").iterdir()}
    assert len(files) == 14
    assert b"byte hit rate" in files["byte-hit-rate.svg"] and b"edge-first" in files["latency.svg"]
    assert files["latency.pdf"].startswith(b"%PDF") and b"/Type3" not in files["latency.pdf"]


@pytest.mark.parametrize("x", [[1], ["own"]])
def test_axis_shows_negative_values_and_need_not_start_at_zero(x):
    def ticks(*samples, **options):
        image = draw([Panel("", "", "", x, {"a": [samples]}, **options)], "svg").decode()
        labels = re.findall(r'id="ytick_.*?<text.*?>(.*?)</text>', image, re.DOTALL)
        return [float(label.replace("\u2212", "-")) for label in labels]

    assert min(ticks(-0.5, -0.51, from_zero=True)) <= -0.4
    assert min(ticks(50, 50.1)) > 45


def test_interval_is_students():
    assert interval([1, 2, 3]) == pytest.approx((2, 4.303 / 3**0.5), abs=0.001)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("network: tree\nstrategys: [lce]", 's.yaml:2: no key "strategys"'),
        ("network: tree\n\nwarmup: soon", "s.yaml:3: warmup:"),
        ("trace: t.csv", "network: field required"),
        ("network: tree\nstrategies: lce, lcx", 'no strategy "lcx"'),
        ("network: tree\ncaches: [1, big]", 'the cache "big"'),
        ("network: tree\nrequests: 5\nwarmup: 5", "leaves none to measure"),
    ],
)
def test_bad_sweep_is_refused_before_it_starts(tmp_path, text, cause):
    (path := tmp_path / "s.yaml").write_text(text)
    assert cause in forecache("compare", path, "--out", tmp_path / "out").refusal
    assert not (tmp_path / "out").exists()


def test_sweep_takes_a_lifetime_and_the_delay_of_its_origin():
    def one_run(**settings):
        spec = Spec(network="topozoo/Abilene", requests=500, objects=20, **settings)
        inputs = Inputs.read(spec, spec.reading())
        return inputs.fingerprint(), run(inputs, Job("lce", "", 1))

    runs = [one_run(), one_run(ttl=0.01), one_run(origin_delay=1)]
    usual, expiring, near = (result for _, result in runs)
    assert expiring["hit_rate"] < usual["hit_rate"] == near["hit_rate"]
    assert near["latency_ms"] < usual["latency_ms"]
    assert len({fingerprint for fingerprint, _ in runs}) == 3


DICE = """
import random
import numpy as np
from forecache_agent.reactive import Reactive, register

BIAS = random.random()

@register("dice")
class Dice(Reactive):
    def __init__(self):
        self.chance = (BIAS + random.random()) / 2

    def chances(self, way):
        return [1.0] * len(way)

    def admits(self, name):
        return random.random() < self.chance or np.random.random() < 0.1
"""


@pytest.mark.usefixtures("temporary_plugins")
def test_plug_in_that_draws_from_the_global_generators_follows_the_seed(tmp_path):
    (plugin := tmp_path / "dice.py").write_text(DICE)
    trace = str(EXAMPLES / "trace.csv")
    network = str(EXAMPLES / "campus.yaml")

    def simulated(seed):
        flags = f"--plugin={plugin}", "--strategy=dice", f"--seed={seed}", "--json"
        return forecache("simulate", network, "--trace", trace, *flags).json["results"][0]

    state = random.getstate()
    first, again, other = (simulated(seed)["latency_ms"] for seed in (1, 1, 2))
    assert first == again != other
    assert random.getstate() == state
    spec = Spec(network=network, trace=trace, plugins=[str(plugin)], warmup=0)
    assert run(Inputs.read(spec, spec.reading()), Job("dice", "", 2))["latency_ms"] == other


def test_cache_may_be_a_share_of_the_content():
    settings = {"strategies": ["lce"], "caches": ["10%", "5%"], "seeds": [1]}
    spec = Spec(network="star:2", requests=500, objects=100, **settings)
    inputs = Inputs.read(spec, spec.reading())
    results = Results(inputs, {job: run(inputs, job) for job in inputs.jobs()}, [])
    assert results.records[Job("lce", "10%", 1)] == run(inputs, Job("lce", "10", 1))
    assert panels_of(results)["hit-rate"].x == [5, 10]
