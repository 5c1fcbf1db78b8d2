"""Replaying a trace at its own pace, while the controller ends slots by its own clock."""

import asyncio
from collections.abc import AsyncGenerator

import grpc

from forecache.deployment.loopback import Deployment, cancel
from forecache.deployment.traffic import SlotFigures, Traffic
from forecache.errors import RunError
from forecache.model import Trace
from forecache.model.slots import elapsed_seconds
from forecache_proto.v1 import control_pb2 as pb

_WAIT_FOR_REPORTS_S = 5
"""How long after the last answer to go on waiting for agents to report every request."""


async def replay_on_clock(
    deployment: Deployment, traffic: Traffic, trace: Trace, speed: float
) -> AsyncGenerator[SlotFigures, None]:
    """Make a trace's requests at `speed` times their pace, and yield each slot as it ends.

    The first request is made as a slot begins. The last slot is the one in which the agents have
    counted the last request.
    """
    clock = asyncio.get_running_loop().time
    watch = deployment.operator.WatchSlots(pb.WatchSlotsRequest())

    async def next_summary() -> pb.SlotSummary:
        try:
            summary = await watch.read()
        except grpc.aio.AioRpcError as error:
            deployment.children.check()
            raise RunError(f"the controller stopped giving figures: {error.details()}") from None
        if not isinstance(summary, pb.SlotSummary):
            raise RunError("the controller stopped giving figures")
        return summary

    await next_summary()
    due_s = elapsed_seconds(trace, 0, len(trace)) / speed
    sending = asyncio.create_task(traffic.send_at(trace, due_s))
    uncounted = len(trace)
    deadline = None
    try:
        while deadline is None or (uncounted > 0 and clock() < deadline):
            summary = await next_summary()
            deployment.children.check()
            uncounted -= summary.counters.requests
            if sending.done() and deadline is None:
                sending.result()
                deadline = clock() + _WAIT_FOR_REPORTS_S
            yield traffic.figures_of(summary, summary.seconds)
    finally:
        watch.cancel()
        await cancel(sending)
