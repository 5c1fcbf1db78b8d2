"""Replaying a trace through a deployment, slot by slot."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from forecache.deployment import apps
from forecache.deployment.loopback import Deployment
from forecache.errors import quoted
from forecache.model import InputError, Role, Trace
from forecache_proto import names
from forecache_proto.limits import MAX_NAME_BYTES

_IN_FLIGHT = 128


@dataclass(frozen=True)
class SlotFigures:
    """Consumers give `requests` and `failed`, origins `origin_count`, and agents the rest."""

    slot: int
    requests: int
    failed: int
    hit_rate: float
    model_hit_rate: float | None
    latency_ms: float
    model_latency_ms: float | None
    counted_requests: int
    hits: int
    peer_hits: int
    aggregated: int
    fills: int
    origin_requests: int
    origin_fills: int
    origin_count: int
    plan_seconds: float
    planner_error: str
    retransmissions: int
    rate_per_s: float  # as reached, from the first request to the last answer
    setting: str | None = None  # adaptive's, for the next slot
    estimated_gain: float | None = None


class Origin(Protocol):
    requests: int  # by its own count


class Consumer(Protocol):
    retransmissions: int

    async def fetch(self, name: bytes, size_bytes: int) -> str | None: ...


def check_trace(trace: Trace) -> None:
    """Raises InputError if the trace has an object that cannot be sent as NDN packets."""
    for obj in np.unique(trace.obj).tolist():
        name = trace.names[obj]
        if not 0 < len(names.from_text(name)) <= MAX_NAME_BYTES:
            raise InputError(f"the name {quoted(name)} is not 1 to {MAX_NAME_BYTES} bytes long")


class Traffic:
    """The origins and consumers of one trace."""

    def __init__(self, deployment: Deployment, trace: Trace) -> None:
        self._deployment = deployment
        self._names = [names.from_text(name) for name in trace.names]
        self._sizes = dict(zip(self._names, trace.size_bytes.tolist(), strict=True))
        self.origins: list[Origin] = []
        self.consumers: dict[int, Consumer] = {}
        self.faults = Counter[str]()
        self._origin_count = 0

    @classmethod
    @asynccontextmanager
    async def attached(cls, deployment: Deployment, trace: Trace) -> AsyncIterator["Traffic"]:
        traffic = cls(deployment, trace)
        async with AsyncExitStack() as stack:
            await traffic._attach(stack, np.unique(trace.node).tolist())
            yield traffic

    async def _attach(self, stack: AsyncExitStack, entries: list[int]) -> None:
        """Start the origins, and a consumer at each of these nodes."""
        deployment, network = self._deployment, self._deployment.network
        for node in network.with_role(Role.ORIGIN):
            app = await stack.enter_async_context(apps.connect(deployment.socket(node)))
            self.origins.append(origin := apps.Origin(app, self._sizes))
            await origin.publish(network.nodes[node].prefix or "")
        for node in entries:
            app = await stack.enter_async_context(apps.connect(deployment.socket(node)))
            self.consumers[node] = apps.Consumer(app)

    @property
    def origin_count(self) -> int:
        return sum(origin.requests for origin in self.origins)

    @property
    def retransmissions(self) -> int:
        return sum(consumer.retransmissions for consumer in self.consumers.values())

    async def send(self, requests: Trace, rate_per_s: float) -> int:
        """Make the requests in order, no faster than the rate, and return how many failed."""
        loop, room = asyncio.get_running_loop(), asyncio.Semaphore(_IN_FLIGHT)
        failed_before, due = self.faults.total(), loop.time()

        async def request(node: int, name: bytes) -> None:
            try:
                if fault := await self.consumers[node].fetch(name, self._sizes[name]):
                    self.faults[fault] += 1
            finally:
                room.release()

        async with asyncio.TaskGroup() as tasks:
            for node, obj in zip(requests.node.tolist(), requests.obj.tolist(), strict=True):
                due = max(due + 1 / rate_per_s, loop.time() - 0.05)
                if due > loop.time() + 0.002:
                    await asyncio.sleep(due - loop.time())
                await room.acquire()
                tasks.create_task(request(node, self._names[obj]))
        return self.faults.total() - failed_before

    async def run_slot(self, requests: Trace, rate_per_s: float) -> SlotFigures:
        """Send a slot's requests, wait for their answers, then have the controller plan."""
        clock, resent = asyncio.get_running_loop().time, self.retransmissions
        started = clock()
        failed = await self.send(requests, rate_per_s)
        reached = len(requests) / max(clock() - started, 1e-3)
        counted_before, self._origin_count = self._origin_count, self.origin_count
        summary = await self._deployment.close_slot()
        counters, modelled = summary.counters, summary.HasField("model_hit_rate")
        return SlotFigures(
            slot=summary.slot,
            requests=len(requests),
            failed=failed,
            hit_rate=summary.hit_rate,
            model_hit_rate=summary.model_hit_rate if modelled else None,
            latency_ms=summary.latency_ms,
            model_latency_ms=summary.model_latency_ms if modelled else None,
            counted_requests=counters.requests,
            hits=counters.hits,
            peer_hits=counters.peer_hits,
            aggregated=counters.aggregated,
            fills=counters.fills,
            origin_requests=counters.origin_requests,
            origin_fills=counters.origin_fills,
            origin_count=self._origin_count - counted_before,
            plan_seconds=summary.plan_seconds,
            planner_error=summary.planner_error,
            setting=summary.setting or None,
            estimated_gain=summary.estimated_gain if summary.HasField("estimated_gain") else None,
            retransmissions=self.retransmissions - resent,
            rate_per_s=reached,
        )
