"""Faults that take real processes, signals, files or gRPC. tests/virtual has all the others."""

import asyncio
import signal
import time

import pytest

from forecache.deployment.loopback import CONTROLLER, Deployment
from forecache.deployment.traffic import Traffic
from forecache.formats.network.graphml import to_graphml
from forecache.model import Capacity
from forecache.synthetic import workloads
from tests.support.load import metric_reaches, plans_pass, restart_controller, status, under_load
from tests.support.networks import network, origin, router, user

pytestmark = pytest.mark.deployment

NET = network(
    [user("u"), router("mid", 4), router("side", 4), origin("o")],
    *(("u", "mid", 1), ("mid", "o", 1), ("u", "side", 1.5), ("side", "o", 1.5)),
)
TRACE = workloads.zipf(NET, 1500, objects=60)
FLAGS = ["--slot-seconds=0.3", "--strategy=lce"]


async def test_controller_resumes_after_a_kill_and_reloads_on_sighup_under_load():
    async with (
        Deployment(NET, FLAGS) as live,
        Traffic.attached(live, TRACE) as traffic,
        under_load(traffic, TRACE),
    ):
        await plans_pass(live, 2)
        before = await status(live)
        await restart_controller(live)
        after = await status(live)
        assert after.slot > after.plan_version >= before.plan_version
        await plans_pass(live)

        for text, result in (
            (to_graphml(NET).replace('target="mid"', 'target="gone"'), "rejected"),
            (to_graphml(NET) + "\n", "unchanged"),
            (to_graphml(NET.with_caches({"mid": Capacity(2)})), "applied"),
        ):
            live.network_file.write_text(text)
            live.children.processes[CONTROLLER].send_signal(signal.SIGHUP)
            await metric_reaches(live, "reloads_total", lambda now: now == 1, result=result)
        assert 'no node "gone"' in "".join(live.children.output(CONTROLLER))
        await plans_pass(live)


async def test_frozen_and_killed_agents_are_noticed_routed_round_and_taken_back():
    async with (
        Deployment(NET, FLAGS) as live,
        Traffic.attached(live, TRACE) as traffic,
        under_load(traffic, TRACE),
    ):
        process = live.children.processes[live.label(NET.index["mid"])]
        for fault in signal.SIGSTOP, signal.SIGKILL:
            process.send_signal(fault)
            started = time.monotonic()
            await metric_reaches(live, "agent_connected", lambda up: not up, node="mid")
            assert time.monotonic() - started < 15  # It takes 4 s. gRPC's default is hours.
            await plans_pass(live, but=["mid"])
            if fault == signal.SIGSTOP:
                process.send_signal(signal.SIGCONT)
            else:
                await asyncio.to_thread(process.wait)
                live.start_agent(NET.index["mid"])
            await plans_pass(live)
        assert "lost the agent of 'mid'" in "".join(live.children.output(CONTROLLER))
