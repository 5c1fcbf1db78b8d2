"""Cutting a trace into slots of a fixed number of requests, a fixed time, or a growing length.

No slot depends on anything that comes after it, since a live controller could not know that.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from forecache.errors import InputError
from forecache.model.arrays import Floats
from forecache.model.network import Network
from forecache.model.pace import Pace
from forecache.model.trace import DEFAULT_RATE_PER_S, Requests

_FIRST_SLOT_REQUESTS = 25
_GROWTH = 0.2
"""The length of a growing slot, as a share of the number of requests that came before it."""
_REQUESTS_PER_HELD = 4
_LEAST_FULL_SLOT_REQUESTS = 1000
_MOST_SLOT_REQUESTS = 1 << 21
_LEAST_SLOT_SECONDS = 0.001
_READ_REQUESTS = 1 << 16


@dataclass(frozen=True)
class Slot:
    """The requests of a trace from `start` up to `stop`, and how long they last."""

    number: int
    """The slot's number, from 1. Slots with no requests are skipped, so numbers may be missing."""
    start: int
    stop: int
    seconds: float


def check_length(requests: int | None, seconds: float | None) -> None:
    """Raise InputError if slots are given a length in both units, or too short a time."""
    if requests and seconds is not None:
        raise InputError("give --slot-requests or --slot-seconds, but not both")
    if seconds is not None and not _LEAST_SLOT_SECONDS <= seconds < math.inf:
        raise InputError(f"a slot of {seconds:g} seconds: give at least {_LEAST_SLOT_SECONDS:g}")


def slots_of_requests(trace: Requests, requests: int) -> Iterator[Slot]:
    """Cut a trace into slots with the given number of requests. The last may have fewer."""
    pace = Pace(trace)
    for number, start in enumerate(range(0, len(trace), requests), start=1):
        stop = min(start + requests, len(trace))
        yield Slot(number, start, stop, pace.seconds(start, stop))


def slots_of_seconds(trace: Requests, seconds: float) -> Iterator[Slot]:
    """Cut a trace into slots of the given duration, starting at its first request."""
    start = 0
    number = 1
    for offset in range(0, len(trace), _READ_REQUESTS):
        elapsed_s = elapsed_seconds(trace, offset, offset + _READ_REQUESTS)
        numbers = np.maximum.accumulate(np.maximum(np.floor(elapsed_s / seconds) + 1, number))
        for place in np.flatnonzero(np.diff(numbers, prepend=number)).tolist():
            yield Slot(number, start, offset + place, seconds)
            start = offset + place
            number = int(numbers[place])
    yield Slot(number, start, len(trace), seconds)


def elapsed_seconds(trace: Requests, start: int, stop: int) -> Floats:
    """Return the time from a trace's first request to each of those from `start` up to `stop`."""
    part = trace.between(start, stop)
    first = trace.between(0, 1).time_s
    if part.time_s is None or first is None:
        return (start + np.arange(len(part))) / DEFAULT_RATE_PER_S
    return part.time_s - float(first[0])


def note_missing_times(trace: Requests, note: Callable[[str], None]) -> None:
    """Tell the user what request rate is assumed, if the trace has no timestamps."""
    if trace.between(0, 1).time_s is None:
        note(f"the requests have no times, so {DEFAULT_RATE_PER_S:,} come in each second")


def growing_slots(network: Network, trace: Requests, min_full_length: int = 0) -> Iterator[Slot]:
    """Cut a trace into slots that start short and grow to their full length.

    These are the default, because even a short trace then has many slots. The full length comes
    from `full_slot_requests`, but is at least `min_full_length`. Where caches are sized in bytes,
    the number of objects that they hold is estimated from the sizes of those asked for so far.
    """
    pace = Pace(trace)
    in_bytes = network.has_caches_of_bytes
    is_seen = np.zeros(len(trace.names) if in_bytes else 0, bool)
    start = 0
    number = 1
    while start < len(trace):
        seen_bytes = trace.size_bytes[np.flatnonzero(is_seen)]
        full = max(full_slot_requests(network.objects_held(seen_bytes)), min_full_length)
        length = min(max(round(_GROWTH * start), _FIRST_SLOT_REQUESTS), full)
        stop = min(start + length, len(trace))
        yield Slot(number, start, stop, pace.seconds(start, stop))
        if in_bytes:
            is_seen[trace.between(start, stop).obj] = True
        start = stop
        number += 1


def full_slot_requests(objects_held: float) -> int:
    """Return the length that slots grow to: four requests for each cached object, within limits."""
    requests = max(round(_REQUESTS_PER_HELD * objects_held), _LEAST_FULL_SLOT_REQUESTS)
    return min(requests, _MOST_SLOT_REQUESTS)
