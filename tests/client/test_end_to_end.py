"""Each command from the command line to real routers of both kinds, with kills in between."""

import asyncio
import json
import signal
import tempfile
from contextlib import asynccontextmanager

import aiohttp
import pytest

from forecache.client import Client
from forecache.deployment.http_traffic import HttpTraffic
from forecache.deployment.loopback import CONTROLLER, Deployment
from forecache.deployment.nginx import NginxDeployment
from forecache.deployment.traffic import Traffic
from forecache.model import DEFAULT_SIZE_BYTES
from forecache.synthetic import workloads
from forecache_proto import names
from tests.support.commands import eventually, forecache
from tests.support.networks import network, origin, router, user

pytestmark = pytest.mark.deployment

# Requests cross `a` and `b`, and `c` is a way round `b`.
NET = network(
    [user("u"), router("a", 4), router("b", 4), router("c", 4), origin("o")],
    *(("u", "a", 0.1), ("a", "b", 1), ("b", "o", 1), ("a", "c", 2), ("c", "o", 2)),
)
MARKUP = "/<b>x&y"


class Running:
    """A deployment, with its origin's count of requests and the commands that find it."""

    def __init__(self, deployment, traffic):
        self.deployment = deployment
        self._traffic = traffic

    @property
    def origin_requests(self):
        return self._traffic.origin_count

    async def fetch(self, *uris):
        consumer = self._traffic.consumers[NET.index["u"]]
        for uri in uris:
            assert await consumer.fetch(names.from_text(uri), DEFAULT_SIZE_BYTES) is None

    async def run(self, *words):
        # The origin and some agents share this event loop, which must go on meanwhile.
        return await asyncio.to_thread(forecache, *words)

    async def json(self, *words):
        return (await self.run(*words, "--json")).json

    async def is_held_by(self, name, *routers):
        async def holds():
            return (await self.json("where", name))["holders"] == list(routers)

        return await eventually(holds)

    def kill(self, label):
        process = self.deployment.children.processes.pop(label)
        process.kill()
        process.communicate()

    def agent_label(self, node):
        return self.deployment.label(NET.index[node])


@pytest.fixture(params=["ndn", "nginx"])
def running(request, monkeypatch):
    """Starts a deployment in a private temporary folder, where commands find no other."""
    kinds = Deployment, Traffic
    if request.param == "nginx":
        request.getfixturevalue("nginx")
        kinds = NginxDeployment, HttpTraffic
    monkeypatch.setattr(tempfile, "tempdir", str(request.getfixturevalue("short_tmp")))

    @asynccontextmanager
    async def start():
        async with (
            kinds[0](NET, ["--strategy=lce"]) as deployment,
            kinds[1].attached(deployment, workloads.zipf(NET, 10, objects=2)) as traffic,
        ):
            yield Running(deployment, traffic)

    return start


async def test_every_command_outlasts_the_death_of_an_agent_and_of_the_controller(running):
    async with running() as live:
        await check_status_and_where(live)
        await check_pin(live)
        await check_purge_with_kills(live)
        await check_drain(live)
        await check_strategy_and_unpin(live)


async def check_status_and_where(live):
    await live.fetch("/old/1", "/old/1", "/old/2", MARKUP)
    await live.is_held_by("/old/1", "a", "b")
    await live.deployment.close_slot()
    status = await live.json("status")
    assert (status["slot"], status["strategy"], status["problems"]) == (2, "lce", [])
    rows = [(r["name"], r["connected"], r["draining"], r["reactive"]) for r in status["routers"]]
    assert rows == [("a", True, False, 3), ("b", True, False, 3), ("c", True, False, 0)]
    assert "0.250" in (await live.run("status")).out
    assert "is held by a, b" in (await live.run("where", MARKUP)).out
    async with aiohttp.ClientSession(f"http://{live.deployment.http.target}") as http:
        found = await (await http.get("/api/where", params={"name": MARKUP})).json()
        assert (found["holders"], "lce" in found["reason"]) == (["a", "b"], True)
        assert (await http.get("/api/where")).status == 400


async def check_pin(live):
    before = live.origin_requests
    pinned = await live.json("pin", "/release", "--at=b", "--at=c", "--expires=1h")
    assert (pinned["pins"], pinned["objects"][0]["filled"]) == (["/release"], ["b", "c"])
    await live.fetch("/release")
    assert live.origin_requests == before + 1
    assert "do not fit" in (await live.run("pin", *["/1", "/2", "/3", "/4"], "--at=b")).refusal
    assert 'no node "d"' in (await live.run("pin", "/1", "--at=d")).refusal
    assert "/release   2 of 2" in (await live.run("pin")).out


async def check_purge_with_kills(live):
    assert "--force" in (await live.run("purge", "/", "--prefix")).refusal
    purged = await live.json("purge", MARKUP)
    assert (purged["confirmed"], purged["pending"]) == (["a", "b", "c"], [])
    assert (await live.json("where", MARKUP))["holders"] == []

    # The agent of b is frozen when the purge comes, and is killed before it can confirm.
    live.deployment.children.processes[live.agent_label("b")].send_signal(signal.SIGSTOP)
    outcome = await live.run("purge", "/old", "--prefix", "--wait=0", "--json")
    assert (outcome.status, "b" in json.loads(outcome.out)["pending"]) == (1, True)
    live.kill(live.agent_label("b"))
    live.kill(CONTROLLER)
    await live.deployment.start_controller()
    assert (await live.json("status"))["routers"][1]["pending_purges"] == 1
    live.deployment.start_agent(NET.index["b"])
    await live.deployment.in_sync()
    with Client(folder=live.deployment.folder) as client:
        await eventually(lambda: not client.status().router("b").pending_purges)
    assert (await live.json("where", "/old/2"))["holders"] == []
    before = live.origin_requests
    await live.fetch("/old/1")
    assert live.origin_requests == before + 1
    assert (await live.json("pin"))["pins"] == ["/release"]


async def check_drain(live):
    assert (await live.run("drain", "b")).out == "b is drained, and safe to stop.\n"
    assert (await live.json("where", "/release"))["pinned_at"] == ["a", "c"]
    await live.fetch("/new")
    await live.is_held_by("/new", "a", "c")
    assert not any(row["draining"] for row in (await live.json("undrain", "b"))["routers"])


async def check_strategy_and_unpin(live):
    assert "only `simulate`" in (await live.run("strategy", "nearest-replica")).refusal
    assert "no objective" in (await live.run("strategy", "--objective=speed")).refusal
    assert (await live.json("strategy", "none"))["strategy"] == "none"
    await live.is_held_by("/release", "b", "c")
    assert (await live.json("unpin", "/release"))["pins"] == []
    for _ in range(2):  # After an outage, nginx's agent keeps old pins for two more slots.
        await live.deployment.close_slot()
    await live.is_held_by("/release")
