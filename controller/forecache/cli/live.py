"""Running a deployment from the command line, and showing it slot by slot."""

import asyncio
import signal
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import pairwise
from pathlib import Path

import uvloop

from forecache import workloads
from forecache.cli.output import Output
from forecache.formats import Reading, read_trace
from forecache.formats.reading import counted, located
from forecache.model import Network, Trace
from forecache.service.server import bind
from forecache.testbed.deployment import Deployment
from forecache.testbed.traffic import SlotFigures, Traffic, check_trace
from forecache_proto.addresses import Address

_SYNTHETIC_SLOT_REQUESTS = 3000
_TRACE_REQUESTS = 40_000
_BAR = 20
_HEADER = "slot  requests  hit rate  model  latency ms  origin load  fills"


@dataclass(frozen=True)
class Schedule:
    trace: Trace
    slots: Sequence[Trace]


def schedule(
    network: Network,
    trace_file: Path | None,
    slots: int,
    slot_requests: int | None,
    seed: int,
    reading: Reading,
) -> Schedule:
    if trace_file is None:
        total = slots * (slot_requests or _SYNTHETIC_SLOT_REQUESTS)
        trace = workloads.zipf(network, total, seed=seed)
    else:
        whole = read_trace(trace_file, network, reading)
        trace = whole.between(0, slots * slot_requests if slot_requests else _TRACE_REQUESTS)
        if len(trace) < len(whole):
            reading.note(
                f"{trace_file}: replaying the first {len(trace):,} of {len(whole):,} requests "
                "(--slots and --slot-requests take more)"
            )
        with located(trace_file):
            check_trace(trace)
    if slot_requests:
        bounds = [*range(0, len(trace), slot_requests), len(trace)]
    else:
        bounds = sorted({len(trace) * slot // slots for slot in range(slots + 1)})
    return Schedule(trace, [trace.between(start, stop) for start, stop in pairwise(bounds)])


def check_free(address: Address) -> None:
    with bind(address):
        pass


def run(deployment: Deployment, schedule: Schedule, rate_per_s: float, output: Output) -> int:
    """Returns the exit status: 1 if a request failed, or 128 plus the signal that stopped it."""
    signals: list[int] = []

    async def main() -> int:
        replay = asyncio.create_task(_replay(deployment, schedule, rate_per_s, output))

        def interrupt(number: int) -> None:
            if not signals:  # A second Ctrl-C must not cut the clean-up short.
                signals.append(number)
                replay.cancel()

        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(number, interrupt, number)
        await asyncio.wait([replay])
        if signals:
            output.line("Interrupted. Every process has stopped.")
            return 128 + signals[0]
        return replay.result()

    return uvloop.run(main())


async def _replay(
    deployment: Deployment, schedule: Schedule, rate_per_s: float, output: Output
) -> int:
    slots: list[SlotFigures] = []
    async with deployment, Traffic.attached(deployment, schedule.trace) as traffic:
        output.line(f"Metrics are at http://{deployment.http.target}/metrics")
        output.line()
        output.line(_HEADER)
        for requests in schedule.slots:
            deployment.children.check()
            slots.append(await traffic.run_slot(requests, rate_per_s))
            output.line(_row(slots[-1]))
    sent, failed = sum(slot.requests for slot in slots), traffic.faults.total()
    faults = "".join(f"; {fault}: {count:,}" for fault, count in traffic.faults.items())
    output.line()
    output.line(f"{counted(sent, 'request')}, {failed:,} failed{faults}. Payloads were checked.")
    output.line(
        f"The origins counted {sum(slot.origin_count for slot in slots):,} requests and fills, "
        f"and the agents {sum(slot.origin_requests + slot.origin_fills for slot in slots):,}."
    )
    output.result({"requests": sent, "failed": failed, "slots": [asdict(slot) for slot in slots]})
    return 1 if failed else 0


def _row(slot: SlotFigures) -> str:
    model = "-" if slot.model_hit_rate is None else f"{slot.model_hit_rate:.3f}"
    return (
        f"{slot.slot:4}  {slot.requests:8,}  {slot.hit_rate:8.3f}  {model:>5}  "
        f"{slot.latency_ms:10.1f}  {slot.origin_requests + slot.origin_fills:11,}  "
        f"{slot.fills:5,}  {'#' * round(slot.hit_rate * _BAR)}"
    ).rstrip()
