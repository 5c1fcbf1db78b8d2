"""Pinning beside other routers: plain NDN forwarders at the borders, and released agents."""

import asyncio
import re
from random import Random

import pytest
from ndn import appv2

from forecache.deployment.loopback import Deployment
from forecache_proto.addresses import Address
from tests.support.clients import command, python_ndn
from tests.support.commands import AGENT
from tests.support.files import Files
from tests.support.in_process import InProcess
from tests.support.live import scrape
from tests.support.networks import network, origin, router, user

pytestmark = pytest.mark.deployment

NET = network(
    [user("user"), router("entry"), router("edge", 1), origin("origin", "/files")],
    *[("user", "entry", 1), ("entry", "edge", 1), ("edge", "origin", 5)],
)
CONTENT = [Random(version).randbytes(30_000) for version in range(2)]


async def pinned_each_version(live, files, tool, producer, consumer):
    """After one slot of each version, its fetch is a hit and the origin sends only metadata."""

    def fetch():
        return files.fetch(tool, consumer, "/files/film")

    for content in CONTENT:
        await asyncio.to_thread(files.publish, tool, producer, "/files/film", content)
        for _ in range(2):
            assert await asyncio.to_thread(fetch) == content
            await live.close_slot()
        await live.close_slot()
        assert await asyncio.to_thread(fetch) == content
        counters = (await live.close_slot()).counters
        assert (counters.hits, counters.origin_bytes < 500) == (1, True)


async def test_content_and_consumers_behind_other_forwarders(spawn, short_tmp):
    def forwarder(name):
        flags = f"--listen=unix://{short_tmp / name}", "--listen=udp://127.0.0.1:0", "--cache=0"
        return Address.parse(spawn(AGENT, f"--name={name}", *flags).stderr.readline().split()[-1])

    async def route(agent, prefix, toward):
        async with python_ndn(f"unix://{agent}") as app:
            face = await command(app, "faces", "create", uri=toward)
            await command(app, "rib", "register", name=prefix, face_id=face["face_id"])

    behind, _ = forwarder("behind"), forwarder("before")
    async with InProcess(NET, "greedy-caching") as live:
        async with python_ndn(f"unix://{live.socket(NET.index['entry'])}") as app:
            reply = await app.express(
                "/localhost/nfd/faces/channels", appv2.pass_all, can_be_prefix=True
            )
            entry = re.search(r"udp4://[0-9.:]+", bytes(reply[1]).decode("latin-1"))[0]
        await route(live.socket(NET.index["origin"]), "/", behind.face_uri)
        await route(short_tmp / "before", "/files", entry)
        files = Files(spawn, short_tmp)
        await pinned_each_version(live, files, "ndncat", short_tmp / "behind", short_tmp / "before")


@pytest.mark.parametrize("released", [["entry"], ["edge"], ["entry", "edge"]], ids="+".join)
async def test_released_agents_work_with_this_controller(released, release, spawn, short_tmp):
    class Mixed(Deployment):
        def agent_command(self, node):
            return release * (NET.names[node] in released) + super().agent_command(node)

    async with Mixed(NET, ["--strategy=greedy-caching"]) as live:
        at = {name: live.socket(index) for name, index in NET.index.items()}
        files = Files(spawn, short_tmp)
        # A released agent cannot fill a pin of a file that has RDR metadata.
        tool = "ndncat-by-prefix" if "edge" in released else "python-ndn"
        await asyncio.to_thread(files.publish, tool, at["origin"], "/files/film", CONTENT[0])
        await asyncio.to_thread(files.publish, tool, at["origin"], "/registered", CONTENT[1])
        await live.in_sync()
        for _ in range(2):
            assert (
                await asyncio.to_thread(files.fetch, tool, at["entry"], "/files/film") == CONTENT[0]
            )
            counters = (await live.close_slot()).counters
        assert (counters.fill_bytes, counters.origin_bytes // 1000) == (
            30_000,
            30,
        )  # the fill alone
        assert await asyncio.to_thread(files.fetch, tool, at["entry"], "/registered") == CONTENT[1]
        assert (await scrape(live.http))("rejected_directives_total") == 0
        for name in released:  # It is the release: that knows no datasets.
            async with python_ndn(f"unix://{at[name]}") as app:
                assert (await command(app, "cs", "erase", name="/"))["status_code"] == 501
