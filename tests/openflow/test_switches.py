"""Real switches that are set up by hand, freeze, or lack what OpenFlow leaves optional."""

import asyncio
import re
from contextlib import AsyncExitStack

import pytest

from forecache.deployment.directory import Directory
from forecache.deployment.loopback import CONTROLLER
from forecache.synthetic import workloads
from tests.support.commands import ROOT, eventually
from tests.support.live import scrape
from tests.support.load import metric_reaches
from tests.support.networks import network, origin, router, user
from tests.support.openflow import SwitchRelay
from tests.support.testbed import emulate, losses, ofctl, on_host

pytestmark = pytest.mark.deployment

RING = network(
    [user("u"), router("a", 1), router("b", 1), router("c", 1), origin("o")],
    *(("u", "a", 1), ("a", "b", 1, 50), ("a", "c", 1), ("c", "b", 1), ("b", "o", 1)),
)
TRACE = workloads.zipf(RING, 800)


def run_documented_commands(live, node, controller, **others):
    (commands,) = re.findall(
        r"```bash\n(.*?)```", (ROOT / "docs/operators/switches.md").read_text(), re.S
    )
    number, interfaces = live.layout.datapath_ids[node], Directory.find(live.folder).interfaces
    variables = {
        "BRIDGE": f"s{number}",
        "ID": number,
        "CONTROLLER": f"unix:{controller}",
        "PORTS": " ".join(interfaces[node].values()),
        "DATAPATH": "system" if live.describe()["datapath"] == "kernel" else "netdev",
    } | others
    on_host(live, node, "env", *(f"{k}={v}" for k, v in variables.items()), "bash", "-ec", commands)


async def remove_switch(live, node):
    on_host(live, node, "ovs-vsctl", "del-br", f"s{live.layout.datapath_ids[node]}")
    await metric_reaches(live, "switch_connected", lambda up: not up, node=node)


async def set_up_as_documented(live, node, controller):
    await remove_switch(live, node)
    run_documented_commands(live, node, controller)
    await live.in_sync()
    await metric_reaches(live, "silent_neighbours", lambda count: not count)


async def test_documented_switches_forward_and_fail_over_through_an_outage(mininet):
    async with emulate(RING, TRACE, "--strategy=lce") as (live, traffic):
        for node in "abc":
            await set_up_as_documented(live, node, live.folder / "openflow.sock")
        assert await traffic.send(TRACE.between(0, 50), 100) == 0
        live.children.processes[CONTROLLER].kill()
        # For longer than the three probes after which a switch would act on its own.
        assert await losses(traffic, TRACE, 100) == (0, 0)
        Directory.find(live.folder).set_link("a", "b", up=False)
        assert await traffic.send(TRACE.between(0, 100), 100) == 0
        # The link's own packets went round by c, and no agent had to notice.
        assert not re.search(
            "n_packets=0", ofctl(live, "dump-flows", "c", "udp,nw_dst=10.0.0.3,nw_src=10.0.0.2")
        )


async def test_switch_without_meters_or_groups_gets_its_flows(mininet):
    """One switch says that it has none. The other claims to have them, and then refuses them."""
    async with (
        emulate(RING, TRACE, "--strategy=cp-dynamic") as (live, traffic),
        AsyncExitStack() as relays,
    ):
        for node, answers_queries in ("a", False), ("b", True):
            relay = SwitchRelay(live.folder / "openflow.sock", answers_queries, takes_entries=False)
            path = live.folder / f"relay-{node}"
            await relays.enter_async_context(await asyncio.start_unix_server(relay, path))
            await set_up_as_documented(live, node, path)
            assert not re.search("meter|group", ofctl(live, "dump-flows", node))
            assert (await traffic.run_slot(TRACE.between(0, 100), 200)).failed == 0
            assert (await scrape(live.http))("switch_lacks_meters", node=node) == 1


async def test_frozen_switch_is_dropped_and_then_holds_up_no_slot(mininet):
    async with emulate(RING, TRACE, "--strategy=lce") as (live, _):
        relay = SwitchRelay(live.folder / "openflow.sock")
        async with await asyncio.start_unix_server(relay, live.folder / "relay"):
            await set_up_as_documented(live, "a", live.folder / "relay")
            relay.running.clear()
            await metric_reaches(live, "switch_connected", lambda up: not up, node="a")
            assert "answered no echo" in "".join(live.children.output(CONTROLLER))
            assert (await live.close_slot()).missing == []
            relay.running.set()
            await live.in_sync()


async def test_swapped_cables_and_a_repeated_datapath_id_are_named(mininet):
    async with emulate(RING, TRACE, "--strategy=lce") as (live, traffic):
        controller = live.folder / "openflow.sock"

        def logged(text):
            return text in "".join(live.children.output(CONTROLLER))

        to = Directory.find(live.folder).interfaces["a"]
        await remove_switch(live, "a")
        run_documented_commands(live, "a", controller, PORTS=" ".join(to[n] for n in "uacb"))
        await metric_reaches(live, "switch_miscabled_ports", lambda ports: ports >= 2, node="a")
        for fault in (
            'switch of "a" leads to the host of "a", but the network has the host of "u" there',
            'switch of "b" leads to port 4 of the switch of "a", but the network has port 3 of',
        ):
            fault = f"port 2 of the {fault}"
            await eventually(lambda fault=fault: logged(fault), timeout=20)
        await set_up_as_documented(live, "a", controller)
        await metric_reaches(live, "switch_miscabled_ports", lambda ports: not ports)

        run_documented_commands(live, "a", controller, BRIDGE="twin", PORTS="")
        await eventually(lambda: logged("two switches have the datapath id of 'a'"))
        assert await traffic.send(TRACE.between(0, 20), 100) == 0
