"""Fleets of nginx under a real controller."""

import asyncio
import json
import os
import re
import signal
import sys
import zipfile
from contextlib import asynccontextmanager
from dataclasses import asdict, replace

import psutil
import pytest

from forecache import formats
from forecache.deployment.http_traffic import HttpTraffic
from forecache.deployment.loopback import CONTROLLER, cancel
from forecache.deployment.nginx import NginxDeployment
from forecache.formats.network.graphml import to_graphml
from forecache.formats.network.yaml_format import to_yaml
from forecache.model import Capacity, InputError, Link, Network, Node, Role
from forecache.synthetic import workloads
from forecache_proto.urls import url_of
from tests.support.commands import AGENT, EXAMPLES, FORECACHE, ROOT, eventually, finished, forecache
from tests.support.http import agent_of, ask, line
from tests.support.http import running as running_nginx
from tests.support.live import check_run, running, scrape, start_controller
from tests.support.load import status
from tests.support.networks import star

pytestmark = pytest.mark.deployment

CAMPUS = EXAMPLES / "campus.yaml"


class EchoClient:
    """For an origin whose every body is its own URL."""

    def __init__(self, at):
        self.at, self.retransmissions = at, 0

    async def fetch(self, name, size_bytes):
        reply = await ask(self.at, url_of(name))
        return None if (reply.status, reply.body) == (200, url_of(name)) else "wrong"


@pytest.mark.parametrize("planner", ["greedy-caching", "cp-dynamic"])
async def test_real_trace_runs_as_the_model_and_the_origins_log_say(bench, reference, planner):
    log = bench.folder / "origin.log"
    at = await bench.plain(
        f'server {{ listen PORT; access_log {log}; expires 1h; return 200 "$request_uri"; }}'
    )
    net = formats.load_network("topozoo/WideJpn", formats.Roles(Capacity(20), core=6))
    nodes = (
        replace(node, url=f"http://{at.target}") if node.prefix else node for node in net.nodes
    )
    net = replace(net, nodes=tuple(nodes))
    trace = formats.read_trace(reference.folder / "data/traces/epa.csv.gz", net).between(0, 3000)
    slots = []
    async with NginxDeployment(net, [f"--strategy={planner}"]) as live:
        traffic = HttpTraffic(live, trace)
        traffic.consumers = {node: EchoClient(site.listen[0]) for node, site in live.sites.items()}
        for start in range(0, 3000, 750):
            slots.append(asdict(await traffic.run_slot(trace.between(start, start + 750), 1000)))
        last = (await live.close_slot()).counters  # It has the fills of the last plan.
        await live.in_sync()
        idle = (await live.close_slot()).counters
    counted = sum(slot["origin_requests"] + slot["origin_fills"] for slot in slots)
    assert len(log.read_text().splitlines()) == counted + last.origin_fills + idle.origin_fills
    # The log, above, stands in for the count that the demo's own origins would give.
    own_counts = [
        slot | {"origin_count": slot["origin_requests"] + slot["origin_fills"]} for slot in slots
    ]
    check_run({"failed": traffic.faults.total(), "requests": 3000, "slots": own_counts}, planner)


async def test_write_reaches_a_cache_that_is_linked_only_to_the_origin(origin):
    caches = (Node(name, cache=Capacity(5)) for name in "ab")
    users = (Node(name, Role.USER) for name in "uv")
    nodes = *caches, *users, Node("o", Role.ORIGIN, prefix="/", url=origin.url)
    links = (Link(a, b, 1) for a, b in ("ua", "vb", "ao", "bo"))
    net = Network(nodes, tuple(links))
    origin.set("/doc", b"old", Cache_Control="max-age=3600")
    async with NginxDeployment(net, ["--strategy=lce"]) as live:
        writer, reader = (live.sites[net.index[name]].listen[0] for name in "ab")

        async def is_served(body, source):
            reply = await ask(reader, "/doc")
            return (reply.body, reply.source) == (body, source)

        await eventually(lambda: is_served(b"old", "cache"))
        origin.set("/doc", b"new", Cache_Control="max-age=3600")
        assert (await ask(writer, "/doc", "PUT")).status == 200
        await eventually(lambda: is_served(b"new", "cache"))


def test_adaptive_has_the_simulators_hit_rate_and_beats_consistent_hashing(spawn, reference):
    script = sys.executable, ROOT / "benchmarks/beside_consistent_hashing.py"
    found = finished(spawn(*script, reference.folder, 3000, 1000), timeout=280).json
    ours, simulated, plain = (found[key] for key in ("adaptive", "simulated", "consistent_hashing"))
    assert (ours["failed"], plain["failed"], simulated["hit_rate"] > 0.2) == (0, 0, True)
    assert ours["hit_rate"] == pytest.approx(simulated["hit_rate"], abs=0.03)
    assert ours["latency_ms"] < plain["latency_ms"]


def test_demo_checks_every_body_without_root(spawn, short_tmp):
    """As root, it runs in a user namespace in which it is not."""
    unprivileged = ["unshare", "--map-user=1000", "--map-group=1000"] * (os.geteuid() == 0)
    flags = "--trace", EXAMPLES / "trace.csv", "--cache=40kB", "--strategy=certified", "--slots=3"
    demo = spawn(*unprivileged, FORECACHE, "demo", CAMPUS, "--router=nginx", *flags, "--json")
    run = finished(demo).json
    assert (run["requests"], run["failed"]) == (600, 0)
    for slot in run["slots"]:
        assert slot["hit_rate"] == pytest.approx(slot["model_hit_rate"], abs=0.03)
        assert slot["origin_count"] == slot["origin_requests"] + slot["origin_fills"]
    assert run["slots"][-1]["hit_rate"] > 0.2


async def test_curl_and_pip_fetch_through_a_kept_demo_which_leaves_nothing(bench, spawn, installed):
    (index := bench.folder / "site/simple/tiny").mkdir(parents=True)
    with zipfile.ZipFile(wheel := index / "tiny-1.0-py3-none-any.whl", "w") as archive:
        archive.writestr(
            "tiny-1.0.dist-info/METADATA", "Metadata-Version: 2.1\nName: tiny\nVersion: 1.0\n"
        )
        archive.writestr("tiny-1.0.dist-info/WHEEL", "Wheel-Version: 1.0\n")
    at = await bench.plain(f"server {{ listen PORT; root {bench.folder}/site; autoindex on; }}")
    os.utime(wheel, (0, 1e9))  # Its age is all that says how long it is fresh.
    (file := bench.folder / "net.yaml").write_text(to_yaml(line(f"http://{at.target}")))
    demo = spawn(
        FORECACHE, "demo", file, "--router=nginx", "--strategy=lce", "--keep", "--json", "--http=:0"
    )
    result = json.loads(await asyncio.to_thread(demo.stdout.readline))
    assert result["requests"] == 0  # Nothing synthetic goes to someone's real origin.
    url, children = result["urls"]["u"], psutil.Process(demo.pid).children(recursive=True)
    pip = sys.executable, "-m", "pip", "--isolated", "download", "--no-cache-dir", "--no-deps"
    pip += "--disable-pip-version-check", f"--index-url={url}/simple", f"--dest={bench.folder}"
    assert finished(spawn(*pip, "tiny", env={})).status == 0
    assert (bench.folder / wheel.name).read_bytes() == wheel.read_bytes()
    curl = installed("curl"), "--disable", "--silent", "--head", f"{url}/simple/tiny/{wheel.name}"
    assert re.search("X-Served-From: (cache|peer)", finished(spawn(*curl, env={})).out)
    children += psutil.Process(demo.pid).children(recursive=True)
    demo.kill()
    await eventually(lambda: not running(children))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("demo --strategy=probcache", "nginx cannot run probcache: it cannot admit by probcache"),
        ("demo --eviction=climb", "nginx cannot run adaptive: it cannot evict by climb (it has "),
        ("simulate --strategy=p-lru", "it cannot send requests to a cache drawn at random"),
        ("testbed", "the testbed has only NDN routers"),
    ],
)
def test_what_nginx_cannot_do_gets_one_line(words, cause):
    assert cause in forecache(*words.split(), CAMPUS, "--router=nginx").refusal


@asynccontextmanager
async def under_load(net, *flags):
    trace = workloads.zipf(net, 50_000, objects=100)
    async with NginxDeployment(net, flags) as live, HttpTraffic.attached(live, trace) as traffic:

        async def send():
            for start in range(0, len(trace), 20):
                await traffic.send(trace.between(start, start + 20), 200)

        sending = asyncio.create_task(send())
        try:
            yield live
            assert not sending.done()
        finally:
            await cancel(sending)
        assert traffic.faults == {}


async def hits_at(live, node):
    """It waits for a slot in which that cache serves requests, with the newest routes in force."""

    async def is_rewired():
        return all(agent.in_sync for agent in (await status(live)).agents if agent.connected)

    async def has_served():
        await live.close_slot()
        return (await scrape(live.http))("cache_hits_total", node=node) > before

    await eventually(is_rewired)
    await live.close_slot()
    await live.close_slot()  # The first may have had requests that were already on their way.
    before = (await scrape(live.http))("cache_hits_total", node=node)
    await eventually(has_served)


def kill(live, label):
    os.killpg((process := live.children.processes.pop(label)).pid, signal.SIGKILL)
    process.communicate()


async def metric_is(live, value, name, **labels):
    async def is_so():
        return (await scrape(live.http))(name, **labels) == value

    await eventually(is_so)


@pytest.mark.parametrize("strategy", ["cp-dynamic", "adaptive"])
async def test_no_request_is_lost_through_plans_deaths_and_a_new_node(strategy):
    net = star(commons=2, cache=10, core_cache=10, uplink_mbps=1000)
    async with under_load(net, f"--strategy={strategy}") as live:
        core = net.index["core"]
        await hits_at(live, "core")

        kill(live, live.nginx_label(core))
        await metric_is(live, 1, "router_down", node="core")
        await hits_at(live, "r0")
        await live.start_nginx(core)
        await metric_is(live, 0, "router_down", node="core")
        await hits_at(live, "core")

        kill(live, live.label(core))
        await metric_is(live, 0, "agent_connected", node="core")
        await hits_at(live, "r0")
        kill(live, CONTROLLER)
        live.start_agent(core)
        await live.start_controller()
        await live.in_sync()
        await hits_at(live, "core")

        nodes, links = (Node("new", cache=Capacity(30)),), (Link("core", "new", 0.5),)
        live.network = replace(
            live.network, nodes=live.network.nodes + nodes, links=net.links + links
        )
        live.network_file.write_text(to_graphml(live.network))
        live.children.processes[CONTROLLER].send_signal(signal.SIGHUP)
        await metric_is(live, 1, "reloads_total", result="applied")
        live.add_site(new := len(net.nodes))
        await live.start_nginx(new)
        live.start_agent(new)
        await live.in_sync()
        await hits_at(live, "new")


async def test_fleet_by_hand_needs_no_agent_for_users_or_origins(bench, origin, spawn):
    (file := bench.folder / "net.yaml").write_text(to_yaml(line(origin.url)))
    certs = bench.folder / "certs"
    assert forecache("certs", file, "--out", certs).status == 0
    flags = f"--tls={certs}/controller", "--slot-seconds=1.5", "--strategy=greedy-caching"
    _, at = await asyncio.to_thread(start_controller, spawn, *flags, net=file)
    sites = [bench.site(name) for name in "ab"]
    for site in sites:
        await bench.stack.enter_async_context(running_nginx(site.command))
        spawn(*agent_of(site, at["control"], f"--tls={certs}/nodes/{site.name}"))
    await eventually(
        lambda: all(b"upstream forecache_o" in site.include.read_bytes() for site in sites)
    )

    async def is_pinned():
        metric = await scrape(at["http"])
        if metric("router_plan_version", node="a"):
            await ask(sites[0].listen[0], "/a/?b=%2f")
        return metric("cache_hits_total", node="a") and metric

    metric = await eventually(is_pinned)
    assert (metric("agent_connected"), metric.has("agent_connected", node="o")) == (2, False)
    shown = json.loads((await ask(at["http"], "/api/router?name=a")).body)
    assert shown["pins"] == ["/a/?b=%2f"]
    other = spawn(
        AGENT,
        "--name=u",
        "--listen=udp://:0",
        f"--controller={at['control']}",
        f"--tls={certs}/nodes/u",
    )
    assert "its router is NDN, and the network's are nginx" in finished(other).err


@pytest.mark.parametrize(
    ("url", "strategy", "cause"),
    [
        (None, "lce", 'origin "o" has no url'),
        ("http://127.0.0.1:9", "cl4m", "nginx cannot run cl4m"),
    ],
)
async def test_controller_that_cannot_direct_nginx_says_why(bench, spawn, url, strategy, cause):
    (file := bench.folder / "net.yaml").write_text(to_yaml(line(url)))
    _, at = start_controller(spawn, f"--strategy={strategy}", net=file)
    outcome = finished(spawn(*agent_of(bench.site("a"), at["control"])))
    assert (outcome.status, cause in outcome.err) == (2, True), outcome


async def test_origin_whose_host_is_unknown_is_named_at_once(monkeypatch):
    def unknown(*_):
        raise OSError("no such name")

    monkeypatch.setattr("socket.getaddrinfo", unknown)
    with pytest.raises(InputError, match=r'the origin.s host "mirror\.invalid"'):
        await NginxDeployment(line("http://mirror.invalid"), []).__aenter__()
