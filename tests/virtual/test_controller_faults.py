"""The controller dies, loses its state, or has a strategy or a network file that fails it."""

import asyncio
from dataclasses import replace
from functools import partial

import pytest

from forecache.errors import InputError
from forecache.model import Capacity, Link, Network
from forecache.service.problems import problems
from forecache_agent.control.pin_list import PinList
from tests.support.networks import router
from tests.virtual.diamond import NET, PINS, Scripted
from tests.virtual.loop import now, virtual
from tests.virtual.world import STRATEGY_METHODS, World


def restart_controller(world):
    world.kill_controller()
    world.start_controller()


async def crowd(world, name):
    """For two seconds, every user asks for one new object again and again."""
    prefix = next(iter(world.producers.values())).rstrip("/")
    for _ in range(400):
        for consumer in world.consumers.values():
            consumer.fetch(f"{prefix}/{name}")
        await asyncio.sleep(0.005)


def is_pushing(world):
    sessions = world.controller.fleet.sessions.values()
    return any(session.plan_version < world.controller.plan_version for session in sessions)


@pytest.mark.parametrize("strategy", ["adaptive", "greedy-caching"])
@virtual
async def test_controller_killed_at_random_moments_is_not_noticed(strategy):
    async with World(NET, strategy, slot_s=0.5) as world:
        world.start_load(rate_per_s=100)
        for kill in range(6):
            await world.plans_pass(2)
            if kill % 2:
                # Under steady demand the pins settle, so it takes a crowd to cause a push.
                world.checks.process.spawn(crowd(world, f"crowd-{kill}"))
                await world.until(lambda: is_pushing(world), step_s=0.001)
            else:
                await asyncio.sleep(world.random.uniform(0, 0.5))
            before = world.controller.plan_version
            restart_controller(world)
            assert world.controller.slot > world.controller.plan_version >= before
        await world.until(lambda: world.metrics()("hits_total"))
        assert world.retransmissions == 0


@pytest.mark.parametrize("strategy", ["certified", "cp-dynamic"])
@virtual
async def test_restart_resumes_and_fetches_no_pin_again(strategy):
    def held():
        return {node: world.pins(node) for node in NET.names}

    async with World(NET, strategy, slot_s=0) as world:
        for _ in range(20):
            load = world.start_load(rate_per_s=200)
            await asyncio.sleep(2)
            load.cancel()
            await world.close_slot()
            if any(held().values()):
                break
        await world.close_slot()
        before, pins, asked = world.metrics(), held(), world.hosts["o"].origin.requests
        assert any(pins.values())
        restart_controller(world)
        await world.until(world.is_in_sync)
        after = world.metrics()
        for name in ("slots_total", "plan_version", "router_plan_version"):
            assert after(name) == before(name) > 0
        assert after("multiplier") == before("multiplier")
        summary = await world.close_slot()  # No request came, so only the saved state has the pins.
        assert summary.slot == before("slots_total") + 1
        assert (held(), world.hosts["o"].origin.requests) == (pins, asked)


@virtual
async def test_restart_with_no_state_keeps_the_links_to_an_agent_that_has_not_called_yet():
    async with World(NET, "lce", slot_s=0.5) as world:
        world.start_load(objects=1000)
        world.paths["top"].is_cut = True  # All requests cross it.
        world.disk.parts = None
        restart_controller(world)
        await world.until(lambda: world.metrics()("origin_requests_total") > 100)
        assert world.metrics()("agent_connected", node="top") == 0
        assert world.retransmissions == 0


@virtual
async def test_damaged_state_is_set_aside_while_agents_serve(caplog):
    async with World(NET, Scripted, slot_s=0) as world:
        world.start_load()
        await world.close_slot()
        world.disk.is_damaged = True
        restart_controller(world)
        await world.until(world.is_in_sync)
        assert world.hosts["edge"].agent.forwarder.store.pinned_weight == len(PINS["edge"])
        assert (await world.close_slot()).slot == 1
        assert (world.disk.set_aside_as, world.retransmissions) == (["damaged"], 0)
        assert world.metrics()("damaged_state_files_total") == 1
    assert "state.db is damaged" in caplog.text


@virtual
async def test_full_disk_is_shown_and_logged_once_and_plans_go_on(caplog):
    async with World(NET, Scripted) as world:
        world.disk.is_full = True
        await world.plans_pass(3)
        assert world.metrics()("state_errors_total") >= 3
        (problem,) = problems(world.controller)
        assert "disk is full" in problem
        world.disk.is_full = False
        await world.plans_pass(2)
        assert problems(world.controller) == []
    assert caplog.text.count("disk is full") == 1


@virtual
async def test_unchanged_plan_sends_nothing():
    async with World(NET, Scripted, slot_s=0) as world:
        await world.close_slot()
        first = world.metrics()
        await world.close_slot()
        second = world.metrics()
    assert second("directive_bytes_total") == first("directive_bytes_total")
    assert second("router_plan_version", node="mid") == 2


def reject_all_for_one_invalid_pin(self, unpinned, pinned, capacity, after=PinList.after):
    """Treat an invalid pin as agents did before revision 4."""
    for pin in pinned.values():
        if isinstance(pin, ValueError):
            raise pin
    return after(self, unpinned, pinned, capacity)


@pytest.mark.parametrize("fault", ["planner_errors", "slot_overruns", "rejected_directives"])
@virtual
async def test_last_good_plan_stays_when_the_planner_or_a_directive_fails(fault, monkeypatch):
    pins = dict(PINS)
    async with World(NET, partial(Scripted, pins)) as world:
        world.start_load()
        await world.plans_pass(2)
        if fault == "planner_errors":
            world.failing_methods = {"decide"}
        elif fault == "slot_overruns":
            world.plan_s = 3600
        else:
            monkeypatch.setattr(PinList, "after", reject_all_for_one_invalid_pin)
            pins["edge"] = ["/"]  # No agent takes a pin with an empty name.
        await world.until(lambda: world.metrics()(f"{fault}_total"))
        start = world.metrics()
        await asyncio.sleep(5)
        end = world.metrics()
        assert end("slots_total") >= start("slots_total") + 4
        assert end("router_plan_version", node="edge") == start("router_plan_version", node="edge")
        assert end("cache_hits_total", node="edge") > start("cache_hits_total", node="edge")
        assert world.pins("edge") == set(PINS["edge"])
        assert len(problems(world.controller)) == 1

        world.failing_methods = set()
        world.plan_s = 0
        pins.update(PINS)
        await world.plans_pass(2)
        assert (problems(world.controller), world.retransmissions) == ([], 0)


@pytest.mark.parametrize("method", STRATEGY_METHODS)
@virtual
async def test_strategy_may_fail_in_any_method(method, caplog):
    async with World(NET, "greedy-caching") as world:
        world.start_load(rate_per_s=50)
        await world.plans_pass(2)
        world.failing_methods = {method}
        await asyncio.sleep(3)
        world.reload(NET.with_caches({"mid": Capacity(2)}))
        await asyncio.sleep(3)
        restart_controller(world)
        await asyncio.sleep(3)
        assert world.is_in_sync()
        assert world.controller.fleet.network == world.network
        world.failing_methods = set()
        await world.checks.expect_convergence()
        assert ("damaged" in world.disk.set_aside_as, world.retransmissions) == (False, 0)
    assert f"{method} was told to fail" in caplog.text or method == "forget"


@virtual
async def test_strategy_that_cannot_start_on_a_new_network_keeps_the_old_one(caplog):
    async with World(NET, Scripted) as world:
        world.failing_methods = {"start"}
        world.reload(NET.with_caches({"mid": Capacity(2)}))
        await world.plans_pass(2)
        assert world.metrics()("reloads_total", result="rejected") == 1
        assert world.controller.fleet.network is NET
    assert "the strategy failed to start: RuntimeError: start was told" in caplog.text


@virtual
async def test_listener_that_fails_stops_neither_the_slots_nor_other_listeners():
    async with World(NET) as world:
        heard = []
        world.controller.slot_listeners += [lambda ended: 1 / 0, heard.append]
        await world.until(lambda: len(heard) == 3)


def changed_network():
    """`mid` goes, `edge` shrinks, and a router arrives."""
    kept = (node for node in NET.with_caches({"edge": Capacity(1)}).nodes if node.name != "mid")
    links = (link for link in NET.links if "mid" not in (link.a, link.b))
    return Network((router("new", 4), *kept), (Link("edge", "new", 0.1), *links))


@virtual
async def test_reload_takes_only_a_valid_and_changed_network(caplog):
    async with World(NET, partial(Scripted, PINS | {"new": ["/object-9"]}), slot_s=0) as world:

        async def reload(network, result):
            world.reload(network)
            await world.until(lambda: world.metrics()("reloads_total", result=result) == 1)
            return world.metrics()

        world.start_load()
        await world.close_slot()
        before = world.metrics()
        await reload(InputError('no node "gone"'), "rejected")
        assert 'no node "gone"' in caplog.text
        after = await reload(replace(NET), "unchanged")
        for name in ("directive_bytes_total", "plan_version"):
            assert after(name) == before(name)

        after = await reload(changed_network(), "applied")
        assert not after.has("agent_connected", node="mid")
        await world.until(lambda: world.session("edge").plan_version == 2)  # with no slot ended
        assert len(world.pins("edge")) == 1
        world.start_agent("new")
        await world.until(world.is_in_sync)
        await world.close_slot()
        assert world.pins("new") == {"/object-9"}
        await world.until(lambda: not world.consumers["u"].waiting, timeout_s=3)


@virtual
async def test_reload_during_a_slow_plan_is_applied_at_once_and_slots_go_on():
    async with World(NET, Scripted) as world:
        await world.plans_pass()
        world.plan_s = 3600
        await world.until(lambda: world.metrics()("slot_overruns_total"))
        slot = world.controller.slot
        world.reload(changed_network())
        world.start_agent("new")
        await asyncio.sleep(5)
        assert world.controller.slot == slot + 5
        assert world.is_in_sync() and world.session("new").connected
        world.plan_s = 0
        await world.checks.expect_convergence()


@virtual
async def test_short_slots_keep_to_the_clock_and_lose_no_request_to_a_slow_planner_or_agent():
    class Counting(Scripted):
        requests = 0

        def observe(self, network, slot):
            Counting.requests += slot.demand.rate_per_s.sum() * slot.seconds
            assert all(network.nodes[at].cache.amount for at in NET.caches)

    async with World(NET, Counting, slot_s=0.1) as world:
        await world.plans_pass()
        world.plan_s = 1
        world.paths["mid"].delay_s = 0.2
        load = world.start_load(rate_per_s=30, objects=1000)
        await asyncio.sleep(10)
        load.cancel()
        world.plan_s = 0
        world.paths["mid"].delay_s = 0
        await asyncio.sleep(3)
        assert round(Counting.requests) == world.consumers["u"].served > 200
        assert world.metrics()("planner_errors_total") == 0
        slot, started = world.controller.slot, now()
        await world.until(lambda: world.controller.slot == slot + 100)
        assert now() - started == pytest.approx(10, abs=0.1)
