"""Running a deployment from the command line, and showing it slot by slot."""

import asyncio
import signal
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from itertools import pairwise

import numpy as np
import uvloop

from forecache import formats
from forecache.cli import collector, options
from forecache.cli.output import Output, say
from forecache.deployment.loopback import Deployment
from forecache.deployment.shrinking import shrink_trace
from forecache.deployment.traffic import SlotFigures, Traffic, check_trace
from forecache.formats import Reading
from forecache.formats.reading import counted, located
from forecache.model import InputError, Network, Role, Trace
from forecache.service.binding import bind
from forecache.synthetic import workloads
from forecache_proto.addresses import Address
from forecache_proto.tls import is_exposed

_SYNTHETIC_SLOT_S, _TRACE_S = 3, 40  # at the usual rate
_KEPT_SLOT_S = 10
_BAR = 20
_HEADER = "slot  requests  hit rate  model  latency ms  origin load  fills"


@dataclass(frozen=True)
class Schedule:
    trace: Trace
    slots: Sequence[Trace]

    def shrunk(self, factor: int) -> "Schedule":
        trace = shrink_trace(self.trace, factor)
        return Schedule(trace, [replace(slot, size_bytes=trace.size_bytes) for slot in self.slots])

    def sparing(self, network: Network, origins: Sequence[int]) -> "Schedule":
        """Without the requests for these origins' objects."""
        is_kept = ~np.isin(network.origins_of(self.trace.names), origins)
        slots = [
            replace(slot, time_s=None, node=slot.node[kept], obj=slot.obj[kept])
            for slot in self.slots
            if (kept := is_kept[slot.obj]).any()
        ]
        return Schedule(self.trace, slots)


def schedule(
    network: Network,
    source: list[str] | str,
    slots: int,
    slot_requests: int | None,
    usual_rate: int,
    seed: int,
    reading: Reading,
) -> Schedule:
    """`source` is the files of a trace, or the name of a workload."""
    if isinstance(source, str):
        total = slots * (slot_requests or _SYNTHETIC_SLOT_S * usual_rate)
        trace = workloads.generate(source, network, total, seed=seed)
    else:
        whole = formats.read_trace(source, network, reading)
        trace = whole.between(0, slots * slot_requests if slot_requests else _TRACE_S * usual_rate)
        if len(trace) < len(whole):
            reading.note(
                f"{source[0]}: replaying the first {len(trace):,} of {len(whole):,} requests "
                "(--slots and --slot-requests take more)"
            )
        with located(source[0]):
            check_trace(trace)
    if slot_requests:
        bounds = [*range(0, len(trace), slot_requests), len(trace)]
    else:
        bounds = sorted({len(trace) * slot // slots for slot in range(slots + 1)})
    return Schedule(trace, [trace.between(start, stop) for start, stop in pairwise(bounds)])


def http_flag(asked: Address | None) -> str:
    """By default it is the usual port, which `deploy/` scrapes, or any other if that is taken."""
    if asked is None:
        return "--prefer-usual-http"
    with bind(asked):  # Refuse before anything starts.
        if is_exposed(asked):
            say(f"warning: {options.EXPOSED}")
        return f"--http={asked}"


@dataclass
class Run:
    deployment: Deployment
    output: Output
    keep: bool
    traffic: type[Traffic] = Traffic
    _status: int | None = None  # once every request has been made

    def replay(self, schedule: Schedule, rate_per_s: float) -> int:
        """The exit status: 1 if a request failed, or 128 plus a signal that cut it short."""
        signals: list[int] = []

        async def main() -> None:
            running = asyncio.create_task(self._run(schedule, rate_per_s))

            def interrupt(number: int) -> None:
                if not signals:  # A second Ctrl-C must not cut the clean-up short.
                    signals.append(number)
                    running.cancel()

            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                asyncio.get_running_loop().add_signal_handler(number, interrupt, number)
            await asyncio.wait([running])
            if signals:
                self.output.line("Interrupted. Every process has stopped.")
            else:
                running.result()

        collector.settle()
        uvloop.run(main())
        return 128 + signals[0] if self._status is None else self._status

    async def _run(self, schedule: Schedule, rate_per_s: float) -> None:
        deployment, output = self.deployment, self.output
        slots: list[SlotFigures] = []
        async with deployment, self.traffic.attached(deployment, schedule.trace) as traffic:
            if "switches" in (facts := deployment.describe()):
                delay = "netem" if facts["link_delay"] == "netem" else "the agents (no netem here)"
                output.line(
                    f"Switches: {facts['switches']}, on Open vSwitch's {facts['datapath']} "
                    f"datapath. Link delay is added by {delay}."
                )
            output.line(f"Watch it at http://{deployment.http.target} (metrics at /metrics)")
            if schedule.slots:
                output.line()
                output.line(_HEADER)
            for requests in schedule.slots:
                deployment.children.check()
                slots.append(await traffic.run_slot(requests, rate_per_s))
                output.line(_row(slots[-1]))
                if slots[-1].planner_error:
                    raise InputError(f"no plan after slot {len(slots)}: {slots[-1].planner_error}")
            self._sum_up(slots, traffic)
            if self.keep:
                await self._hold()

    def _sum_up(self, slots: Sequence[SlotFigures], traffic: Traffic) -> None:
        output, failed = self.output, traffic.faults.total()
        sent = sum(slot.requests for slot in slots)
        faults = "".join(f"; {fault}: {count:,}" for fault, count in traffic.faults.items())
        output.line()
        output.line(
            f"{counted(sent, 'request')}, {failed:,} failed{faults}. Payloads were checked."
        )
        by_origins = sum(slot.origin_count for slot in slots)
        by_agents = sum(slot.origin_requests + slot.origin_fills for slot in slots)
        if len(traffic.origins) == len(self.deployment.network.with_role(Role.ORIGIN)):
            output.line(
                f"The origins counted {by_origins:,} requests and fills, and the agents "
                f"{by_agents:,}."
            )
        else:
            output.line(f"The agents counted {by_agents:,} requests and fills at the origins.")
        totals = {"requests": sent, "failed": failed, "slots": [asdict(slot) for slot in slots]}
        output.result(totals | self.deployment.describe())
        self._status = 1 if failed else 0

    async def _hold(self) -> None:
        self.output.line()
        self.output.line(
            f"Staying up until Ctrl-C, with a slot every {_KEPT_SLOT_S} s. To join in:"
        )
        for way in self.deployment.ways_to_join():
            self.output.line(f"  {way}")
        while True:
            await asyncio.sleep(_KEPT_SLOT_S)
            await self.deployment.close_slot()


def _row(slot: SlotFigures) -> str:
    model = "-" if slot.model_hit_rate is None else f"{slot.model_hit_rate:.3f}"
    return (
        f"{slot.slot:4}  {slot.requests:8,}  {slot.hit_rate:8.3f}  {model:>5}  "
        f"{slot.latency_ms:10.1f}  {slot.origin_requests + slot.origin_fills:11,}  "
        f"{slot.fills:5,}  {'#' * round(slot.hit_rate * _BAR)}"
    ).rstrip()
