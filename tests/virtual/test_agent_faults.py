"""Agents, their links and their origins fail, or are set up wrongly."""

import asyncio
import logging
from dataclasses import replace
from functools import partial

import pytest

from forecache.model import Capacity
from forecache.service import status
from tests.virtual import faults
from tests.virtual.diamond import NET, PINS, Scripted
from tests.virtual.loop import now, virtual
from tests.virtual.streams import Build
from tests.virtual.world import World


def link_states(world):
    links = status.snapshot(world.controller)["links"]
    return {(link["a"], link["b"]): link["state"] for link in links if not link["up"]}


async def serves_at_first_try(world, seconds=3):
    """Whether, once the requests of the next second have come through, no later one is lost."""
    consumer = world.consumers["u"]
    await asyncio.sleep(1)
    await world.until(lambda: not consumer.waiting, timeout_s=10)
    served, resent = consumer.served, consumer.retransmissions
    await asyncio.sleep(seconds)
    return consumer.served > served and consumer.retransmissions == resent


@pytest.mark.parametrize("node", ["side", "mid"])
@pytest.mark.parametrize(
    "fault", [faults.kill_agent, faults.freeze_agent, faults.cut_control_path], ids=lambda f: f.name
)
@virtual
async def test_lost_agent_is_left_out_and_catches_up(fault, node, caplog):
    caplog.set_level(logging.INFO)
    async with World(NET, Scripted, slot_s=0.5) as world:
        world.start_load()
        await world.until(lambda: world.metrics()("cache_hits_total", node=node))
        with fault(world, node):
            await world.until(lambda: not world.metrics()("agent_connected", node=node))
            await world.plans_pass(2, but=[node])
            start = world.metrics()
            assert await serves_at_first_try(world)
            end, toward = world.metrics(), {"node": "edge", "neighbour": node}
            assert end("link_bytes_total", **toward) == start("link_bytes_total", **toward)
            assert end("hits_total") > start("hits_total")
            assert f"lost the agent of '{node}'" in caplog.text
            shown = status.snapshot(world.controller)
            assert f'No agent is connected for "{node}".' in shown["problems"]
            assert set(link_states(world)) == {("edge", node), (node, "top")}
            caplog.clear()
        await world.checks.expect_convergence()
        served = world.counters(node).cache_hits
        await world.until(lambda: world.counters(node).cache_hits > served)
        assert f"the agent of '{node}' has connected" in caplog.text


@virtual
async def test_frozen_agent_does_not_hold_up_the_slots():
    async with World(NET, Scripted, slot_s=0.5) as world:
        await world.plans_pass()
        with faults.freeze_agent(world, "side"):
            started = now()
            await world.plans_pass(4, but=["side"])
            assert now() - started < 2.7
            metric = world.metrics()
            assert metric("missed_reports_total", node="side") >= 3
            assert world.session("side").plan_version < world.session("mid").plan_version


@pytest.mark.parametrize(
    ("fault", "target"),
    [(faults.kill_agent, "mid"), (faults.freeze_agent, "mid"), (faults.cut_link, ("mid", "top"))],
    ids=["killed", "frozen", "link"],
)
@virtual
async def test_router_or_link_may_die_while_the_controller_is_down(fault, target):
    async with World(NET, "lce") as world:
        world.start_load(objects=1000)
        with faults.kill_controller(world), fault(world, target):
            await asyncio.sleep(3)
            assert await serves_at_first_try(world)


@virtual
async def test_origin_down_fails_fills_and_what_is_pinned_is_still_served():
    pins = dict(PINS)
    async with World(NET, partial(Scripted, pins), slot_s=0) as world:
        await world.close_slot()
        consumer = world.consumers["u"]
        with faults.stop_origin(world, "o"):
            pins["top"] = ["/object-7", "/object-8"]
            await world.fetch("u", "/object-0", "/object-1", "/object-2")
            await world.close_slot()
            assert consumer.retransmissions == 0
            consumer.fetch("/new")
            await world.until(lambda: consumer.retransmissions)
            await world.close_slot()
            metric = world.metrics()
            assert metric("missing_pins") == 2
            assert metric("fill_failures_total") > 0 < metric("failures_total")
        await world.until(lambda: not consumer.waiting)
        for _ in range(2):
            await world.close_slot()
        await world.until(lambda: world.metrics()("missing_pins") == 0)
        assert world.pins("top") == set(pins["top"])


@pytest.mark.parametrize("fault", [faults.cut_link, faults.cut_one_direction], ids=lambda f: f.name)
@virtual
async def test_silent_link_is_shown_logged_and_routed_round(fault, caplog):
    caplog.set_level(logging.INFO)
    async with World(NET, "lce") as world:
        world.start_load(objects=1000)
        with fault(world, ("mid", "top")):
            await world.until(lambda: link_states(world) == {("mid", "top"): "silent"}, 10)
            assert await serves_at_first_try(world)
            assert world.metrics()("link_failed", node="mid", neighbour="top") == 1
            (problem,) = status.snapshot(world.controller)["problems"]
            assert problem.startswith('The link "mid"-"top" is silent')
        await world.until(lambda: not link_states(world), 5)
    for line in "link 'mid'-'top' is silent", "link 'mid'-'top' works again":
        assert caplog.text.count(line) == 1


@pytest.mark.parametrize("revision", [0, 3])
@virtual
async def test_neighbour_on_another_ip_version_costs_only_its_own_links(revision, caplog):
    world = World(NET, "lce")
    world.builds["edge"] = Build(revision)
    async with world:
        world.start_load(objects=1000)
        with faults.listen_on_ipv6(world, "mid"):
            assert await serves_at_first_try(world)
            assert set(link_states(world).values()) == {"mismatched"}
            assert world.metrics()("rejected_directives_total") == 0
    assert "link 'edge'-'mid' cannot be used" in caplog.text


@virtual
async def test_port_of_a_dead_agent_may_be_given_to_another():
    async with World(NET, "lce") as world:
        world.start_load(objects=1000)
        address = world.hosts["mid"].address
        for node in "mid", "side":
            world.kill_agent(node)
        await asyncio.sleep(1)
        world.start_agent("side", address=address)
        assert await serves_at_first_try(world)


@virtual
async def test_agent_that_rejects_its_reaction_still_gets_its_wiring_and_its_pins():
    async with World(NET, Scripted) as world:
        world.start_load(objects=1000)
        with faults.forget_plugin(world, "edge"):
            assert await serves_at_first_try(world)
            assert world.pins("edge") == set(PINS["edge"])
            assert world.metrics()("rejected_parts", node="edge") == 1
            (problem,) = status.snapshot(world.controller)["problems"]
            assert 'The agent of "edge" rejects its reaction: this agent knows no' in problem
            rejections = world.metrics()("rejected_directives_total")
            with faults.kill_agent(world, "mid"):  # It follows later changes of wiring too.
                assert await serves_at_first_try(world)
            assert world.metrics()("rejected_directives_total") == rejections
        await world.checks.expect_convergence()


@pytest.mark.parametrize("planner_works", [True, False])
@virtual
async def test_agent_whose_pins_no_longer_fit_is_wired_and_planned_for_at_once(planner_works):
    async with World(NET, Scripted, slot_s=0) as world:
        world.start_load()
        await world.close_slot()
        world.failing_methods = set() if planner_works else {"decide"}
        world.kill_agent("edge")
        world.start_agent("edge", cache=Capacity(1))
        assert await serves_at_first_try(world)
        assert world.pins("edge") == set(PINS["edge"][:1])


@virtual
async def test_agent_whose_large_messages_are_slow_keeps_its_place_in_the_plan():
    pins = {"top": [f"/object-{number:059}x" for number in range(1500)]}
    net = NET.with_caches({"top": Capacity(2000)})
    async with World(net, partial(Scripted, pins), slot_s=2) as world:
        world.paths["top"].bytes_per_s = 10_000
        await world.until(lambda: len(world.pins("top")) == 1500)
        await world.plans_pass(2)
        assert world.metrics()("missed_reports_total", node="top") >= 4
        assert world.counters("top").fills == 1500
        assert world.metrics()("directive_bytes_total", node="top") < 1500 * 90


@virtual
async def test_two_agents_of_one_name_do_not_take_turns(caplog):
    async with World(NET, "lce") as world:
        world.start_load(objects=1000)
        first = world.hosts["mid"]
        world.start_agent("mid")
        assert await serves_at_first_try(world)
        assert world.session("mid").address == str(world.hosts["mid"].address)
        assert status.snapshot(world.controller)["problems"] == [
            'A second agent has called as "mid".'
        ]
        assert caplog.text.count("a new stream replaces") == 1
        world.kill_agent("mid")
        world.hosts["mid"] = first
        await world.checks.expect_convergence()


@virtual
async def test_programs_prefix_outlasts_a_broken_stream_but_not_its_agent():
    nodes = (replace(node, prefix="/files") if node.prefix else node for node in NET.nodes)
    world = World(replace(NET, nodes=tuple(nodes)), "none")
    world.published = {"side": "/program"}
    async with world:
        world.start_load(rate_per_s=100)
        session = world.session("side")
        world.controller.fleet.dismiss(session, session.outbox)
        await asyncio.sleep(5)
        assert (session.connected, world.retransmissions) == (True, 0)
        with faults.kill_agent(world, "side"):
            await world.until(lambda: not world.controller.fleet.prefixes.members, timeout_s=4)
