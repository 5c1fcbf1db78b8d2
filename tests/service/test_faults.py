"""Faults, with real processes under steady load."""

import asyncio
import signal
from dataclasses import replace
from random import Random

import pytest

from forecache.deployment import apps
from forecache.deployment.loopback import CONTROLLER, Deployment
from forecache.deployment.traffic import Traffic
from forecache.formats.network.graphml import to_graphml
from forecache.model import Capacity, Link, Network
from forecache.synthetic import workloads
from tests.support.commands import eventually
from tests.support.live import scrape
from tests.support.load import (
    metric_reaches,
    pins,
    plans_pass,
    restart_controller,
    status,
    under_load,
)
from tests.support.networks import network, origin, router, user

pytestmark = pytest.mark.deployment

# Requests cross `mid`, and `side` is both a way round it and a cache to steer to.
NET = network(
    [
        user("u"),
        router("edge", 4),
        router("mid", 4),
        router("side", 4),
        router("top", 4),
        origin("o"),
    ],
    *(("u", "edge", 0.5), ("edge", "mid", 1), ("mid", "top", 1)),
    *(("edge", "side", 1.5), ("side", "top", 1.5), ("top", "o", 10)),
)
TRACE = workloads.zipf(NET, 1500, objects=60)
SLOTS = "--slot-seconds=0.5"


async def test_controller_killed_at_random_moments_is_not_noticed():
    random = Random(1)
    async with (
        Deployment(NET, ["--slot-seconds=0.3"]) as live,
        Traffic.attached(live, TRACE) as traffic,
        under_load(traffic, TRACE),
    ):
        for kill in range(4):
            await plans_pass(live, 2)
            if kill % 2:  # mid-push: some agent has not yet caught up with the newest plan

                async def pushing():
                    now = await status(live)
                    return any(agent.plan_version < now.plan_version for agent in now.agents)

                while not await pushing():
                    pass
            else:
                await asyncio.sleep(random.uniform(0, 0.3))
            before = await status(live)
            await restart_controller(live)
            after = await status(live)
            # The slot is saved with each plan. One that overran has no plan, so its number may
            # recur.
            assert after.slot > after.plan_version >= before.plan_version
        await metric_reaches(live, "hits_total")


@pytest.mark.parametrize("strategy", ["certified", "cp-dynamic"])
async def test_restart_resumes_and_fetches_no_pin_again(strategy):
    async with (
        Deployment(NET, [f"--strategy={strategy}", "--decay=1"]) as live,
        Traffic.attached(live, TRACE) as traffic,
    ):
        for _ in range(2):
            await traffic.run_slot(TRACE.between(0, 400), 1000)
        await live.close_slot()
        before, held, asked = (
            await scrape(live.http),
            await pins(live, "side"),
            traffic.origin_count,
        )
        await restart_controller(live)
        await live.in_sync()
        after = await scrape(live.http)
        for name in ("slots_total", "plan_version", "multiplier", "router_plan_version"):
            assert after(name) == before(name) > 0
        assert (await pins(live, "side"), traffic.origin_count) == (held, asked)
        summary = (
            await live.close_slot()
        )  # No request came, so only the forecast can keep the pins.
        assert (summary.slot, summary.counters.fills, len(await pins(live, "side"))) == (4, 0, 4)


async def test_restart_with_no_state_keeps_the_links_to_an_agent_that_has_not_called_yet():
    async with (
        Deployment(NET, [SLOTS, "--strategy=lce"]) as live,
        Traffic.attached(live, TRACE) as traffic,
    ):
        relay = await relayed(live, "top")  # All requests cross it.
        async with under_load(traffic, TRACE):
            relay.open = False
            (live.folder / "state.db").unlink(missing_ok=True)
            await restart_controller(live)
            await metric_reaches(live, "origin_requests_total", lambda now: now > 100)
            assert (await scrape(live.http))("agent_connected", node="top") == 0


async def test_damaged_state_is_set_aside_while_agents_serve():
    async with (
        Deployment(NET, ["--strategy=certified"]) as live,
        Traffic.attached(live, TRACE) as traffic,
    ):
        await traffic.run_slot(TRACE.between(0, 300), 1000)
        async with under_load(traffic, TRACE):
            damaged = (live.folder / "state.db").read_bytes()[:5000]
            (live.folder / "state.db").write_bytes(damaged)
            await restart_controller(live)
            await live.in_sync()
            assert (await live.close_slot()).slot == 1
        assert (live.folder / "state.db.damaged-1").read_bytes() == damaged
        assert "state.db is damaged" in "".join(live.children.output(CONTROLLER))
        assert (await scrape(live.http))("damaged_state_files_total") == 1


class Relay:
    """Carries one agent's control stream, until it is told to swallow it."""

    def __init__(self, target):
        self._target, self.open = target, True

    async def __call__(self, reader, writer):
        async def pipe(source, sink):
            while data := await source.read(65536):
                sink.write(data * self.open)
            sink.close()

        far_reader, far_writer = await asyncio.open_unix_connection(self._target)
        await asyncio.gather(
            pipe(reader, far_writer), pipe(far_reader, writer), return_exceptions=True
        )


async def relayed(live, node):
    """Start a node's agent again, behind a relay."""
    label, relay = live.label(NET.index[node]), Relay(live.control.host)
    relay.server = await asyncio.start_unix_server(relay, live.folder / "relay")
    live.children.processes[label].kill()
    live.children.processes[label].wait()
    await metric_reaches(live, "agent_connected", lambda up: not up, node=node)
    live.children.start(
        label,
        [word.replace("control.sock", "relay") for word in live.agent_command(NET.index[node])],
    )
    await live.in_sync()
    return relay


@pytest.mark.parametrize(
    ("fault", "node"),
    [("killed", "side"), ("killed", "mid"), ("frozen", "mid"), ("cut off", "side")],
)
async def test_lost_agent_is_left_out_and_catches_up(fault, node):
    async with (
        Deployment(NET, [SLOTS, "--strategy=certified"]) as live,
        Traffic.attached(live, TRACE) as traffic,
    ):
        relay = await relayed(live, node) if fault == "cut off" else Relay(None)
        process = live.children.processes[live.label(NET.index[node])]
        async with under_load(traffic, TRACE):
            await metric_reaches(live, "cache_hits_total", node=node)
            relay.open = False
            if fault != "cut off":
                process.send_signal(signal.SIGKILL if fault == "killed" else signal.SIGSTOP)
            await metric_reaches(live, "agent_connected", lambda up: not up, node=node)
            await plans_pass(live, 2, but=[node])
            start = await scrape(live.http)
            await plans_pass(live, 2, but=[node])
            end, toward = await scrape(live.http), {"node": "edge", "neighbour": node}
            assert end("link_bytes_total", **toward) == start("link_bytes_total", **toward)
            assert end("hits_total") > start("hits_total")

            relay.open = True
            if fault == "killed":
                process.wait()
                live.start_agent(NET.index[node])
            elif fault == "frozen":
                process.send_signal(signal.SIGCONT)
            await metric_reaches(live, "agent_connected", node=node)
            await plans_pass(live, 2)
            served = (await scrape(live.http))("cache_hits_total", node=node)
            await metric_reaches(live, "cache_hits_total", lambda now: now > served, node=node)


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
async def test_router_may_die_while_the_controller_is_down(fault):
    async with (
        Deployment(NET, ["--strategy=lce"]) as live,
        Traffic.attached(live, TRACE) as traffic,
    ):
        processes = live.children.processes
        processes[CONTROLLER].kill()
        (mid := processes[live.label(NET.index["mid"])]).send_signal(fault)
        assert await traffic.send(TRACE.between(0, 600), 150) == 0
        mid.kill()
        resent = traffic.retransmissions
        assert (await traffic.send(TRACE.between(0, 100), 150), traffic.retransmissions) == (
            0,
            resent,
        )


PLANNER = """
import pathlib, time
from forecache import Plan, Planner, register

@register("moody")
class Moody(Planner):
    def plan(self, network, demand):
        mood = pathlib.Path(__file__).with_name("mood")
        while mood.read_text() == "slow":
            time.sleep(0.05)
        if mood.read_text() == "raises":
            raise RuntimeError("as told")
        known = [name for name in ("/object-1", "/object-2") if name in demand.index]
        if mood.read_text() == "rejected":  # No agent takes a pin with an empty name.
            vars(demand).update(names=type(demand.names)(["/", *demand.names[1:]]), index={"/": 0})
            known = ["/"]
        return Plan({"edge": known})
"""


async def test_last_good_plan_stays_when_the_planner_or_a_directive_fails(tmp_path):
    (tmp_path / "moody.py").write_text(PLANNER)
    (mood := tmp_path / "mood").write_text("")
    flags = [SLOTS, "--strategy=moody", f"--plugin={tmp_path}/moody.py"]
    async with (
        Deployment(NET, flags) as live,
        Traffic.attached(live, TRACE) as traffic,
        under_load(traffic, TRACE),
    ):
        await metric_reaches(live, "cache_occupancy", lambda held: held == 2, node="edge")
        for fault, name in (
            ("raises", "planner_errors"),
            ("slow", "slot_overruns"),
            ("rejected", "rejected_directives"),
        ):
            count = (await scrape(live.http))(f"{name}_total")
            mood.write_text(fault)
            start = await metric_reaches(live, f"{name}_total", lambda now, was=count: now > was)
            await metric_reaches(
                live, "slots_total", lambda now, was=start: now > was("slots_total") + 2
            )
            end = await scrape(live.http)
            assert end("router_plan_version", node="edge") == start(
                "router_plan_version", node="edge"
            )
            assert end("cache_hits_total", node="edge") > start("cache_hits_total", node="edge")
            assert await pins(live, "edge") == ["/object-1", "/object-2"]
            mood.write_text("")
            await plans_pass(live)


async def test_origin_down_fails_fills_and_what_is_pinned_is_still_served():
    cached = replace(TRACE, obj=TRACE.obj % 4)
    async with Deployment(NET, ["--strategy=greedy-caching"]) as live:
        async with Traffic.attached(live, TRACE) as traffic:
            await traffic.run_slot(cached.between(0, 200), 1000)
            assert await traffic.send(replace(TRACE, obj=TRACE.obj % 6).between(0, 200), 1000) == 0
            traffic.origins[0]._app.face.shutdown()
            async with under_load(traffic, cached):
                await live.close_slot()
                await live.close_slot()
                metric = await metric_reaches(live, "fill_failures_total")
                assert metric("missing_pins") == 2

            # A request for what no cache has is sent again, and the origin is back in time.
            waiting = asyncio.create_task(traffic.consumers[0].fetch(b"\x08\x03new", 1024))
            await eventually(lambda: traffic.retransmissions)
            async with apps.connect(live.socket(NET.index["o"])) as app:
                await apps.Origin(app, {}).publish("/")
                assert await waiting is None

                async def filled():
                    await live.close_slot()
                    return (await scrape(live.http))("missing_pins") == 0

                await eventually(filled)
        assert (await scrape(live.http))("failures_total") > 0


async def test_sighup_reloads_only_a_valid_and_changed_network():
    async with (
        Deployment(NET, ["--strategy=certified", "--decay=1"]) as live,
        Traffic.attached(live, TRACE) as traffic,
    ):

        async def reload(text, result):
            live.network_file.write_text(text)
            live.children.processes[CONTROLLER].send_signal(signal.SIGHUP)
            return await metric_reaches(live, "reloads_total", lambda now: now == 1, result=result)

        await traffic.run_slot(TRACE.between(0, 400), 1000)
        async with under_load(traffic, TRACE):
            before = await scrape(live.http)
            await reload(to_graphml(NET).replace('target="mid"', 'target="gone"'), "rejected")
            assert 'no node "gone"' in "".join(live.children.output(CONTROLLER))
            after = await reload(to_graphml(NET) + "\n", "unchanged")
            for name in ("directive_bytes_total", "plan_version"):
                assert after(name) == before(name)

            # `mid` goes, `edge` shrinks, and a router arrives. The forecast is the old one.
            nodes = [
                router("new", 4),
                *(n for n in NET.with_caches({"edge": Capacity(2)}).nodes if n.name != "mid"),
            ]
            links = [Link("edge", "new", 0.1), *(k for k in NET.links if "mid" not in (k.a, k.b))]
            after = await reload(to_graphml(Network(tuple(nodes), tuple(links))), "applied")
            assert 'node="mid"' not in after.text
            await metric_reaches(live, "router_plan_version", lambda now: now == 2, node="edge")
            assert len(await pins(live, "edge")) == 2
            command = (word.replace("/1.sock", "/new") for word in live.agent_command(1))
            live.children.start("new", [word.replace("=edge", "=new") for word in command])
            await live.in_sync()
            await live.close_slot()
            assert len(await pins(live, "new")) == 4
