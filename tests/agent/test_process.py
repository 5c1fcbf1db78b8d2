"""`forecache-agent` as a process, with real clients on real sockets."""

import asyncio
import contextlib
import signal
import socket
import subprocess
import sys
from pathlib import Path
from random import Random

import pytest
from ndn import appv2, security, types

from forecache_proto.addresses import Address
from tests.support.bench import interest
from tests.support.clients import (
    agent_status,
    attached_to,
    command,
    fetch,
    ndnts,
    ndnts_fetch,
    node,
    publish,
    python_ndn,
)
from tests.support.commands import AGENT, eventually, finished
from tests.support.files import Files

CONTENT = Random(1).randbytes(100_001)


@pytest.fixture
def start(spawn, short_tmp):
    def start(*flags, name="r"):
        listen = f"unix://{short_tmp}/{name}.sock", "tcp://127.0.0.1:0", "udp://127.0.0.1:0"
        process = spawn(AGENT, "--name", name, *(f"--listen={a}" for a in listen), *flags)
        addresses = process.stderr.readline().split()[-3:]
        return process, dict(zip(("unix", "tcp", "udp"), addresses, strict=True))

    return start


@pytest.mark.parametrize("transport", ["unix", "tcp", "udp"])
async def test_python_ndn_publishes_and_both_clients_fetch(start, transport):
    _, at = start("--cache", "1")
    async with python_ndn(at["tcp" if transport == "tcp" else "unix"]) as producer:
        asked = await publish(producer, "/film", CONTENT)
        assert await fetch(at[transport], "/film") == CONTENT
        first, asked[:] = set(asked), []
        assert await ndnts_fetch(at[transport], "/film") == CONTENT
    # The second fetch came from a cache of one object. NDNts may also ask past the last segment.
    assert (len(first), first.intersection(asked)) == (26, set())


@pytest.mark.parametrize("transport", ["unix", "tcp"])
async def test_ndnts_publishes_and_both_clients_fetch(start, spawn, tmp_path, transport):
    _, at = start("--cache", "0")
    (tmp_path / "film").write_bytes(CONTENT)
    spawn(*ndnts("publish", at[transport], "/film", tmp_path / "film"))

    async def fetched():
        try:
            return await fetch(at["unix"], "/film")
        except types.InterestNack:
            return None

    assert await eventually(fetched) == CONTENT
    assert await ndnts_fetch(at["udp"], "/film") == CONTENT


async def test_older_form_of_registration_works(start):
    _, at = start()
    async with python_ndn(at["unix"], old_api=True) as producer, python_ndn(at["unix"]) as consumer:
        signer = security.DigestSha256Signer()
        assert await producer.register(
            "/old", lambda n, *_: producer.put_data(n, b"hi", signer=signer)
        )
        assert bytes((await consumer.express("/old/a", appv2.pass_all))[1]) == b"hi"


async def test_static_route_chains_two_agents(start):
    _, far = start(name="far")
    _, near = start("--route", f"/film={far['udp']}", name="near")
    async with python_ndn(far["unix"]) as producer:
        await publish(producer, "/film", CONTENT)
        assert await fetch(near["unix"], "/film") == CONTENT


async def test_routes_that_spell_one_peer_in_two_ways_share_a_face(start):
    _, far = start(name="far")
    by_name = far["udp"].replace("127.0.0.1", "localhost")
    _, near = start(f"--route=/film={by_name}", f"--route=/other={far['udp']}", name="near")
    async with python_ndn(far["unix"]) as producer:
        await publish(producer, "/film", CONTENT)
        assert await fetch(near["unix"], "/film") == CONTENT


async def reaches(address, name):
    with contextlib.suppress(types.InterestNack, types.InterestTimeout):
        return await fetch(address, name) == CONTENT


@pytest.mark.parametrize("transport", ["udp", "tcp"])
async def test_face_is_made_routed_over_and_destroyed_on_command(
    start, spawn, short_tmp, transport
):
    (_, far), near = start(name="far"), f"unix://{short_tmp}/near"
    spawn(AGENT, "--name=near", "--cache=0", f"--listen={near}").stderr.readline()
    uri = Address.parse(far[transport]).face_uri
    async with python_ndn(far["unix"]) as producer, python_ndn(near) as operator:
        await publish(producer, "/film", CONTENT)
        made, again = [await command(operator, "faces", "create", uri=uri) for _ in range(2)]
        assert (made["uri"], again["status_code"], again["face_id"]) == (uri, 409, made["face_id"])
        await command(operator, "rib", "register", name="/film", face_id=made["face_id"])
        assert await reaches(near, "/film")
        await command(operator, "faces", "destroy", face_id=made["face_id"])
        assert not await reaches(near, "/film")


async def test_permanent_tcp_face_keeps_its_routes_through_a_restart_of_its_peer(start):
    (process, far), (_, near) = start(name="far"), start("--cache=0", name="near")
    async with python_ndn(near["unix"]) as operator:
        made = await command(operator, "faces", "create", uri=far["tcp"], face_persistency=2)
        await command(operator, "rib", "register", name="/film", face_id=made["face_id"])
        process.terminate()
        process.wait()
        refusal = await command(operator, "faces", "create", uri="tcp4://127.0.0.1:1")
    assert (refusal["status_code"], "refused" in refusal["status_text"]) == (504, True)
    start(f"--listen={far['tcp']}", name="far")
    async with python_ndn(far["unix"]) as producer:
        await publish(producer, "/film", CONTENT)
        await eventually(lambda: reaches(near["unix"], "/film"))


async def test_ndnts_manages_a_router(start, spawn):
    (_, far), (_, near) = start(name="far"), start(name="near")
    uri, socket_path = Address.parse(far["udp"]).face_uri, Path(Address.parse(near["unix"]).host)
    async with python_ndn(far["unix"]) as producer:
        await publish(producer, "/film", CONTENT)
        script = spawn(*node("manage.js", uri), env=attached_to(socket_path))
        seen = (await asyncio.to_thread(finished, script)).json
    assert seen == {
        "face": [uri, 2, 1],
        "faces": 2,
        "channels": 3,
        "routes": [["/film", 255, 7]],
        "strategies": ["/", "/sync"],
        "packets": 1,
        "erased": 1,
        "routesAfter": [],
        "codes": [200] * 5,
    }


def test_python_ndns_tools_fetch_a_file_twice_through_one_cache(start, spawn, short_tmp):
    start("--cache=1")
    files = Files(spawn, short_tmp)
    files.publish("python-ndn", short_tmp / "r.sock", "/film", CONTENT)
    assert [files.fetch("python-ndn", short_tmp / "r.sock", "/film") for _ in "12"] == [CONTENT] * 2
    status = asyncio.run(agent_status(f"unix://{short_tmp}/r.sock"))
    assert (status["requests"], status["hits"]) == (2, 1)


async def test_route_expires_on_a_router_with_no_traffic(start):
    _, at = start()
    async with python_ndn(at["unix"]) as app:

        async def is_gone():
            listed = await app.express(
                "/localhost/nfd/rib/list", appv2.pass_all, can_be_prefix=True
            )
            return not listed[1]

        await command(app, "rib", "register", name="/brief", expiration_period=1500)
        assert not await is_gone()
        await eventually(is_gone)


async def test_garbage_is_counted_and_the_same_connection_carries_on(start):
    _, at = start()
    tcp, udp = Address.parse(at["tcp"]), Address.parse(at["udp"])
    with socket.socket(type=socket.SOCK_DGRAM) as datagram:
        datagram.sendto(b"not a packet", (udp.host, udp.port))
    with socket.create_connection((tcp.host, tcp.port), timeout=30) as stream:
        stream.sendall(b"\x05\x03abc")
        for byte in interest("/nowhere"):
            stream.sendall(bytes([byte]))
        assert stream.recv(100)[0] == 100  # a Nack
        stream.sendall(b"\x05\xfe\x7f\xff\xff\xff")
        assert stream.recv(100) == b""
    assert (await agent_status(at["unix"]))["malformed_packets"] == 3


@pytest.mark.parametrize("transport", ["unix", "tcp", "udp"])
async def test_address_in_use_is_refused_and_left_to_its_owner(start, spawn, transport):
    _, at = start()
    refusal = finished(spawn(AGENT, "--name", "second", "--listen", at[transport])).refusal
    assert f"{at[transport]}: address already in use" in refusal
    assert (await agent_status(at["unix"]))["requests"] == 0


@pytest.mark.parametrize(
    ("flag", "cause"), [("--cache=-3", "count of objects"), ("--listen=ftp://x", "not an address")]
)
def test_bad_flag_gets_one_line(spawn, flag, cause):
    assert cause in finished(spawn(AGENT, "--name=r", "--listen=127.0.0.1:0", flag)).refusal


def test_socket_goes_on_sigterm_and_is_reclaimed_after_sigkill(start, short_tmp):
    killed, _ = start()
    killed.kill()
    killed.wait()
    second, _ = start()
    second.send_signal(signal.SIGTERM)
    assert second.wait(30) == 0
    assert not list(short_tmp.iterdir())


def test_agent_imports_no_numpy():
    script = (
        "import sys, pkgutil, importlib, forecache_agent as a\n"
        "for m in pkgutil.walk_packages(a.__path__, 'forecache_agent.'):\n"
        "    m.name.endswith('__main__') or importlib.import_module(m.name)\n"
        "print('grpc' in sys.modules, 'numpy' in sys.modules, 'forecache' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).split() == [
        b"True",
        b"False",
        b"False",
    ]
