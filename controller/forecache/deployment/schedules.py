"""Which requests a demo or a testbed makes, and how they fall into slots.

In lockstep, each slot waits for its requests to be answered, and the next waits for the new plan.
On the clock, requests are made at the trace's own pace, and the controller ends slots by itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise

import numpy as np

from forecache import formats
from forecache.deployment.shrinking import shrink_trace
from forecache.deployment.traffic import check_trace
from forecache.errors import InputError
from forecache.formats import Reading
from forecache.formats.reading import located
from forecache.model import Network, Trace
from forecache.model.slots import elapsed_seconds, note_missing_times, slots_of_seconds
from forecache.synthetic import workloads

DEFAULT_SLOTS = 10
_SYNTHETIC_SLOT_S = 3
_TRACE_S = 40
"""By default, a run in lockstep replays this many seconds of requests at the default rate."""
_LEAST_REAL_SLOT_S = 0.02


@dataclass(frozen=True)
class Clock:
    """The timing of a run on the clock.

    `slot_s` is a slot's length in the trace's own time, which runs `speed` times faster than real
    time.
    """

    slot_s: float
    speed: float

    def __post_init__(self) -> None:
        if self.real_slot_s < _LEAST_REAL_SLOT_S:
            raise InputError(
                f"slots of {self.slot_s:g} s at {self.speed:g} times the speed would last under "
                f"{_LEAST_REAL_SLOT_S:g} s: lower --speed, or raise --slot-seconds"
            )

    @property
    def real_slot_s(self) -> float:
        return self.slot_s / self.speed


@dataclass(frozen=True)
class Schedule:
    """The requests of a run. A run in lockstep has `slots`, and one on the clock has `clock`."""

    trace: Trace
    slots: Sequence[Trace] = ()
    clock: Clock | None = None

    @property
    def slot_count(self) -> int:
        if not self.clock or not len(self.trace):
            return len(self.slots)
        last_s = elapsed_seconds(self.trace, len(self.trace) - 1, len(self.trace))[0]
        return int(max(last_s, 0) / self.clock.slot_s) + 1

    def shrunk(self, factor: int) -> "Schedule":
        """Return the schedule with every object's size divided by `factor`."""
        trace = shrink_trace(self.trace, factor)
        slots = [replace(slot, size_bytes=trace.size_bytes) for slot in self.slots]
        return Schedule(trace, slots, self.clock)

    def sparing(self, network: Network, origins: Sequence[int]) -> "Schedule":
        """Return the schedule without the requests for these origins' objects."""
        is_kept = ~np.isin(network.origins_of(self.trace.names), origins)

        def without_them(requests: Trace) -> Trace:
            kept = is_kept[requests.obj]
            time_s = None if requests.time_s is None else requests.time_s[kept]
            return replace(
                requests, time_s=time_s, node=requests.node[kept], obj=requests.obj[kept]
            )

        if self.clock:
            return replace(self, trace=without_them(self.trace))
        return replace(self, slots=[slot for slot in map(without_them, self.slots) if len(slot)])


def in_lockstep(
    network: Network,
    source: list[str] | str,
    slots: int,
    slot_requests: int | None,
    usual_rate: int,
    seed: int,
    reading: Reading,
) -> Schedule:
    """Return a schedule of `slots` slots in lockstep.

    `source` is the files of a trace, or the name of a synthetic workload. `usual_rate` is
    the command's default number of requests a second, which sets the default length of a run.
    """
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


def trace_on_clock(
    network: Network, files: list[str], clock: Clock, slots: int | None, reading: Reading
) -> Schedule:
    """Return a schedule of a trace's first `slots` slots, or with None of the whole trace."""
    whole = formats.read_trace(files, network, reading)
    note_missing_times(whole, reading.note)
    stop = len(whole)
    if slots:
        first_slots = islice(slots_of_seconds(whole, clock.slot_s), slots)
        stop = max(slot.stop for slot in first_slots if slot.number <= slots)
    schedule = Schedule(whole.between(0, stop), clock=clock)
    with located(files[0]):
        check_trace(schedule.trace)
    reading.note(
        f"{files[0]}: replaying {stop:,} of {len(whole):,} requests in {schedule.slot_count:,} "
        f"slots, which takes {schedule.slot_count * clock.real_slot_s:,.0f} s "
        "(a higher --speed or fewer --slots take less)"
    )
    return schedule


def synthetic_on_clock(
    network: Network, workload: str, clock: Clock, slots: int, rate_per_s: float, seed: int
) -> Schedule:
    """Return a schedule of a workload, with evenly spaced requests at `rate_per_s`."""
    requests = max(round(slots * clock.slot_s * rate_per_s), 1)
    trace = workloads.generate(workload, network, requests, seed=seed)
    return Schedule(replace(trace, time_s=np.arange(len(trace)) / rate_per_s), clock=clock)
