"""Prefixes that programs register are reachable from every node, and sync groups work."""

import asyncio
import os
import subprocess
from contextlib import suppress

import pytest
from ndn import types

from forecache.deployment.loopback import Deployment
from forecache.deployment.testbed import MininetDeployment
from tests.support.clients import attached_to, command, fetch, node, publish, python_ndn
from tests.support.commands import BIN, eventually, forecache
from tests.support.in_process import InProcess
from tests.support.live import scrape
from tests.support.load import metric_reaches, restart_controller
from tests.support.networks import network, origin, router, user

pytestmark = pytest.mark.deployment

# The members' tree crosses `hub`, and the ring of the other routers is the way round it.
NET = network(
    [*map(user, "abc"), *map(router, ("hub", "ra", "rb", "rc")), origin("origin", "/films")],
    *((member, f"r{member}", 1) for member in "abc"),
    *(("hub", f"r{member}", 1) for member in "abc"),
    *[("ra", "rb", 5), ("rb", "rc", 5), ("rc", "ra", 5), ("origin", "ra", 1)],
)


def address(live, name):
    return f"unix://{live.socket(NET.index[name])}"


async def answer(live, name, at):
    """The content, or the reason of the Nack."""
    try:
        return await fetch(address(live, at), name)
    except types.InterestNack as nack:
        return nack.reason


async def answers(live, name, expected):
    async def holds():
        with suppress(types.InterestTimeout):
            return all([await answer(live, name, at) == expected for at in ("b", "hub", "origin")])

    await eventually(holds)


async def test_prefix_is_reachable_while_its_program_runs_and_through_a_restart():
    async with Deployment(NET, ["--strategy=none"]) as live:
        async with python_ndn(address(live, "a")) as producer:
            await publish(producer, "/alice/film", b"hers")
            await answers(live, "/alice/film", b"hers")
            await restart_controller(live)
            await live.in_sync()
            assert await answer(live, "/alice/film", "c") == b"hers"
        await answers(live, "/alice/film", 150)
        await metric_reaches(live, "registered_prefixes", lambda count: count == 0)


async def test_prefix_is_withdrawn_at_its_expiry():
    async with InProcess(NET, "none") as live, python_ndn(address(live, "a")) as app:
        await publish(app, "/alice/film", b"hers")
        await answers(live, "/alice/film", b"hers")
        await command(app, "rib", "register", name="/alice/film", expiration_period=200)
        await answers(live, "/alice/film", 150)


async def test_program_cannot_take_over_an_origins_names():
    async with (
        InProcess(NET, "none") as live,
        python_ndn(address(live, "origin")) as owner,
        python_ndn(address(live, "hub")) as forger,
    ):
        await publish(owner, "/films/one", b"real")
        asked = await publish(forger, "/films/one", b"forged")
        await publish(forger, "/elsewhere", b"its own")
        await answers(live, "/elsewhere", b"its own")  # so the controller has heard of both
        await answers(live, "/films/one", b"real")
        assert (await scrape(live.http))("registered_prefixes", outcome="held_elsewhere") == 1
    assert asked == []


class Group:
    """One member of an NDNts sync group on each of a, b and c."""

    def __init__(self, live, spawn, protocol):
        self._members, self._heard, self._published = {}, dict.fromkeys("abc", ""), 0
        for name in "abc":
            self._members[name] = member = spawn(
                *node("sync.js", protocol, f"/sync/{protocol}", f"/{name}"),
                stdin=subprocess.PIPE,
                env=attached_to(live.socket(NET.index[name])),
            )
            os.set_blocking(member.stdout.fileno(), False)

    async def everyone_hears_everyone(self):
        self._published += 1
        for member in self._members.values():
            print(file=member.stdin, flush=True)

        def has_heard(name):
            self._heard[name] += (self._members[name].stdout.buffer.read() or b"").decode()
            others = set("abc") - {name}
            return all(f"/{other} {self._published}\n" in self._heard[name] for other in others)

        await eventually(lambda: all(map(has_heard, "abc")))


async def joined(live, spawn):
    """The strategy is chosen on one node only, with python-ndn's nfdc."""
    choice = BIN / "python", "-m", "ndn.bin.nfdc", "Set-Strategy", "/sync", "multicast"
    environment = attached_to(live.socket(NET.index["a"]))
    await asyncio.to_thread(subprocess.run, choice, env=environment, check=True)
    groups = [Group(live, spawn, protocol) for protocol in ("svs", "psync")]
    for group in groups:
        await group.everyone_hears_everyone()
    return groups


async def test_sync_groups_work_across_the_network_and_survive_a_lost_router(spawn):
    async with Deployment(NET, ["--strategy=adaptive"]) as live:
        groups = await joined(live, spawn)
        live.children.processes[live.label(NET.index["hub"])].kill()
        for group in groups:
            await group.everyone_hears_everyone()
        assert (await scrape(live.http))("registered_prefixes", outcome="multicast") == 2


@pytest.mark.usefixtures("mininet")
async def test_sync_groups_survive_a_cut_link(spawn):
    async with MininetDeployment(NET, ["--strategy=lce"]) as live:
        groups = await joined(live, spawn)
        await live.close_slot()
        assert (await scrape(live.http))("link_bytes_total", node="hub", neighbour="rb") > 0
        assert forecache("link", "hub", "rb", "down", "--in", live.folder).status == 0
        for group in groups:
            await group.everyone_hears_everyone()
