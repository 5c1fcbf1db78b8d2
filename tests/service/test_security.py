"""Who may connect, and as whom."""

import asyncio
import os
import shutil
import signal
import subprocess

import grpc
import psutil
import pytest

from forecache.deployment.directory import Directory, enter
from forecache.deployment.testbed import MininetDeployment
from forecache.security.authority import folder_name
from forecache_proto.channels import open_channel
from forecache_proto.limits import MAX_REPORT_NAMES
from forecache_proto.tls import Credentials
from forecache_proto.v1 import control_pb2 as pb
from forecache_proto.v1.control_pb2_grpc import ControlStub, OperatorStub
from tests.support.commands import AGENT, EXAMPLES, eventually, finished, forecache
from tests.support.live import scrape, start_controller
from tests.support.networks import star

pytestmark = pytest.mark.deployment

CAMPUS = EXAMPLES / "campus.graphml"


@pytest.fixture
def certs(tmp_path):
    assert forecache("certs", CAMPUS, "--out", tmp_path / "certs", "--json").json["made"] == 12
    return tmp_path / "certs"


async def converse(target, credentials, node, *messages):
    """The code that a stream ends with, or OK if it is directed."""
    async with open_channel(target, credentials) as channel:
        call = ControlStub(channel).Connect(timeout=30)
        try:
            await call.write(
                pb.AgentMessage(hello=pb.Hello(node=node, link_address="udp://127.0.0.1:9"))
            )
            for message in messages:
                await call.write(message)
            while await call.read() is not grpc.aio.EOF and messages:
                pass
        except (grpc.aio.AioRpcError, asyncio.InvalidStateError):
            return await call.code()
        return grpc.StatusCode.OK


async def test_a_certificate_admits_only_its_own_router(spawn, certs, tmp_path, short_tmp):
    _, at = start_controller(spawn, "--tls", certs / "controller")
    target, codes = at["control"].target, grpc.StatusCode
    east, operator = (Credentials.read(certs / name) for name in ("nodes/east", "operator"))
    forecache("certs", CAMPUS, "--out", tmp_path / "other")
    shutil.copy(
        certs / "ca.crt", tmp_path / "other/nodes/east"
    )  # It trusts us, but we do not know it.
    flags = f"--controller={target}", f"--tls={certs}/nodes/{folder_name('café')}"
    spawn(AGENT, "--name=café", f"--listen=unix://{short_tmp}/a", *flags)

    async with open_channel(target, operator) as channel:

        async def connected():
            agents = (await OperatorStub(channel).GetStatus(pb.GetStatusRequest())).agents
            return [agent.node for agent in agents if agent.in_sync]

        assert await eventually(connected) == ["café"]
        assert await converse(target, east, "east") == codes.OK
        for credentials in (east, operator):
            assert await converse(target, credentials, "café") == codes.PERMISSION_DENIED
        for stranger in (None, Credentials.read(tmp_path / "other/nodes/east")):
            assert await converse(target, stranger, "east") == codes.UNAVAILABLE
        assert await eventually(connected) == ["café"]
    async with open_channel(target, east) as channel:
        with pytest.raises(grpc.aio.AioRpcError, match="operator's certificate"):
            await OperatorStub(channel).CloseSlot(pb.CloseSlotRequest())
    impostor = spawn(AGENT, "--name=core", f"--listen=unix://{short_tmp}/b", *flags)
    outcome = await asyncio.to_thread(finished, impostor)
    assert (outcome.status, 'not that of "core"' in outcome.err) == (2, True)
    assert (await scrape(at["http"]))("refused_agents_total") == 3


async def test_a_router_cannot_pose_as_the_controller(spawn, certs):
    _, at = start_controller(spawn, "--tls", certs / "nodes/core")
    east = Credentials.read(certs / "nodes/east")
    assert await converse(at["control"].target, east, "east") == grpc.StatusCode.UNAVAILABLE


async def test_oversized_reports_are_refused(spawn):
    _, at = start_controller(spawn)
    for names in ([b""] * (MAX_REPORT_NAMES + 1), [b"\x08\x01a" * 400]):
        report = pb.Report(sequence=1, names=names, counts=[1] * len(names), sizes=[0] * len(names))
        code = await converse(at["control"].target, None, "east", pb.AgentMessage(report=report))
        assert code == grpc.StatusCode.INVALID_ARGUMENT
    assert (await scrape(at["http"]))("protocol_errors_total", node="east") == 2


def test_everything_listens_on_loopback_by_default(spawn, short_tmp):
    controller, at = start_controller(spawn, "--openflow=:0")
    agent = spawn(AGENT, "--name=east", "--listen=:0", f"--controller={at['control']}")
    agent.stderr.readline()
    sockets = [
        c
        for p in (controller, agent)
        for c in psutil.Process(p.pid).net_connections()
        if not c.raddr
    ]
    assert (len(sockets), {c.laddr.ip.removeprefix("::ffff:") for c in sockets}) == (
        5,
        {"127.0.0.1"},
    )
    assert "127.0.0.1:6464" in forecache("controller", "--help").out


@pytest.mark.parametrize("flag", ["--listen", "--openflow"])
def test_other_addresses_need_tls_or_consent(flag):
    assert (
        "not loopback, so it needs --tls"
        in forecache("controller", CAMPUS, flag, "0.0.0.0:0").refusal
    )


def test_insecure_consents_and_agents_need_it_too(spawn, mininet, short_tmp):
    alone = "unshare", "--net"  # where there is no one to hear
    assert (
        start_controller(
            spawn, "--listen=0.0.0.0:0", "--http=0.0.0.0:0", "--insecure", under=alone
        )[1]["control"].host
        == "0.0.0.0"
    )
    agent = spawn(
        *alone, AGENT, "--name=a", f"--listen=unix://{short_tmp}/a", "--controller=10.0.0.1:6464"
    )
    assert "--insecure" in finished(agent).refusal


def test_certs_keeps_keys_private_and_overwrites_nothing(certs):
    files = {path: path.read_bytes() for path in certs.rglob("*.*")}
    assert {path.stat().st_mode & 0o077 for path in files if path.suffix == ".key"} == {0}
    assert forecache("certs", CAMPUS, "--out", certs, "--user=core", "--json").json["made"] == 1
    assert all(path.read_bytes() == content for path, content in files.items())
    awkward = [folder_name(name) for name in ("..", ".", "a/../../b", "x" * 999, "x" * 998, "%2E")]
    assert len(set(awkward)) == 6 and all(
        "/" not in n and n.strip(".") and len(n) < 255 for n in awkward
    )
    assert (
        "ca.crt: no such file" in forecache("controller", CAMPUS, "--tls", certs / "nodes").refusal
    )


async def test_open_vswitch_connects_with_tls_and_only_as_itself(mininet, spawn, tmp_path):
    async with MininetDeployment(star(commons=1), ["--strategy=lce"]) as live:
        forecache("certs", live.network_file, "--out", tmp_path)
        flags = "--openflow=:0", "--openflow-tls", "--tls", tmp_path / "controller"
        inside = enter(Directory.find(live.folder).fabric)
        controller, at = start_controller(
            spawn, *flags, f"--http=unix://{tmp_path}/h", net=live.network_file, under=inside
        )
        files = (tmp_path / "nodes/core" / name for name in ("tls.key", "tls.crt", "ca.crt"))
        command = ["ovs-vsctl", "set-ssl", *files]
        for bridge in ("s2", "s3"):
            command += "--", "set-controller", bridge, f"ssl:{at['openflow'].target}"
        subprocess.run(command, env=os.environ | {"OVS_RUNDIR": str(live.folder)}, check=True)

        async def connected():
            metric = await scrape(at["http"])
            return metric("switch_connected", node="core") and metric

        assert (await eventually(connected))("switch_connected", node="r0") == 0
        while "its certificate is not that of 'r0'" not in (line := controller.stderr.readline()):
            assert line
        controller.send_signal(signal.SIGTERM)
        assert finished(controller).status == 0
