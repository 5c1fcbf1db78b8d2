"""Running a deployment from the command line, and showing it slot by slot."""

import asyncio
import signal
from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing
from dataclasses import asdict, dataclass

import uvloop

from forecache.cli import collector, options
from forecache.cli.output import Output, say
from forecache.deployment.clocked import replay_on_clock
from forecache.deployment.loopback import Deployment
from forecache.deployment.schedules import Schedule
from forecache.deployment.traffic import SlotFigures, Traffic
from forecache.formats.reading import counted
from forecache.model import InputError, Role
from forecache.service.binding import bind
from forecache_proto.addresses import Address
from forecache_proto.tls import is_exposed

_KEPT_SLOT_S = 10
"""The length of a slot while --keep holds a deployment up."""
_BAR = 20
"""The width, in characters, of the bar for a hit rate of 1."""
_MOST_ROWS = 20
"""The most rows printed with --slot-seconds. If there are more slots, each row sums up several."""
_NOTABLE_LAG_S = 1
_HEADER = "slot  requests  hit rate  model  latency ms  origin load  fills"


def http_flag(asked: Address | None) -> str:
    """Return the controller's flag for the address of the status page.

    If the user asked for no address, the controller takes the usual port, which the Prometheus
    configuration in `deploy/` scrapes. If that port is in use, it takes any free one.
    """
    if asked is None:
        return "--prefer-usual-http"
    with bind(asked):  # Refuse before anything starts.
        if is_exposed(asked):
            say(f"warning: {options.EXPOSED}")
        return f"--http={asked}"


@dataclass
class Run:
    """One run of a demo or testbed, which prints a row of figures for each slot."""

    deployment: Deployment
    output: Output
    keep: bool
    traffic: type[Traffic] = Traffic
    _status: int | None = None
    """The exit status, which is set once every request has been made."""

    def replay(self, schedule: Schedule, rate_per_s: float) -> int:
        """Start the deployment, make the scheduled requests, stop it, and return the exit status.

        The status is 0 if every request succeeded, and 1 if any failed. If a signal cut the
        requests short, it is 128 plus the signal's number.
        """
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
        deployment = self.deployment
        output = self.output
        slots: list[SlotFigures] = []
        async with deployment, self.traffic.attached(deployment, schedule.trace) as traffic:
            if "switches" in (facts := deployment.describe()):
                delay = "netem" if facts["link_delay"] == "netem" else "the agents (no netem here)"
                output.line(
                    f"Switches: {facts['switches']}, on Open vSwitch's {facts['datapath']} "
                    f"datapath. Link delay is added by {delay}."
                )
            output.line(f"Watch it at http://{deployment.http.target} (metrics at /metrics)")
            if schedule.slot_count:
                output.line()
                output.line(_HEADER)
            slots_per_row = -(-schedule.slot_count // _MOST_ROWS) if schedule.clock else 1
            async with aclosing(self._slots(schedule, traffic, rate_per_s)) as ended:
                async for slot in ended:
                    slots.append(slot)
                    if len(slots) % slots_per_row == 0:
                        output.line(_row(slots[-slots_per_row:]))
                    if slot.planner_error:
                        raise InputError(f"no plan after slot {len(slots)}: {slot.planner_error}")
            if rest := len(slots) % slots_per_row:
                output.line(_row(slots[-rest:]))
            if schedule.clock and traffic.longest_lag_s > _NOTABLE_LAG_S:
                say(
                    f"warning: requests were made up to {traffic.longest_lag_s:.1f} s late, since "
                    "this machine could not keep up: lower --speed"
                )
            self._sum_up(slots, traffic)
            if self.keep:
                await self._hold(schedule)

    async def _slots(
        self, schedule: Schedule, traffic: Traffic, rate_per_s: float
    ) -> AsyncGenerator[SlotFigures, None]:
        """Make the scheduled requests, and yield the figures of each slot as it ends."""
        if schedule.clock and schedule.slot_count:
            slots = replay_on_clock(self.deployment, traffic, schedule.trace, schedule.clock.speed)
            async with aclosing(slots):
                async for slot in slots:
                    yield slot
        for requests in schedule.slots:
            self.deployment.children.check()
            yield await traffic.run_slot(requests, rate_per_s)

    def _sum_up(self, slots: Sequence[SlotFigures], traffic: Traffic) -> None:
        """Print the totals of the whole run, and set the exit status."""
        output = self.output
        failed = traffic.faults.total()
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
        hit_rate = sum(slot.hits for slot in slots) / (sent or 1)
        origin_load = by_agents / (sent or 1)
        output.line(
            f"Over the whole run, the hit rate was {hit_rate:.3f} and the origin load "
            f"{origin_load:.3f} per request."
        )
        totals = {
            "requests": sent,
            "failed": failed,
            "hit_rate": hit_rate,
            "origin_load_per_request": origin_load,
            "slots": [asdict(slot) for slot in slots],
        }
        output.result(totals | self.deployment.describe())
        self._status = 1 if failed else 0

    async def _hold(self, schedule: Schedule) -> None:
        """Keep the deployment running for --keep, until the task is cancelled."""
        slot_s = schedule.clock.real_slot_s if schedule.clock else _KEPT_SLOT_S
        self.output.line()
        self.output.line(f"Staying up until Ctrl-C, with a slot every {slot_s:g} s. To join in:")
        for way in self.deployment.ways_to_join():
            self.output.line(f"  {way}")
        while True:
            await asyncio.sleep(_KEPT_SLOT_S)
            if schedule.clock:
                self.deployment.children.check()
            else:
                await self.deployment.close_slot()


def _row(slots: Sequence[SlotFigures]) -> str:
    """Return one printed row that sums up some slots. It bears the number of the last slot."""
    counted_requests = sum(slot.counted_requests for slot in slots)
    weights = [slot.counted_requests / (counted_requests or 1) for slot in slots]

    def mean(values: Sequence[float | None]) -> float:
        return sum(weight * (value or 0) for weight, value in zip(weights, values, strict=True))

    hit_rate = mean([slot.hit_rate for slot in slots])
    latency_ms = mean([slot.latency_ms for slot in slots])
    modelled = [slot.model_hit_rate for slot in slots]
    model = "-" if all(each is None for each in modelled) else f"{mean(modelled):.3f}"
    requests = sum(slot.requests for slot in slots)
    origin_load = sum(slot.origin_requests + slot.origin_fills for slot in slots)
    fills = sum(slot.fills for slot in slots)
    return (
        f"{slots[-1].slot:4}  {requests:8,}  {hit_rate:8.3f}  {model:>5}  {latency_ms:10.1f}  "
        f"{origin_load:11,}  {fills:5,}  {'#' * round(hit_rate * _BAR)}"
    ).rstrip()
