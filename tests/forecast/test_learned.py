"""The learned forecast, and the demand that its outlook stands for."""

from dataclasses import replace

import numpy as np
import pytest

from forecache.forecast import ForecastParameters, Learned
from forecache.forecast.memories import LENGTHS
from forecache.synthetic import workloads
from tests.support.networks import star
from tests.support.slots import observation, observations

NET = star()
NO_PINS = np.zeros(0, np.int64)


def after(slots, net=NET, parameters=None):
    """The forecast after some slots, updated whenever that is due and again at the end."""
    forecast = Learned(parameters)
    forecast.updates = 0
    for slot in slots:
        forecast.observe(observation(net, slot) if isinstance(slot, list) else slot)
        if forecast.is_due:
            forecast.update(net)
            forecast.updates += 1
    forecast.update(net)
    return forecast


def rates(forecast, group=None, dense_rows=1000):
    outlook = forecast.expected(NO_PINS)
    group = np.arange(len(outlook.names)) if group is None else np.array(group)
    demand = outlook.demand(group, np.unique(group, return_index=True)[1], dense_rows)
    return {(node, name): rate for node, name, rate in demand.rows(NET)}


def test_objects_with_no_local_popularity_follow_the_common_profile():
    one = [("u0", "/a", 3), ("u1", "/b", 1)]
    other = [("u0", "/b", 3), ("u1", "/a", 1)]
    expected = rates(after([one, other] * 10))
    # By the object's own counts in the last slot, it would be 0.
    assert expected["u0", "/a"] / expected["u1", "/a"] == pytest.approx(3, rel=0.1)


def test_local_popularity_is_learnt():
    expected = rates(after([[("u0", "/a", 9), ("u1", "/b", 9)]] * 10))
    assert expected["u0", "/a"] > 100 * expected["u1", "/a"] > 0


def test_a_group_has_the_demand_of_its_members_together():
    forecast = after([[("u0", "/a", 9), ("u1", "/b", 5), ("u0", "/c", 2)]] * 3)
    apart, together = rates(forecast), rates(forecast, [0, 1, 0])
    for node in ("u0", "u1"):
        assert together[node, "/a"] == pytest.approx(apart[node, "/a"] + apart[node, "/c"])
        assert together[node, "/b"] == pytest.approx(apart[node, "/b"])


def test_past_the_dense_rows_an_object_is_expected_where_it_was_asked_for():
    expected = rates(after([[("u0", "/a", 9), ("u1", "/b", 5)]]), dense_rows=2)
    assert list(expected) == [("u0", "/a"), ("u1", "/a"), ("u1", "/b")]
    assert expected["u1", "/b"] == pytest.approx(5, rel=1e-4)  # Even the longest memory fades.


def test_memory_follows_the_caches_and_not_the_names_that_have_come_by():
    slots = [
        [("u0", "/lasting", 2), *(("u1", f"/{slot}/{k}", 1) for k in range(100))]
        for slot in range(20)
    ]
    forecast = after(slots, parameters=ForecastParameters(known_per_held=25, least_known=10))
    assert 150 < len(forecast.objects) <= 25 * 8
    assert forecast.expected(NO_PINS).names[0] == "/lasting"


def test_two_spellings_of_a_name_are_one_object():
    forecast = after([[("u0", "/A", 1), ("u0", "/%41", 2)]])
    assert rates(forecast) == {("u0", "/A"): pytest.approx(3)}


def test_counts_do_not_depend_on_how_requests_fall_into_slots():
    trace = workloads.zipf(NET, 3000, objects=50)
    short, long = (after(observations(NET, trace, length)) for length in (3, 1000))
    order = short.objects.names.find(long.objects.names)
    lasting = LENGTHS > 5000
    assert short.memories.counts[order][:, lasting] == pytest.approx(
        long.memories.counts[:, lasting], rel=0.02
    )
    assert short.memories.requests == pytest.approx(long.memories.requests, rel=0.25)


def test_memory_and_the_pace_of_updates_follow_the_demand():
    net = star(cache=40, core_cache=40)
    steady, passing = (
        after(observations(net, trace, 5), net)
        for trace in (
            workloads.zipf(net, 8000, objects=1000),
            workloads.short_lived(net, 8000, objects=500),
        )
    )
    assert 1 / passing.popularity.change_per_request < 200
    assert 1 / steady.popularity.change_per_request > 1000
    assert passing.updates > 3 * steady.updates


def warm():
    net = star(cache=100, core_cache=100)
    return after(observations(net, workloads.zipf(net, 20_000, objects=1000), 1000), net), net


def test_surge_over_a_few_short_slots_makes_an_update_due_and_tops_the_outlook():
    forecast, net = warm()
    forecast.observe(observation(net, [("u0", "/new", 3)]))
    assert not forecast.is_due
    for _ in range(6):
        forecast.observe(observation(net, [("u0", "/new", 3)]))
    assert forecast.is_due
    forecast.update(net)
    assert forecast.expected(NO_PINS).names[0] == "/new"


def test_object_that_still_waits_in_the_backlog_has_a_size_and_can_be_forgotten():
    forecast, net = warm()
    slot = observation(net, [("u0", "/new", 1), ("u0", "/other", 1)], {"/new": 77})
    forecast.observe(slot)
    assert (forecast.is_due, forecast.size_of("/new")) == (False, 77)
    forecast.forget(["/new"])
    assert forecast.is_due
    assert forecast.update(net).demand.names == ("/other",)
    assert forecast.size_of("/new") is None


def test_new_size_makes_an_update_due_in_caches_of_bytes():
    net = star(cache="100kB", core_cache="100kB")
    trace = workloads.zipf(net, 20_000, objects=1000)
    forecast = after(observations(net, trace, 1000), net)
    slot = observation(net, [("u0", trace.names[0], 1)])
    forecast.observe(slot)
    assert not forecast.is_due
    forecast.observe(replace(slot, demand=replace(slot.demand, size_bytes=np.array([9000]))))
    assert forecast.is_due


def test_backlog_outlasts_a_restart():
    forecast, net = warm()
    for name in "/x", "/y", "/x":
        forecast.observe(observation(net, [("u1", name, 1)]))
    resumed = Learned()
    resumed.restore(forecast.save(), net, None)
    assert list(resumed.update(net).demand.rows(net)) == list(forecast.update(net).demand.rows(net))
    assert resumed.size_of("/x") == 1024
    assert (resumed.memories.counts == forecast.memories.counts).all()
