"""The clock round the control loop: gather, plan off the event loop, and push."""

import asyncio
import logging
import math
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from forecache.control.directives import router_states
from forecache.control.slot import ControlLoop, Decision, SlotResult
from forecache.model import InputError, Network
from forecache.openflow.app import Switches
from forecache.service.fleet import Fleet
from forecache.service.session import Session
from forecache_proto import plugins
from forecache_proto.v1 import control_pb2 as pb

log = logging.getLogger("forecache.controller")

_HISTORY = 200


@dataclass(frozen=True)
class Timing:
    slot_s: float = 10.0  # With 0, a slot ends only when an operator closes it.

    @property
    def report_timeout_s(self) -> float:
        return min(self.slot_s / 4, 5.0) or 5.0

    @property
    def plan_timeout_s(self) -> float:
        """After this, a planner that can should return its best plan so far."""
        return self.slot_s / 2 or 60.0

    @property
    def step_timeout_s(self) -> float:
        """For each of the three steps of a roll-out."""
        return self.slot_s / 3 or 30.0


class Controller:
    def __init__(
        self, network: Network, loop: ControlLoop, timing: Timing, switches: Switches | None = None
    ) -> None:
        self.loop, self.timing, self.switches = loop, timing, switches
        first = loop.start(network)
        self.fleet = Fleet(network, router_states(network, first.expected, first.plan), switches)
        self.slot, self.plan_version = 1, 0
        self.history: deque[pb.SlotSummary] = deque(maxlen=_HISTORY)
        self.events = Counter[str]()
        self.plan_seconds = 0.0  # over all slots
        self.planned_at = time.time()  # of the newest plan, or else the start
        self._opened = time.monotonic()
        self._totals = Counter[str]()
        self._closing = asyncio.Lock()
        self._roll_out: asyncio.Task[None] | None = None

    async def run(self) -> None:
        """Keep the agents wired, and close slots on time, until cancelled."""
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self.fleet.keep_wired())
                tasks.create_task(self._follow_links())
                if self.timing.slot_s:
                    tasks.create_task(self._keep_time())
        finally:
            if self._roll_out:
                self._roll_out.cancel()

    async def _keep_time(self) -> None:
        while True:
            slot = self.slot
            await asyncio.sleep(self._opened + self.timing.slot_s - time.monotonic())
            if slot == self.slot and not self._closing.locked():
                await self.close_slot()
            async with self._closing:
                self.events["slot_overruns"] += time.monotonic() > self._opened + self.timing.slot_s

    async def _follow_links(self) -> None:
        """A link that goes down or up gets a new plan at once, not at the end of the slot."""
        while await self.fleet.links_changed.wait():
            async with self._closing:
                self.fleet.links_changed.clear()
                if self.plan_version:
                    started = time.monotonic()
                    network = self._network
                    decision = await asyncio.to_thread(self.loop.decide, network, self._deadline())
                    prompt = [s for s in self.fleet.sessions.values() if not s.owes_report]
                    await self._push(network, decision, prompt, started)

    def _deadline(self) -> Callable[[], float]:
        due = time.monotonic() + self.timing.plan_timeout_s
        return lambda: due - time.monotonic()

    @property
    def _network(self) -> Network:
        return self.fleet.live.with_spare(dict(self.switches.spare_mbps) if self.switches else {})

    async def close_slot(self) -> pb.SlotSummary:
        """End the slot, make the next plan, and start to roll it out."""
        async with self._closing:
            slot, now = self.slot, time.monotonic()
            seconds, self._opened, self.slot = now - self._opened, now, slot + 1
            prompt = await self._gather(slot)
            reports = [report for s in self.fleet.sessions.values() for report in s.take_reports()]
            summary, started = self._measure(slot, seconds), time.monotonic()
            loop, network, due = self.loop, self._network, self._deadline()
            result = await asyncio.to_thread(
                lambda: loop.close_slot(network, loop.observed(network, reports, seconds), due)
            )
            summary.plan_seconds = await self._push(network, result.decision, prompt, started)
            _add_model(summary, result)
            if error := result.decision.error:
                summary.planner_error = (
                    str(error) if isinstance(error, InputError) else plugins.describe(error)
                )
            self.history.append(summary)
            log.info("%s", describe(summary))
            return summary

    async def _gather(self, slot: int) -> list[Session]:
        timeout_s = self.timing.report_timeout_s
        async with asyncio.TaskGroup() as tasks:
            if self.switches:
                tasks.create_task(self.switches.measure(timeout_s))
            return await self.fleet.gather(slot, timeout_s)

    async def _push(
        self, network: Network, decision: Decision, prompt: Sequence[Session], started: float
    ) -> float:
        """Start to roll out a plan, and return the seconds that it took to make."""
        if decision.error:
            self.events["planner_errors"] += 1
            log.error("the planner failed, so the last plan stays", exc_info=decision.error)
        else:
            plan = decision.plan
            states = await asyncio.to_thread(router_states, network, decision.expected, plan)
            if self._roll_out:
                self._roll_out.cancel()
            if self.switches:
                self.switches.set_reservations(plan.reserved_mbps)
            self.plan_version, self.planned_at = self.plan_version + 1, time.time()
            push = self.fleet.roll_out(
                states, self.plan_version, prompt, self.timing.step_timeout_s
            )
            self._roll_out = asyncio.create_task(push)
        seconds = time.monotonic() - started
        self.plan_seconds += seconds
        self.events["plans"] += 1
        return seconds

    async def rolled_out(self) -> None:
        while self._roll_out and not self._roll_out.done():
            await asyncio.wait([self._roll_out])

    def _measure(self, slot: int, seconds: float) -> pb.SlotSummary:
        totals, summary = Counter[str](), pb.SlotSummary(slot=slot, seconds=seconds)
        for session in self.fleet.sessions.values():
            totals.update(session.totals)
            if session.reported_slot != slot:
                session.events["missed_reports"] += 1
                summary.missing.append(session.node)
        rise, self._totals = totals - self._totals, totals
        summary.counters.CopyFrom(pb.Counters(**rise))  # type: ignore[arg-type]
        if answered := rise["hits"] + rise["misses"]:
            summary.latency_ms = rise["latency_us"] / answered / 1000
        if ended := answered + rise["failures"]:
            summary.hit_rate = rise["hits"] / ended
        return summary


def _add_model(summary: pb.SlotSummary, result: SlotResult) -> None:
    if result.model and (counted := result.observed.rate_per_s.sum() * summary.seconds):
        # Requests that the sketches dropped were for rare objects, so they count as misses.
        share = min(1.0, counted / max(summary.counters.requests, 1))
        summary.model_hit_rate = result.model.hit_rate * share
        if math.isfinite(result.model.latency_ms):
            summary.model_latency_ms = result.model.latency_ms


def describe(summary: pb.SlotSummary) -> str:
    text = f"slot {summary.slot}: {summary.counters.requests:,} requests"
    if summary.HasField("hit_rate"):
        text += f", hit rate {summary.hit_rate:.3f}, latency {summary.latency_ms:.1f} ms"
    if summary.missing:
        text += f", no report from {len(summary.missing)} of the agents"
    return text + f", planned in {summary.plan_seconds:.2f} s"
