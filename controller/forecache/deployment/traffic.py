"""Replaying a trace through a deployment, slot by slot."""

import asyncio
import math
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from forecache.deployment import apps
from forecache.deployment.loopback import Deployment
from forecache.errors import quoted
from forecache.model import InputError, Role, Trace
from forecache.model.arrays import Floats
from forecache_proto import names
from forecache_proto.limits import MAX_NAME_BYTES
from forecache_proto.v1 import control_pb2 as pb

_IN_FLIGHT = 128


@dataclass(frozen=True)
class SlotFigures:
    """The figures of one slot of a live run.

    The consumers count `requests`, `failed` and `retransmissions`, and measure `rate_per_s`. The
    origins count the requests that reach them as `origin_count`. The controller gives the rest.
    That allows two checks: `requests` should equal the agents' `counted_requests`, and
    `origin_count` should equal their `origin_requests` plus `origin_fills`. A fill is a router's
    fetch of an object that the plan has told it to keep. The `model_` figures are what the
    controller's model predicts for the slot.
    """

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
    rate_per_s: float  # the rate reached, from the first request to the last answer
    setting: str | None = None  # what `adaptive` has chosen for the next slot
    estimated_gain: float | None = None


class _Totals(NamedTuple):
    """What the consumers and the origins have counted since they started."""

    ended: int = 0
    failed: int = 0
    retransmissions: int = 0
    origin_count: int = 0


class Origin(Protocol):
    """An NDN or HTTP origin, which counts the requests that it gets."""

    requests: int


class Consumer(Protocol):
    """An NDN or HTTP client. `fetch` returns None on success, and otherwise what went wrong."""

    retransmissions: int

    async def fetch(self, name: bytes, size_bytes: int) -> str | None: ...


def check_trace(trace: Trace) -> None:
    """Raise InputError if the trace has an object that cannot be sent as NDN packets."""
    for obj in np.unique(trace.obj).tolist():
        name = trace.names[obj]
        if not 0 < len(names.from_text(name)) <= MAX_NAME_BYTES:
            raise InputError(f"the name {quoted(name)} is not 1 to {MAX_NAME_BYTES} bytes long")


class Traffic:
    """Runs the origins and the consumers of one trace, and counts what happens to requests."""

    def __init__(self, deployment: Deployment, trace: Trace) -> None:
        self._deployment = deployment
        self._names = [names.from_text(name) for name in trace.names]
        self._sizes = dict(zip(self._names, trace.size_bytes.tolist(), strict=True))
        self.origins: list[Origin] = []
        self.consumers: dict[int, Consumer] = {}
        self.faults = Counter[str]()
        self.longest_lag_s = 0.0
        self._ended = 0
        self._totals = _Totals()

    @classmethod
    @asynccontextmanager
    async def attached(cls, deployment: Deployment, trace: Trace) -> AsyncIterator["Traffic"]:
        """Yield a trace's traffic, with its origins and consumers connected to a deployment."""
        traffic = cls(deployment, trace)
        async with AsyncExitStack() as stack:
            await traffic._attach(stack, np.unique(trace.node).tolist())
            yield traffic

    async def _attach(self, stack: AsyncExitStack, entries: list[int]) -> None:
        """Start the origins, and a consumer at each of these nodes."""
        deployment = self._deployment
        network = self._deployment.network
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
        due_s = (1 + np.arange(len(requests))) / rate_per_s
        return await self.send_at(requests, due_s, most_lag_s=0.05)

    async def send_at(self, requests: Trace, due_s: Floats, most_lag_s: float = math.inf) -> int:
        """Make each request `due_s` seconds from now, and return how many failed.

        If the network cannot keep up, requests are made late. Later requests then catch up by at
        most `most_lag_s`, and any further lag shifts the rest of the schedule.
        """
        clock = asyncio.get_running_loop().time
        room = asyncio.Semaphore(_IN_FLIGHT)
        failed_before = self.faults.total()
        start = clock()

        async def request(node: int, name: bytes) -> None:
            try:
                if fault := await self.consumers[node].fetch(name, self._sizes[name]):
                    self.faults[fault] += 1
                self._ended += 1
            finally:
                room.release()

        rows = zip(requests.node.tolist(), requests.obj.tolist(), due_s.tolist(), strict=True)
        async with asyncio.TaskGroup() as tasks:
            for node, obj, after_s in rows:
                start = max(start, clock() - most_lag_s - after_s)
                if (wait_s := start + after_s - clock()) > 0.002:
                    await asyncio.sleep(wait_s)
                await room.acquire()
                self.longest_lag_s = max(self.longest_lag_s, clock() - start - after_s)
                tasks.create_task(request(node, self._names[obj]))
        return self.faults.total() - failed_before

    async def run_slot(self, requests: Trace, rate_per_s: float) -> SlotFigures:
        """Send a slot's requests, wait for their answers, then have the controller plan."""
        clock = asyncio.get_running_loop().time
        # Routers fetch from the origins between two slots, and those fills count toward this one.
        self._totals = self._totals_now()._replace(origin_count=self._totals.origin_count)
        started = clock()
        await self.send(requests, rate_per_s)
        seconds = clock() - started
        totals = self._totals_now()  # The fills of the next plan belong to the next slot.
        return self.figures_of(await self._deployment.close_slot(), seconds, totals)

    def _totals_now(self) -> _Totals:
        return _Totals(self._ended, self.faults.total(), self.retransmissions, self.origin_count)

    def figures_of(
        self, summary: pb.SlotSummary, seconds: float, totals: _Totals | None = None
    ) -> SlotFigures:
        """Return a slot's figures, from the controller's summary and our own counts.

        `seconds` is how long the slot's requests took. `totals` gives the consumers' and origins'
        counts at the end of the slot, and defaults to their counts now.
        """
        before = self._totals
        self._totals = totals = totals or self._totals_now()
        requests = totals.ended - before.ended
        counters = summary.counters
        modelled = summary.HasField("model_hit_rate")
        return SlotFigures(
            slot=summary.slot,
            requests=requests,
            failed=totals.failed - before.failed,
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
            origin_count=totals.origin_count - before.origin_count,
            plan_seconds=summary.plan_seconds,
            planner_error=summary.planner_error,
            setting=summary.setting or None,
            estimated_gain=summary.estimated_gain if summary.HasField("estimated_gain") else None,
            retransmissions=totals.retransmissions - before.retransmissions,
            rate_per_s=requests / max(seconds, 1e-3),
        )
