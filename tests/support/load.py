"""Steady load on a deployment, for as long as a fault is being tried."""

import asyncio
from contextlib import asynccontextmanager

import aiohttp

from forecache.deployment.loopback import CONTROLLER
from forecache_proto.v1 import control_pb2 as pb
from tests.support.commands import eventually
from tests.support.live import scrape

_MAX_ROUNDS = 200


@asynccontextmanager
async def under_load(traffic, trace, rate_per_s=150):
    """Every payload is checked, and no request may be lost."""
    rounds, stop = 0, False

    async def keep_sending():
        nonlocal rounds
        async with asyncio.TaskGroup() as tasks:  # A stalled round does not hold the next back.
            while not stop and rounds < _MAX_ROUNDS:
                start = rounds * rate_per_s % len(trace)
                tasks.create_task(
                    traffic.send(trace.between(start, start + rate_per_s), rate_per_s)
                )
                rounds += 1
                await asyncio.sleep(1)

    sending = asyncio.create_task(keep_sending())
    try:
        yield
    finally:
        stop = True
        await sending
    assert (dict(traffic.faults), 0 < rounds < _MAX_ROUNDS) == ({}, True), traffic.faults


async def status(live):
    return await live.operator.GetStatus(pb.GetStatusRequest(), wait_for_ready=True)


async def plans_pass(live, count=1, but=()):
    """Wait until all agents but some run a plan that is so many newer than the newest now."""
    goal = (await status(live)).plan_version + count

    async def there():
        return all(a.plan_version >= goal for a in (await status(live)).agents if a.node not in but)

    await eventually(there)


async def metric_reaches(live, name, condition=bool, **labels):
    async def there():
        metric = await scrape(live.http)
        return condition(metric(name, **labels)) and metric

    return await eventually(there)


async def restart_controller(live):
    process = live.children.processes[CONTROLLER]
    process.kill()
    process.wait()
    process.stdin.close()
    await live.start_controller()


async def pins(live, node):
    url = f"http://{live.http.target}/api/router"
    async with aiohttp.ClientSession() as http, http.get(url, params={"name": node}) as reply:
        return (await reply.json())["pins"]
