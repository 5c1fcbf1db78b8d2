"""Certificates that expire and are renewed, keys on links, and the page's TLS and token."""

import asyncio
import contextlib
import shutil
import socket
import ssl
import sys
from base64 import b64encode
from datetime import UTC, datetime, timedelta

import aiohttp
import grpc
import pytest
from cryptography import x509

from forecache.deployment import apps
from forecache.security import authority
from forecache_agent.wire.link_protocol import LINK_CHECKS
from forecache_proto import names
from forecache_proto.addresses import Address
from forecache_proto.channels import open_channel
from forecache_proto.tls import Credentials
from forecache_proto.v1 import control_pb2 as pb
from forecache_proto.v1.control_pb2_grpc import OperatorStub
from forecache_proto.validity import Validity
from tests.support.bench import data
from tests.support.commands import eventually, forecache
from tests.support.live import scrape, start_controller

pytestmark = pytest.mark.deployment

NETWORK = "nodes: {u: {role: user}, r: {cache: 5}, o: {prefix: /}}\nlinks: [[u, r, 1], [r, o, 1]]"
EXPIRY = "certificate_expiry_timestamp_seconds"


class Site:
    def __init__(self, spawn, folder):
        self._spawn, self.folder = spawn, folder
        folder.mkdir(exist_ok=True)
        (folder / "n.yaml").write_text(NETWORK)

    def certs(self, *flags, days_ago=0):
        class Then(datetime):
            @classmethod
            def now(cls, zone):
                return datetime.now(zone) - timedelta(days=days_ago)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(authority, "datetime", Then)
            words = self.folder / "n.yaml", "--out", self.folder, "--json", *flags
            return forecache("certs", *words).json

    def controller(self, *flags):
        flags = f"--tls={self.folder}/controller", "--slot-seconds=0.5", *flags
        process, self.at = start_controller(self._spawn, *flags, net=self.folder / "n.yaml")
        return process

    def agent(self, node, under=()):
        flags = f"--name={node}", f"--listen=unix://{self.folder}/{node}.sock"
        flags += f"--tls={self.folder}/nodes/{node}", f"--controller={self.at['control']}"
        return self._spawn(*under, sys.executable, "-m", "forecache_agent", *flags)

    async def reaches(self, name, condition=bool, **labels):
        async def there():
            metric = await scrape(self.at["http"])
            return metric.has(name, **labels) and condition(metric(name, **labels))

        await eventually(there)


@pytest.fixture
def site(spawn, short_tmp):
    return Site(spawn, short_tmp)


async def says(process, text):
    while text not in (line := await asyncio.to_thread(process.stderr.readline)):
        assert line


def test_only_what_is_due_is_renewed_and_keys_stay(site):
    assert site.certs(days_ago=340)["made"] == 6
    keys = {path: path.read_bytes() for path in site.folder.rglob("*.key")}
    assert [
        site.certs(*flags)["renewed"] for flags in ([], [], ["--host=a.example"], ["--renew"])
    ] == [6, 0, 1, 6]
    assert all(path.read_bytes() == key for path, key in keys.items())


def test_authority_is_renewed_too_and_still_vouches_for_what_it_signed(site):
    site.certs(days_ago=3640)
    old = x509.load_pem_x509_certificate((site.folder / "nodes/r/tls.crt").read_bytes())
    site.certs()
    pem = (site.folder / "nodes/r/ca.crt").read_bytes()
    old.verify_directly_issued_by(renewed := x509.load_pem_x509_certificate(pem))
    assert Validity.of(pem) == Validity(renewed.not_valid_before_utc, renewed.not_valid_after_utc)
    assert renewed.not_valid_after_utc > datetime.now(UTC) + timedelta(days=3600)


async def test_both_sides_warn_ahead_and_take_up_renewals_without_a_restart(site):
    site.certs(days_ago=340)
    controller, agent = site.controller(), site.agent("r")
    await says(agent, "nodes/r/tls.crt expires on")
    await says(controller, "controller/tls.crt expires on")
    await says(controller, 'the certificate of "r" expires on')
    site.certs()
    far = (datetime.now(UTC) + timedelta(days=360)).timestamp()
    for labels in {"holder": "controller"}, {"node": "r"}:
        await site.reaches(EXPIRY, lambda at: at > far, **labels)


async def test_expired_certificates_are_named_on_both_sides_until_they_are_renewed(site):
    site.certs(days_ago=400)
    controller, expired = site.controller(), site.agent("r")
    await says(controller, "controller/tls.crt expired on")
    await says(expired, f"still trying: {site.folder}/nodes/r/tls.crt expired on")
    old = {
        node: shutil.copytree(site.folder / node, site.folder / "old" / node)
        for node in ("controller", "nodes/o")
    }
    site.certs()
    await site.reaches("agent_connected", node="r")

    shutil.copy(old["nodes/o"] / "tls.crt", site.folder / "nodes/o")
    site.agent("o")
    await says(controller, "certificate has expired")
    shutil.copy(old["controller"] / "tls.crt", site.folder / "controller")
    await says(controller, "took up the renewed")
    await says(site.agent("u"), "the controller's certificate is refused: certificate has expired")


async def test_peers_of_a_replaced_authority_are_dropped_and_refused(site, spawn):
    new = Site(spawn, site.folder / "new")
    for each in site, new:
        each.certs()
    controller = site.controller("--openflow=:0", "--openflow-tls")
    site.agent("r")

    async def greeted(folder):
        context = Credentials.read(folder / "switches").load_into(
            ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        )
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
        at = site.at["openflow"]
        with contextlib.suppress(OSError):
            reader, writer = await asyncio.open_connection(at.host, at.port, ssl=context)
            with contextlib.closing(writer):
                return (await reader.read(2)) == b"\4\0"  # OpenFlow 1.3's Hello
        return False

    await site.reaches("agent_connected", node="r")
    assert (await greeted(site.folder), await greeted(new.folder)) == (True, False)
    async with open_channel(
        site.at["control"].target, Credentials.read(site.folder / "operator")
    ) as channel:
        await OperatorStub(channel).GetStatus(pb.GetStatusRequest())
        shutil.copytree(new.folder / "controller", site.folder / "controller", dirs_exist_ok=True)
        await says(controller, "lost the agent of 'r': its CA has been replaced")
        with pytest.raises(grpc.aio.AioRpcError, match="CA that has been replaced"):
            await OperatorStub(channel).GetStatus(pb.GetStatusRequest())
    await says(controller, 'refused the agent of "r"')  # It calls again on its old connection.
    assert (await greeted(site.folder), await greeted(new.folder)) == (False, True)


async def test_links_get_keys_as_their_agents_are_upgraded_and_then_refuse_a_forger(site, release):
    site.certs()
    site.controller()
    agents = {node: site.agent(node, release * (node == "o")) for node in "uro"}

    async def serves(name):
        await site.reaches("router_plan_version", node="o")
        async with (
            apps.connect(site.folder / "o.sock") as far,
            apps.connect(site.folder / "u.sock") as near,
        ):
            await apps.Origin(far, {}).publish("/")
            assert await apps.Consumer(near).fetch(names.from_text(name), 1024) is None

    await site.reaches("agent_connected", lambda count: count == 3)
    await serves("/before")
    await site.reaches("open_links", lambda ends: ends == 2)
    agents["o"].kill()
    agents["o"].wait()
    await site.reaches("agent_connected", lambda count: count == 2)
    agents["o"] = site.agent("o")
    await site.reaches("open_links", lambda ends: ends == 0)
    await serves("/after")

    # The forger takes the origin's address, and answers what the router asks it for.
    there = Address.parse(agents["o"].stderr.readline().split()[-1])
    agents["o"].kill()
    agents["o"].wait()
    with socket.socket(type=socket.SOCK_DGRAM) as forger:
        forger.bind((there.host, there.port))
        forger.settimeout(30)
        async with apps.connect(site.folder / "u.sock") as near:
            fetching = asyncio.create_task(
                apps.Consumer(near, 100).fetch(names.from_text("/x"), 1024)
            )
            while (asked := await asyncio.to_thread(forger.recvfrom, 9000))[0].startswith(
                LINK_CHECKS
            ):
                pass
            forger.sendto(data("/x", b"poison"), asked[1])
            assert await fetching == "timed out"
    await site.reaches("unauthenticated_packets_total", node="r")


async def test_page_and_metrics_need_the_token_over_tls(site):
    site.certs("--host=127.0.0.1")
    site.controller("--http-tls", f"--http-token={site.folder}/controller/token")
    token = (site.folder / "monitoring/token").read_text()
    trust = ssl.create_default_context(cafile=site.folder / "monitoring/ca.crt")
    offers = [
        None,
        "Bearer wrong",
        "Basic ?",
        f"Bearer {token}",
        "Basic " + b64encode(f"me:{token}".encode()).decode(),
    ]
    async with aiohttp.ClientSession(f"https://{site.at['http'].target}") as http:
        for route in "/", "/metrics", "/api/status":
            replies = [
                await http.get(route, headers={"Authorization": o} if o else {}, ssl=trust)
                for o in offers
            ]
            assert [reply.status for reply in replies] == [401, 401, 401, 200, 200]


async def test_page_that_is_open_beyond_loopback_gets_a_warning(spawn, mininet):
    controller, _ = start_controller(
        spawn, "--http=0.0.0.0:0", "--listen=0.0.0.0:0", "--insecure", under=("unshare", "--net")
    )
    await says(
        controller, "open beyond loopback; the controller has no --http-tls and no --http-token"
    )
