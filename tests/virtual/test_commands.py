"""The operator's commands on a whole fleet, while the controller and the agents fail."""

import asyncio
from dataclasses import replace
from functools import partial

import pytest

from forecache import strategies
from forecache.control import purges
from forecache.errors import InputError, RunError
from forecache.service.commands import drain, overview, pins, purge, strategy, where
from forecache.service.problems import problems
from forecache_proto.v1 import control_pb2 as pb
from tests.support.networks import network, origin, router, user
from tests.virtual.diamond import NET, Scripted
from tests.virtual.faults import kill_controller
from tests.virtual.loop import now, virtual
from tests.virtual.streams import Build
from tests.virtual.world import World

ROUTERS = ["edge", "mid", "side", "top"]


def restart_controller(world):
    world.kill_controller()
    world.start_controller()


async def cut_off(world, node):
    """Cut a node off from the controller, while it goes on forwarding."""
    world.paths[node].is_cut = True
    await world.until(lambda: not world.session(node).connected)


async def locate(world, name):
    return await world.command(where.where, pb.WhereRequest(name=name))


async def pin(world, *names, **more):
    return await world.command(pins.pin, pb.PinRequest(names=names, **more))


async def purge_now(world, name, **more):
    return await world.command(purge.purge, pb.PurgeRequest(name=name, **more))


async def drain_until_done(world, node):
    await world.command(drain.drain, pb.DrainRequest(node=node))
    return await world.until(lambda: (row := status_of(world, node)).drained and row)


def status_of(world, node):
    return next(row for row in overview.status(world.controller).routers if row.name == node)


def holders(world, name):
    return [node for node in ROUTERS if name in world.pins(node)]


def origin_requests(world):
    return world.hosts["o"].origin.requests


async def steady_demand(world, counts, slots=3):
    for _ in range(slots):
        for name, count in counts.items():
            await world.fetch("u", *[name] * count)
        await world.close_slot()


# Where


@virtual
async def test_where_weighs_what_an_object_would_save_against_the_price_of_the_room():
    net = network([user("u"), router("r", 1), origin("o")], ("u", "r", 1), ("r", "o", 10))
    async with World(net, "greedy-caching", slot_s=0) as world:
        await steady_demand(world, {"/hot": 40, "/warm": 10})
        hot, warm, unseen = [await locate(world, name) for name in ("/hot", "/warm", "/unseen")]
    assert (hot.holders, hot.pinned_at, warm.holders) == (["r"], ["r"], [])
    # A hit at r spares the round trip of 20 ms from there to the origin.
    for location in hot, warm:
        at_user, at_router, _ = location.nodes
        assert at_router.saving_ms_per_s == pytest.approx(20 * at_user.rate_per_s)
        assert at_router.price_ms_per_s == pytest.approx(hot.nodes[1].saving_ms_per_s)
    assert hot.nodes[0].rate_per_s > 2 * warm.nodes[0].rate_per_s > 0
    assert "greedy-caching pins it at r" in hot.reason
    assert "other objects are worth more. Its best place is r" in warm.reason
    assert "expects no requests" in unseen.reason


@virtual
async def test_where_shows_steering_and_reactive_copies_and_who_did_not_answer():
    async with World(NET, Scripted) as world:
        await world.plans_pass()
        await world.fetch("u", "/passing")
        steered = await locate(world, "/object-1")
        assert (await locate(world, "/passing")).nodes[0].sends_to[0].target == "edge"
        world.hosts["top"].process.freeze()
        passing = await locate(world, "/passing")
    targets = {node.name: [each.target for each in node.sends_to] for node in steered.nodes}
    assert (targets["u"], targets["side"], targets["mid"]) == (["side"], ["side"], ["o"])
    assert {node.name: node.holds for node in passing.nodes}["edge"] == "reactive"
    assert (passing.holders, passing.unknown) == (["edge", "mid"], ["top"])


@virtual
async def test_where_foresees_the_home_that_keeps_an_object():
    async with World(NET, "hash-routing") as world:
        for name in (f"/object-{rank}x" for rank in range(8)):
            (home,) = (await locate(world, name)).nodes[0].sends_to
            await world.fetch("u", name)
            assert (await locate(world, name)).holders == [home.target]


# Purge


@pytest.mark.parametrize("name", ["adaptive", "greedy-caching", "cp-dynamic"])
@virtual
async def test_purged_object_is_not_fetched_again_until_it_is_asked_for(name):
    async with World(NET, name, slot_s=0) as world:
        await steady_demand(world, {"/a/gone": 30, "/kept": 20})
        await world.fetch("u", *["/a/gone"] * 30)  # These are still to be reported.
        assert (await locate(world, "/a/gone")).holders
        started = now()
        result = await purge_now(world, "/a", prefix=True)
        assert (result.confirmed, result.pending, now() - started < 0.1) == (ROUTERS, [], True)
        for _ in range(3):
            await world.close_slot()
        await steady_demand(world, {"/kept": 20})
        assert (await locate(world, "/a/gone")).holders == []
        assert (await locate(world, "/kept")).holders
        await steady_demand(world, {"/a/gone": 60})
        assert (await locate(world, "/a/gone")).holders


@virtual
async def test_purged_pin_is_not_fetched_again_by_a_plan_from_before_a_restart():
    async with World(NET, "greedy-caching", slot_s=0) as world:
        await steady_demand(world, {"/gone": 30, "/kept": 20})
        world.disk.is_full = True  # The plan that follows the purge is never saved.
        await purge_now(world, "/gone")
        before = origin_requests(world)
        restart_controller(world)
        await world.until(world.is_in_sync)
        await steady_demand(world, {"/kept": 20})
        assert (holders(world, "/gone"), origin_requests(world)) == ([], before)


@virtual
async def test_agent_that_states_an_absurd_size_or_purge_number_harms_no_other():
    class Boastful(Build):
        def on_the_way_up(self, message):
            for holding in message.holdings.holdings:
                holding.size_bytes = 1 << 63
            if message.HasField("hello"):
                message.hello.purge_number = 1 << 61

    world = World(NET)
    world.builds["side"] = Boastful()
    world.command_disk.is_damaged = True
    async with world:
        await pin(world, "/a", at=["side"])
        await world.until(lambda: world.controller.book.current.pins["/a"].is_seeded)
        commands = world.controller.book.current
        assert (commands.pins["/a"].size_bytes, commands.purges.floor) == (0, 0)


@virtual
async def test_purge_does_not_wait_for_a_planner_that_hangs():
    async with World(NET, Scripted) as world:
        await world.plans_pass()
        world.plan_s = 3600
        await asyncio.sleep(2)
        assert (await purge_now(world, "/object-0", wait_s=0.1)).confirmed == ROUTERS
        await asyncio.sleep(5)
        assert holders(world, "/object-0") == []


@virtual
async def test_router_that_was_away_purges_when_it_returns_to_a_restarted_controller():
    async with World(NET) as world:
        await world.fetch("u", "/a")
        await cut_off(world, "top")
        result = await purge_now(world, "/a")
        assert (result.pending, "not connected" in result.reasons["top"]) == (["top"], True)
        assert 'Purges are pending at "top".' in problems(world.controller)
        assert (
            world.metrics()("pending_purges", node="top") == world.metrics()("pending_purges") == 1
        )
        restart_controller(world)
        # Every way to the origin leads through `top`, which still has the old copy.
        await world.fetch("u", "/a")
        assert origin_requests(world) == 2
        world.paths["top"].is_cut = False
        await world.until(lambda: not status_of(world, "top").pending_purges)
        assert world.hosts["top"].stub.confirmed_purge == world.checks.purges.given[0][0]


@virtual
async def test_router_that_missed_more_purges_than_are_kept_empties_its_cache(monkeypatch):
    monkeypatch.setattr(purges, "MAX_PURGES", 2)
    async with World(NET) as world:
        await world.fetch("u", "/a", "/other")
        await cut_off(world, "top")
        for name in "/a", "/b", "/c":
            await purge_now(world, name, wait_s=0.1)
        assert len(world.controller.book.current.purges.purges) == 2
        world.paths["top"].is_cut = False
        await world.until(lambda: not status_of(world, "top").pending_purges)
        assert (await locate(world, "/other")).holders == ["edge", "mid"]


@virtual
async def test_router_that_missed_a_purge_empties_its_cache_if_the_purges_are_lost():
    async with World(NET) as world:
        await world.fetch("u", "/a", "/other")
        await cut_off(world, "top")
        await purge_now(world, "/a")
        with kill_controller(world):
            world.command_disk.is_damaged = True
        await purge_now(world, "/unrelated", wait_s=0)  # before any agent is back
        await asyncio.sleep(70)  # longer than agents stay wary by themselves
        await world.fetch("u", "/a")
        assert (origin_requests(world), status_of(world, "top").pending_purges) == (3, 2)
        world.paths["top"].is_cut = False
        await world.until(lambda: world.hosts["top"].stub.confirmed_purge and world.is_in_sync())
        assert (await locate(world, "/other")).holders == ["edge", "mid"]
        assert "are lost" in problems(world.controller)[0]


@virtual
async def test_agent_of_an_earlier_release_is_reported_and_purges_once_it_is_upgraded():
    world = World(NET)
    world.builds["side"] = Build(revision=3)
    async with world:
        started = now()
        result = await purge_now(world, "/a")
        assert (result.pending, result.cannot_purge) == (["side"], ["side"])
        assert "earlier release" in result.reasons["side"] and now() - started < 0.1
        world.kill_agent("side")
        world.start_agent("side", build=Build())
        await world.until(lambda: not status_of(world, "side").pending_purges)


@pytest.mark.parametrize("keep_pins", [False, True])
@virtual
async def test_purge_ends_a_manual_pin_or_has_it_fetched_again(keep_pins):
    async with World(NET) as world:
        await pin(world, "/a", at=["mid"])
        await world.until(lambda: holders(world, "/a"))
        result = await purge_now(world, "/a", keep_pins=keep_pins)
        await world.plans_pass(3)
        outcome = result.unpinned, holders(world, "/a"), origin_requests(world)
        assert outcome == (([], ["mid"], 2) if keep_pins else (["/a"], [], 1))


# Pin


@pytest.mark.parametrize("name", ["adaptive", "hash-routing", "greedy-caching", "partition"])
@virtual
async def test_release_pinned_ahead_reaches_the_origin_once(name):
    async with World(NET, name) as world:
        await pin(world, "/release-5", at=["mid", "side"])
        await world.until(lambda: holders(world, "/release-5") == ["mid", "side"])
        await world.plans_pass(2)
        await world.fetch("u", *["/release-5"] * 50)
        await world.plans_pass(2)
        assert origin_requests(world) == 1


@virtual
async def test_plan_fits_round_manual_pins_and_the_model_counts_them():
    async with World(NET, "greedy-caching", slot_s=0) as world:
        counts = {f"/object-{rank}": 30 - rank for rank in (0, 1, 2, 3, 6, 7)}
        await steady_demand(world, counts)
        await pin(world, "/x", "/y", "/object-0", at=["edge"])
        await steady_demand(world, counts)
        assert world.pins("edge") == {"/x", "/y", "/object-0", "/object-1"}
        assert world.pins("mid") == {"/object-2", "/object-3", "/object-6", "/object-7"}
        await world.fetch("u", "/x", "/y", "/object-2", "/new")
        summary = await world.close_slot()
        assert summary.hit_rate == summary.model_hit_rate == 0.75
        assert not world.session("edge").events["rejected_directives"]


@virtual
async def test_pins_outlast_restarts_without_a_new_fetch_and_then_expire():
    async with World(NET) as world:
        await pin(world, "/a", at=["edge", "top"], expires_in_s=30)
        await pin(world, "/b", at=["mid"])
        restart_controller(world)  # before any fill has ended
        await world.until(lambda: holders(world, "/a") == ["edge", "top"])
        world.kill_agent("edge")
        world.start_agent("edge")
        await world.until(lambda: holders(world, "/a") == ["edge", "top"])
        listed = await world.command(pins.list_pins, pb.ListPinsRequest())
        assert [(row.name, row.filled) for row in listed.pins] == [
            ("/a", ["top", "edge"]),
            ("/b", ["mid"]),
        ]
        assert origin_requests(world) == 2
        await world.until(lambda: not holders(world, "/a"))
        assert 30 < now() < 35 and list(world.controller.book.current.pins) == ["/b"]


@virtual
async def test_fills_of_manual_pins_keep_to_the_limit():
    limited = partial(strategies.create, "lce", strategies.Settings(fill_mbps=0.004))
    async with World(NET, limited) as world:
        started = now()
        await pin(world, "/a-5", "/b-5", at=["mid"])  # 4,200 bytes, at 500 bytes a second
        await world.until(lambda: len(world.pins("mid")) == 2)
        assert 5 < now() - started < 12


@virtual
async def test_higher_expected_rate_gets_more_copies():
    nodes = [user("u"), user("v"), router("left", 4), router("right", 4), router("top", 4)]
    links = ("u", "left", 1), ("v", "right", 1), ("left", "top", 5), ("right", "top", 5)
    net = network([*nodes, origin("o")], *links, ("top", "o", 20))
    async with World(net, "greedy-caching", slot_s=0) as world:
        for _ in range(3):
            for node in "uv":
                await world.fetch(node, *[f"/busy-{k}x" for k in range(10)] * 3)
            await world.close_slot()
        await pin(world, "/slow", rate_per_s=0.001)
        slow, fast = (await pin(world, "/fast", rate_per_s=1000)).pins
    assert len(slow.at) == 1 and {"left", "right"} <= set(fast.at)


@virtual
async def test_routers_are_not_chosen_without_the_forecast_while_the_planner_hangs():
    async with World(NET) as world:
        world.plan_s = 3600
        await asyncio.sleep(2)
        with pytest.raises(RunError, match="the planner is busy"):
            await pin(world, "/a")
        await pin(world, "/a", at=["mid"])
        await world.until(lambda: holders(world, "/a") == ["mid"])


@virtual
async def test_lost_router_gets_a_stand_in_until_it_returns():
    async with World(NET) as world:
        await pin(world, "/a", at=["side"])
        await world.until(lambda: holders(world, "/a"))
        world.kill_agent("side")
        await world.until(lambda: "/a" in world.pins("edge"))
        world.start_agent("side")
        await world.until(lambda: holders(world, "/a") == ["side"])


@pytest.mark.parametrize(
    ("command", "request_", "reason"),
    [
        (pins.pin, pb.PinRequest(names=list("abcd"), at=["side", "mid"]), 'fit at "mid"'),
        (pins.pin, pb.PinRequest(names=map(str, range(16))), "no cache has room"),
        (pins.pin, pb.PinRequest(names=map(str, range(10_000))), "the limit is 10,000"),
        (pins.pin, pb.PinRequest(names=["/a"], at=["sid"]), 'no node "sid"'),
        (pins.pin, pb.PinRequest(names=["/a"], at=["u"]), '"u" has no cache'),
        (pins.pin, pb.PinRequest(names=["/a"], expires_in_s=0), "in the future"),
        (pins.pin, pb.PinRequest(names=["/a"], rate_per_s=float("nan")), "the rate is nan"),
        (pins.pin, pb.PinRequest(names=["/a", "/"]), "not the name of an object"),
        (purge.purge, pb.PurgeRequest(name="/", prefix=True), "--force"),
        (purge.purge, pb.PurgeRequest(name="ndn://", prefix=True), "--force"),
        (purge.purge, pb.PurgeRequest(name="/"), "--force"),
        (purge.purge, pb.PurgeRequest(name="", prefix=True, force=True), "is not a name"),
        (drain.drain, pb.DrainRequest(node="o"), "is no router"),
        (drain.undrain, pb.DrainRequest(node="nowhere"), 'no node "nowhere"'),
        (strategy.set_strategy, pb.SetStrategyRequest(name="lfe"), 'no strategy "lfe"'),
    ],
)
@virtual
async def test_refusal_gives_the_reason_and_changes_nothing(command, request_, reason):
    async with World(NET) as world:
        await pin(world, "/first", at=["mid"])
        await asyncio.sleep(2)
        before = world.controller.book.current, world.command_disk.parts
        with pytest.raises(InputError, match=reason):
            await world.command(command, request_)
        assert (world.controller.book.current, world.command_disk.parts) == before


@virtual
async def test_command_that_cannot_be_saved_is_not_carried_out():
    async with World(NET) as world:
        await world.fetch("u", "/a")
        world.command_disk.is_full = True
        for refused in (
            pin(world, "/b"),
            purge_now(world, "/a"),
            world.command(drain.drain, pb.DrainRequest(node="mid")),
        ):
            with pytest.raises(RunError, match="could not be saved"):
                await refused
        await world.plans_pass(2)
        assert (await locate(world, "/a")).holders == ["edge", "mid", "top"]
        assert not holders(world, "/b") and not status_of(world, "mid").draining


@virtual
async def test_caches_of_bytes_take_a_pins_size_from_its_origin():
    net = NET.with_caches({"mid": replace(NET.nodes[2].cache, amount=4000, in_bytes=True)})
    async with World(net) as world:
        assert (await pin(world, "/three-segments-5", at=["mid"])).pins[0].size_bytes >= 2100
        with pytest.raises(InputError, match="do not fit"):
            await pin(world, "/another-5", at=["mid"])


# Drain


@pytest.mark.parametrize("name", [Scripted, "hash-routing", "adaptive"])
@virtual
async def test_drained_router_can_be_stopped_and_no_request_notices(name):
    async with World(NET, name) as world:
        world.start_load(rate_per_s=30)
        await pin(world, "/by-hand", at=["mid"])
        await world.plans_pass(3)
        await world.command(drain.drain, pb.DrainRequest(node="mid"))
        restart_controller(world)
        await world.until(lambda: status_of(world, "mid").safe_to_stop)
        await asyncio.sleep(0.1)  # for the requests that were already on their way
        lookups = world.counters("mid").cache_lookups
        await world.plans_pass(2)
        assert (world.pins("mid"), world.counters("mid").cache_lookups) == (set(), lookups)
        assert len(holders(world, "/by-hand")) == 1
        world.kill_agent("mid")
        await asyncio.sleep(3)
        assert world.retransmissions == 0
        world.start_agent("mid")
        await world.command(drain.undrain, pb.DrainRequest(node="mid"))
        await world.until(lambda: holders(world, "/by-hand") == ["mid"])
        await world.until(lambda: world.counters("mid").cache_lookups)


@virtual
async def test_drain_hands_a_manual_pin_over_and_names_the_nodes_with_no_other_way():
    async with World(NET) as world:
        await pin(world, "/a", at=["top"])
        await world.plans_pass(2)
        row = await drain_until_done(world, "top")
        assert (row.cuts_off, row.safe_to_stop) == (["o"], False)
        assert (holders(world, "/a"), origin_requests(world)) == (["mid"], 1)
        await world.fetch("u", "/b")


# Strategy


@pytest.mark.parametrize("by_way_of", [(), ("lce",), ("lru-dynamic",), ("adaptive",)])
@virtual
async def test_new_strategy_plans_at_once_on_the_old_ones_forecast(by_way_of):
    async with World(NET, "greedy-caching", slot_s=0) as world:
        await steady_demand(world, {"/a": 40, "/b": 20})
        for name in (*by_way_of, "certified"):
            status = await world.command(strategy.set_strategy, pb.SetStrategyRequest(name=name))
            await world.controller.rolled_out()
        assert (status.strategy, world.pins("edge")) == ("certified", {"/a", "/b"})
        restart_controller(world)
        assert overview.status(world.controller).strategy == "certified"
        assert set(world.controller.amendments.states()["edge"].pins) == {"/a", "/b"}
