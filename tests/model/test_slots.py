"""Cutting a trace into slots."""

from dataclasses import replace

import numpy as np
import pytest

from forecache.errors import InputError
from forecache.model import Trace, slots
from forecache.synthetic import workloads
from tests.support.networks import star


def at_times(times):
    nowhere = np.zeros(len(times), int)
    return Trace(("/a",), np.ones(1, int), nowhere, nowhere, np.array(times, float))


def cut(found):
    return [(slot.number, slot.start, slot.stop) for slot in found]


@pytest.mark.parametrize("read_at_once", [2, 1000])
def test_slots_of_seconds_count_from_the_first_request_and_skip_idle_ones(
    monkeypatch, read_at_once
):
    monkeypatch.setattr(slots, "_READ_REQUESTS", read_at_once)
    trace = at_times([103, 103, 112.9, 113, 155, 120, 156])  # One is out of order.
    assert cut(slots.slots_of_seconds(trace, 10)) == [(1, 0, 3), (2, 3, 4), (6, 4, 7)]


def test_trace_with_no_times_has_a_thousand_requests_a_second():
    trace = replace(at_times(range(2500)), time_s=None)
    assert cut(slots.slots_of_seconds(trace, 1)) == [(1, 0, 1000), (2, 1000, 2000), (3, 2000, 2500)]


@pytest.mark.parametrize("cache", [200, "200kB"])
def test_default_slots_do_not_depend_on_what_comes_later(cache):
    net = star(cache=cache, core_cache=cache)
    whole = workloads.zipf(net, 40_000, objects=20_000)
    start = whole.between(0, 25_000)
    is_later = ~np.isin(np.arange(20_000), start.obj)
    whole = replace(whole, size_bytes=np.where(is_later, 10**6, 1000))
    start = replace(start, size_bytes=np.full(20_000, 1000))
    of_start, of_whole = (cut(slots.growing_slots(net, each)) for each in (start, whole))
    assert of_start[:-1] == of_whole[: len(of_start) - 1]
    assert (of_start[0], of_start[-2][2] - of_start[-2][1]) == ((1, 0, 25), 4 * 800)


@pytest.mark.parametrize(
    ("requests", "seconds"), [(5, 1), (None, 0), (None, np.nan), (None, np.inf)]
)
def test_impossible_length_is_refused(requests, seconds):
    with pytest.raises(InputError, match="give"):
        slots.check_length(requests, seconds)
