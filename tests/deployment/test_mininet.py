"""The testbed: Mininet, Open vSwitch and OpenFlow."""

import asyncio
import os
import re
import signal
import socket
import subprocess
import sys
import time
from dataclasses import asdict, replace

import numpy as np
import psutil
import pytest
from ndn import appv2
from ndn.app_support import nfd_mgmt

from forecache.deployment import apps
from forecache.deployment.directory import Directory
from forecache.formats import load_network
from forecache.model import Role
from forecache.synthetic import workloads
from forecache_agent.faces import liveness
from forecache_proto import names
from forecache_proto.v1 import control_pb2 as pb
from tests.support.clients import python_ndn
from tests.support.commands import BIN, EXAMPLES, FORECACHE, ROOT, eventually, finished, forecache
from tests.support.live import check_run, running, scrape
from tests.support.networks import star
from tests.support.testbed import (
    emulate,
    field,
    frames_missed,
    losses,
    ofctl,
    on_host,
    switch_process,
)

pytestmark = pytest.mark.deployment

ABILENE = load_network("topozoo/Abilene")  # 11 routers, and 14 links
CAMPUS = EXAMPLES / "campus.graphml"
RATE = 200


async def test_traffic_crosses_the_switches_and_stops_without_their_flows(mininet):
    trace, started = workloads.zipf(ABILENE, 1800), time.monotonic()
    async with emulate(ABILENE, trace, "--strategy=cp-dynamic") as (live, traffic):
        slots = [await traffic.run_slot(trace.between(n, n + 600), RATE) for n in (0, 600, 1200)]
        run = {
            "requests": 1800,
            "failed": traffic.faults.total(),
            "slots": list(map(asdict, slots)),
        }
        check_run(run, "cp-dynamic")
        switches = list(live.layout.datapath_ids)
        assert len(switches) == 11
        assert (await scrape(live.http))("switch_miscabled_ports") == 0

        def packets_to_origin():
            flows = ofctl(live, "dump-flows", "Sunnyvale", "udp,nw_dst=10.0.0.23")
            return sum(field("n_packets", flows))

        # The origin's agent may hold a repeated Interest back from its producer.
        async with python_ndn(f"unix://{live.socket(ABILENE.with_role(Role.ORIGIN)[0])}") as app:
            listed = await app.express(
                "/localhost/nfd/faces/list", appv2.pass_all, can_be_prefix=True
            )
        faces = nfd_mgmt.FaceStatusMsg.parse(listed[1]).face_status
        arrived = sum(face.n_in_interests for face in faces if face.uri.startswith("udp"))
        assert arrived == pytest.approx(traffic.origin_count, rel=0.01)
        await eventually(lambda: packets_to_origin() >= arrived, timeout=10)
        assert packets_to_origin() <= arrived + (time.monotonic() - started) / liveness.INTERVAL_S
        for node in switches:
            flows = ofctl(live, "dump-flows", node)
            assert sum(field("n_packets", flows)) > 1800 / 11
            others = re.findall(
                r"priority=\d+,(\S+) actions=(?!(?:output|group):\d+$)", flows, re.M
            )
            assert sorted(others) == [
                "arp,arp_tpa=0.0.0.0,arp_op=2",
                "dl_type=0x88cc",
            ]  # for cabling

        for node in switches:
            ofctl(live, "del-flows", node)
        async with apps.connect(live.socket(ABILENE.index["Denver-user"])) as app:
            consumer, name = apps.Consumer(app, lifetime_ms=300), names.from_text(trace.names[0])
            await eventually(lambda: consumer.fetch(name, 1024), timeout=5)  # It names a fault.
            await live.close_slot()  # The controller finds that the flows have gone.
            await live.in_sync()
            assert await consumer.fetch(name, 1024) is None


async def test_cut_link_is_planned_round_and_used_again_when_it_returns(mininet):
    trace, ends = workloads.zipf(ABILENE, 600), {"node": "Sunnyvale", "neighbour": "Denver"}
    cut = ABILENE.without_links(lambda link: {link.a, link.b} == set(ends.values()))
    async with emulate(ABILENE, trace, "--strategy=cp-dynamic") as (live, traffic):
        latency_ms = {}
        await traffic.run_slot(trace, RATE)
        for state in ("down", "up"):
            before = await scrape(live.http)
            load = asyncio.create_task(traffic.send(trace, RATE))
            asked = traffic.origin_count
            await eventually(lambda asked=asked: traffic.origin_count > asked + 30)
            assert forecache("link", *ends.values(), state, "--in", live.folder).status == 0
            assert await load == 0

            async def replanned(before=before):
                status = await live.operator.GetStatus(pb.GetStatusRequest())
                return all(
                    agent.plan_version == before("plan_version") + 1 for agent in status.agents
                )

            await eventually(replanned)  # though no slot has ended
            await live.close_slot()
            settled = await scrape(live.http)
            slot = await traffic.run_slot(trace, RATE)
            after = await scrape(live.http)
            assert (slot.failed, slot.retransmissions) == (0, 0)
            assert slot.hit_rate == pytest.approx(slot.model_hit_rate, abs=0.03)
            assert slot.latency_ms == pytest.approx(slot.model_latency_ms, rel=0.03)
            used = after("link_bytes_total", **ends) > settled("link_bytes_total", **ends)
            up = [s.value for s in after.samples if s.name == "forecache_link_up"]
            assert (used, sum(up)) == (
                (True, len(up)) if state == "up" else (False, len(cut.links))
            )
            latency_ms[state] = slot.latency_ms
        assert latency_ms["down"] > latency_ms["up"]


async def test_reconnecting_switch_is_reconciled_and_not_wiped(mininet):
    net = star(commons=2)
    stated = {"datapath_id": 0xAABBCCDDEEFF, "agent_port": 48}
    nodes = (replace(node, **stated) if node.name == "core" else node for node in net.nodes)
    net = replace(net, nodes=tuple(nodes))
    trace = workloads.zipf(net, 50)
    async with emulate(net, trace, "--strategy=lce") as (live, traffic):
        assert await traffic.send(trace, RATE) == 0
        assert re.search(r"dpid:0000aabbccddeeff.* 48\(s2-", ofctl(live, "show", "core"), re.S)
        ofctl(live, "add-flow", "core", "cookie=7,tcp,actions=drop")  # another program's
        ofctl(live, "add-flow", "core", f"cookie={0xFC << 56},icmp,actions=drop")  # a stale one
        ofctl(live, "del-flows", "core", "arp,arp_tpa=10.0.0.1")
        ages = field("duration", ofctl(live, "dump-flows", "core", "udp"))
        changes = (await scrape(live.http))("switch_changes_total")
        on_host(
            live,
            "core",
            "ovs-appctl",
            "-t",
            live.folder / "ovs-vswitchd.ctl",
            "bridge/reconnect",
            "s2",
        )

        async def mended():
            return (await scrape(live.http))("switch_changes_total") == changes + 2

        await eventually(mended)
        await live.in_sync()
        flows = ofctl(live, "dump-flows", "core")
        assert ("tcp" in flows, "icmp" in flows, "arp_tpa=10.0.0.1 " in flows) == (
            True,
            False,
            True,
        )
        assert min(field("duration", ofctl(live, "dump-flows", "core", "udp"))) > min(ages)


# Bounded UDP traffic from one host to its neighbour's discard port.
# 4 Mbit/s, paced by the clock so that a busy machine sends no less.
BURST = """
import socket, sys, time
out = socket.socket(type=socket.SOCK_DGRAM)
out.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, int(sys.argv[1]) << 2)
start = time.monotonic()
for sent in range(int(sys.argv[2])):
    time.sleep(max(start + sent / 400 - time.monotonic(), 0))
    out.sendto(bytes(1200), ("10.0.0.2", 9))
"""


async def test_reservations_become_meters_and_other_traffic_shrinks_them(mininet):
    net = star(commons=2, cache=20, core_cache=2, uplink_mbps=4)
    trace, uplink = workloads.zipf(net, 400, objects=100), {"node": "r0", "neighbour": "core"}
    async with emulate(net, trace, "--strategy=cp-dynamic") as (live, traffic):
        slots = [await traffic.run_slot(trace, RATE) for _ in range(3)]
        await live.in_sync()
        assert (slots[-1].failed, slots[-1].peer_hits > 10) == (0, True)
        metric = await scrape(live.http)
        reserved_kbps = metric("link_reserved_bits_per_second", **uplink) / 1000
        assert field("rate", ofctl(live, "dump-meters", "r0")) == [
            pytest.approx(2 * reserved_kbps, abs=1)
        ]
        assert sum(field("n_packets", ofctl(live, "dump-flows", "r0", "udp,ip_dscp=10"))) > 10
        fabric = ["nsenter", f"--net={Directory.find(live.folder).fabric}"]
        shaping = subprocess.check_output([*fabric, "tc", "class", "show", "dev", "s3-eth2"])
        assert b"rate 4Mbit" in shaping

        quiet = metric("link_spare_bits_per_second", **uplink)
        await asyncio.to_thread(on_host, live, "r0", sys.executable, "-c", BURST, 0, 2400)
        await live.close_slot()
        assert (await scrape(live.http))("link_spare_bits_per_second", **uplink) < quiet / 2 < 2e6

        await live.in_sync()
        await asyncio.to_thread(on_host, live, "r0", sys.executable, "-c", BURST, 10, 1800)
        offered, dropped = field("packet(?:_in)?_count", ofctl(live, "meter-stats", "r0"))
        assert dropped > offered / 2 >= 900


async def test_surge_past_a_meter_loses_no_request_and_no_packet_is_fragmented_by_ip(mininet):
    net = star(commons=2, cache=40, core_cache=1, uplink_mbps=100)
    trace = workloads.zipf(net, 200, objects=80, alpha=0)
    trace.size_bytes[:] = 7000
    async with emulate(net, trace, "--strategy=cp-dynamic") as (live, traffic):
        for _ in range(2):
            await traffic.run_slot(trace, 60)
        await live.in_sync()
        surge = replace(trace, node=np.full(1500, net.index["u0"]), obj=np.arange(1500) % 80)
        assert await losses(traffic, surge, 300) == (0, 0)
        meters = "".join(ofctl(live, "meter-stats", node) for node in live.layout.datapath_ids)
        assert sum(field("packet_in_count", meters)) > sum(field("packet_count", meters)) == 0
        counters = (await live.close_slot()).counters
        assert counters.peer_hits > 0 < counters.steer_refusals
        for node in net.names:
            keys, counts = on_host(live, node, "grep", "^Ip:", "/proc/net/snmp").splitlines()
            assert dict(zip(keys.split(), counts.split(), strict=True))["FragCreates"] == "0"

        # A busy machine may hold the userspace switch up, and its ports must keep what comes.
        switch = switch_process(live)
        switch.suspend()
        burst = BURST.replace("sent / 400", "0")
        on_host(live, "r0", sys.executable, "-c", burst, 0, 1000)
        switch.resume()
        assert frames_missed(live) == 0


async def test_nothing_is_left_after_success_ctrl_c_or_kill(mininet, spawn, short_tmp):
    environment, interfaces = os.environ | {"TMPDIR": str(short_tmp)}, socket.if_nameindex()
    for number in (signal.SIGKILL, signal.SIGINT, None):
        flags = "--slots", 50 if number else 2, "--slot-requests=200", "--strategy=lce", "--json"
        run = spawn(FORECACHE, "testbed", CAMPUS, *flags, env=environment, start_new_session=True)
        while not run.stderr.readline().startswith("slot"):
            assert run.poll() is None
        family = psutil.Process(run.pid).children(recursive=True)
        assert "ovs-vswitchd" in [process.name() for process in family]
        if number:
            os.killpg(run.pid, number)
        outcome = finished(run)
        await eventually(lambda left=family: not running(left) and not list(short_tmp.iterdir()))
        assert socket.if_nameindex() == interfaces
        assert outcome.status == {signal.SIGKILL: -9, signal.SIGINT: 130, None: 0}[number]
    assert (outcome.json["switches"], outcome.json["failed"]) == (4, 0)


@pytest.mark.parametrize("command", ["demo", "testbed"])
def test_keep_lets_users_run_their_own_program(request, spawn, short_tmp, command):
    if command == "testbed":
        request.getfixturevalue("mininet")
    environment = {"env": os.environ | {"TMPDIR": str(short_tmp)}}
    flags = "--strategy=lce", "--slots=1", "--slot-requests=9", "--keep"
    kept = spawn(FORECACHE, command, CAMPUS, *flags, **environment)
    while "forecache exec" not in kept.stdout.readline():
        assert kept.poll() is None

    def run(*words):
        return finished(spawn(FORECACHE, *words, **environment))

    (line,) = re.findall(
        r"forecache (exec .*consumer.py.*)", (ROOT / "docs/researchers/testbed.md").read_text()
    )
    words = line.replace(".venv/bin", str(BIN)).split()
    as_under_sudo = {"PATH": "/usr/sbin:/usr/bin:/sbin:/bin", "TMPDIR": str(short_tmp)}
    assert finished(spawn(FORECACHE, *words, cwd=ROOT, env=as_under_sudo)).out == "1024\n"
    assert (
        "inet 10.0.0." in run("exec", "labs", "--", "ip", "address", "show", "label", "h*").out
    ) == (command == "testbed")
    if command == "testbed":
        (line,) = re.findall(
            r"forecache (exec .*ofctl.*)", (ROOT / "docs/researchers/testbed.md").read_text()
        )
        assert "nw_dst=10.0.0.3 " in run(*line.split()).out
    assert 'no node "lab"' in run("exec", "lab", "--", "true").refusal
    assert ("no link joins" if command == "testbed" else "no switches") in run(
        "link", "labs", "core", "down"
    ).refusal
    kept.send_signal(signal.SIGINT)
    assert finished(kept).status == 0
    assert "--keep" in run("exec", "labs", "--", "true").refusal


def test_it_says_what_is_missing(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    refusal = forecache("testbed", CAMPUS).refusal
    assert all(word in refusal for word in ("root", "sudo", "mnexec", "apt-get install mininet"))
