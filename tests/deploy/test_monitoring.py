"""The files in deploy/, against a real Prometheus."""

import configparser
import json
import math
import re
import subprocess

import aiohttp
import pytest
import yaml

from forecache.deployment.loopback import CONTROLLER, Deployment
from forecache.deployment.traffic import Traffic
from forecache.synthetic import workloads
from forecache_proto.addresses import HTTP_PORT
from tests.support.commands import BIN, ROOT, eventually, forecache
from tests.support.live import scrape, start_controller
from tests.support.networks import star

DEPLOY = ROOT / "deploy"
DASHBOARD = json.loads((DEPLOY / "grafana/dashboards/forecache.json").read_text())
NET = star(commons=2, cache=5, core_cache=5, origin_ms=1, delays_ms=[0.2, 0.3])


def load(path):
    return yaml.safe_load((DEPLOY / path).read_text())


@pytest.mark.parametrize("words", ["check config prometheus.yml", "test rules alerts.test.yml"])
def test_promtool_accepts(installed, words):
    subprocess.run([installed("promtool"), *words.split()], cwd=DEPLOY / "prometheus", check=True)


def start_prometheus(spawn, program, folder, target, file="prometheus.yml"):
    """With the shipped configuration, but for the target's port and a quicker pace."""
    config = load(f"prometheus/{file}")
    targets = config["scrape_configs"][0]["static_configs"][0]["targets"]
    assert targets == [f"127.0.0.1:{HTTP_PORT}"]
    targets[0], config["global"]["scrape_interval"] = target, "500ms"
    config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    flags = f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/data"
    process = spawn(program, *flags, "--web.listen-address=127.0.0.1:0")
    url = None
    while "ready to receive" not in (line := process.stderr.readline()):
        assert line
        url = next(iter(re.findall(r'"Listening on" address=(\S+)', line)), url)
    return f"http://{url}/api/v1/query"


@pytest.mark.deployment
async def test_every_panel_has_data_and_the_hit_rate_is_the_origins(installed, spawn, tmp_path):
    trace = workloads.zipf(NET, 400, objects=60)
    async with (
        Deployment(NET, ["--strategy=adaptive"]) as live,
        Traffic.attached(live, trace) as traffic,
        aiohttp.ClientSession() as http,
    ):
        url = start_prometheus(spawn, installed("prometheus"), tmp_path, live.http.target)

        async def query(expression):
            async with http.get(
                url, params={"query": expression.replace("$window", "5m")}
            ) as reply:
                return [
                    float(found["value"][1]) for found in (await reply.json())["data"]["result"]
                ]

        await eventually(lambda: query("forecache_slots_total"))
        # One request at a time, so that none is aggregated and each miss reaches the origin.
        for _ in range(3):
            for request in range(len(trace)):
                await traffic.send(trace.between(request, request + 1), 1e6)
            await live.close_slot()
        origin_count = traffic.origin_count
        await live.close_slot()  # Agents report the last fills.
        await eventually(lambda: query("forecache_slots_total == 4"))

        values = {}
        for panel in DASHBOARD["panels"]:
            for target in panel["targets"]:
                found = values[panel["title"], target["refId"]] = await query(target["expr"])
                assert found and all(map(math.isfinite, found)), target["expr"]
        metric = await scrape(live.http)
        assert await query("ALERTS") == []

        live.children.processes[CONTROLLER].kill()
        await eventually(lambda: query("up == 0"))
        stats = [panel for panel in DASHBOARD["panels"] if panel["type"] == "stat"]
        shown = {panel["title"]: await query(panel["targets"][0]["expr"]) for panel in stats}
        assert {title: found for title, found in shown.items() if found} == {"Controller": [0]}
    misses = origin_count - metric("origin_fills_total")
    assert 0 < misses == metric("origin_requests_total") < 1200
    for title in ("Hit rate", "Hit rate since the start"):
        assert values[title, "A"] == [pytest.approx(1 - misses / 1200)]
    subprocess.run(
        [installed("promtool"), "check", "metrics"], input=metric.text.encode(), check=True
    )
    alerts = (DEPLOY / "prometheus/alerts.yml").read_text()
    elsewhere = {
        "forecache_switch_connected",
        "forecache_switch_miscabled_ports",
        "forecache_certificate_expiry_timestamp_seconds",
    }
    assert set(re.findall(r"forecache_\w+", alerts)) - {s.name for s in metric.samples} == elsewhere


@pytest.mark.deployment
async def test_prometheus_scrapes_with_tls_and_the_token(installed, spawn, tmp_path):
    forecache("certs", "star:2", "--out", tmp_path)
    flags = (
        f"--tls={tmp_path}/controller",
        "--http-tls",
        f"--http-token={tmp_path}/controller/token",
    )
    _, at = start_controller(spawn, *flags, net="star:2")
    url = start_prometheus(
        spawn, installed("prometheus"), tmp_path, at["http"].target, "prometheus-tls.yml"
    )
    async with aiohttp.ClientSession() as http:

        async def days_left():
            query = "round((forecache_certificate_expiry_timestamp_seconds - time()) / 86400)"
            async with http.get(url, params={"query": query}) as reply:
                return {each["value"][1] for each in (await reply.json())["data"]["result"]}

        assert await eventually(days_left) == {"365", "3650"}


def test_compose_and_provisioning_agree():
    services = load("compose.yaml")["services"]
    mounts = dict(v.split(":")[1::-1] for s in services.values() for v in s["volumes"])
    assert all((DEPLOY / path).is_dir() for path in mounts.values() if path.startswith("."))
    (source,) = load("grafana/provisioning/datasources/prometheus.yml")["datasources"]
    assert {panel["datasource"]["uid"] for panel in DASHBOARD["panels"]} == {source["uid"]}
    listen = "--web.listen-address=" + source["url"].removeprefix("http://")
    assert listen in services["prometheus"]["command"]
    (provider,) = load("grafana/provisioning/dashboards/forecache.yml")["providers"]
    assert mounts[provider["options"]["path"]] == "./grafana/dashboards"
    copied = re.findall(r"^COPY (?!--)(.*) \S+$", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)
    assert all((ROOT / path).exists() for path in " ".join(copied).split())


@pytest.mark.parametrize("unit", sorted((DEPLOY / "systemd").iterdir()), ids=lambda p: p.name)
def test_units_use_flags_that_exist(unit):
    parser = configparser.ConfigParser(interpolation=None, strict=False)
    parser.read(unit)
    program, *words = parser["Service"]["ExecStart"].split()
    choosing = [word for word in words if word.isalpha() or word.startswith("--router=")]
    command = [BIN / program.rpartition("/")[2], *choosing, "--help"]
    usage = subprocess.check_output(command, text=True)
    assert all(word.partition("=")[0] in usage for word in words if word.startswith("--"))
