"""What the systemd units rely on. `make test-vm` runs the units themselves."""

import os
import signal
import socket
import subprocess

import psutil
import pytest

from forecache_agent.agent import Agent, Config
from forecache_agent.faces import udp
from forecache_proto.addresses import Address
from forecache_runtime.systemd import name_of_instance
from tests.support.commands import AGENT, EXAMPLES, FORECACHE, ROOT, eventually
from tests.support.live import start_controller


@pytest.fixture
def manager(short_tmp):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(str(short_tmp / "notify"))
        listener.settimeout(120)
        yield listener, os.environ | {"NOTIFY_SOCKET": str(short_tmp / "notify")}


def test_instance_keeps_its_dashes_and_loses_its_escapes():
    instances = "edge-1", r"edge\x2d1", r"caf\xc3\xa9"
    assert list(map(name_of_instance, instances)) == ["edge-1", "edge-1", "café"]


def test_agent_is_ready_once_it_listens(spawn, manager, short_tmp):
    spawn(AGENT, "--instance=edge-1", f"--listen=unix://{short_tmp}/a", env=manager[1])
    assert (manager[0].recv(99), (short_tmp / "a").is_socket()) == (b"READY=1", True)


@pytest.mark.deployment
async def test_reload_before_the_controller_is_ready_waits_for_that(spawn, manager):
    flags = "--listen=:0", "--http=:0", "--strategy=lce"
    controller = spawn(FORECACHE, "controller", EXAMPLES / "campus.yaml", *flags, env=manager[1])
    libraries = psutil.Process(controller.pid).memory_maps
    await eventually(lambda: any("uvloop" in each.path for each in libraries()))
    controller.send_signal(signal.SIGHUP)
    assert manager[0].recv(99) == b"READY=1"
    while "read the network again" not in (line := controller.stderr.readline()):
        assert line


@pytest.mark.deployment
def test_agent_with_no_udp_address_advertises_the_one_that_faces_a_remote_controller(
    mininet, spawn, short_tmp
):
    set_up = 'ip link set lo up && ip address add 10.9.0.1/32 dev lo && exec "$@"'
    under = "unshare", "--net", "sh", "-c", set_up, "sh"
    controller, _ = start_controller(spawn, "--listen=10.9.0.1:6464", "--insecure", under=under)
    flags = f"--listen=unix://{short_tmp}/a", "--controller=10.9.0.1:6464", "--insecure"
    spawn("nsenter", f"--net=/proc/{controller.pid}/ns/net", AGENT, "--instance=core", *flags)
    while "has connected" not in (line := controller.stderr.readline()):
        assert line
    assert "udp://10.9.0.1:" in line


async def test_buffer_that_the_kernel_clamps_is_named(monkeypatch):
    monkeypatch.setattr(udp, "_SO_RCVBUFFORCE", socket.SO_RCVBUF)  # as without root
    for asked_bytes, is_clamped in (1 << 16, False), (1 << 30, True):
        monkeypatch.setattr(udp, "_UDP_BUFFER_BYTES", asked_bytes)
        async with Agent(Config("a", [Address("udp", "127.0.0.1")])) as agent:
            assert ("net.core.rmem_max" in str(agent.listeners.udp.buffer_warning())) == is_clamped


def test_set_up_leaves_no_service_that_it_installed_and_touches_no_other(tmp_path):
    stand_ins = {
        "dpkg-query": '[ "$4" = prometheus ] || echo "install ok installed"',
        "id": "echo 0",
        "apt-get": "",
        "systemctl": f'echo "$2 $3" >> {tmp_path}/asked',
    }
    for name, script in stand_ins.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    path = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    subprocess.run([ROOT / "deploy/install-packages", "prometheus", "nginx"], env=path, check=True)
    assert (tmp_path / "asked").read_text() == "disable prometheus\nstop prometheus\n"
