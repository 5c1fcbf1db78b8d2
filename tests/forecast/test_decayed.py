import pytest

from forecache.forecast import DecayedCounts
from forecache.model import Demand
from tests.support.networks import star

NET = star()


def rates(forecast):
    d = forecast.expected()
    return {
        (NET.names[n], d.names[k]): r for n, k, r in zip(d.node, d.obj, d.rate_per_s, strict=True)
    }


def test_recent_slots_weigh_more():
    forecast = DecayedCounts(decay=0.5)
    forecast.observe(Demand.from_rows(NET, [("u0", "/old", 6), ("u1", "/steady", 5)]), 10)
    forecast.observe(Demand.from_rows(NET, [("u1", "/steady", 5), ("u0", "/new", 6)]), 10)
    expected = {("u0", "/old"): 2, ("u0", "/new"): 4, ("u1", "/steady"): 5}
    assert rates(forecast) == pytest.approx(expected)


def test_names_that_fade_are_forgotten():
    forecast = DecayedCounts(decay=0.5)
    for slot in range(100):
        forecast.observe(Demand.from_rows(NET, [("u0", f"/{slot}", 1)], {f"/{slot}": slot}), 1)
    assert forecast.expected().names == tuple(f"/{slot}" for slot in range(93, 100))
    assert forecast.expected().size_bytes.tolist() == list(range(93, 100))


def test_only_the_largest_counts_are_kept_past_the_limit():
    forecast = DecayedCounts(max_rows=2)
    forecast.observe(Demand.from_rows(NET, [("u0", f"/{k}", k) for k in (1, 9, 2, 8)]), 1)
    assert rates(forecast) == {("u0", "/9"): 9, ("u0", "/8"): 8}


def test_with_no_decay_given_counts_fade_by_requests_and_not_by_slots():
    whole, divided = DecayedCounts(None), DecayedCounts(None)
    for forecast, slots in (whole, 1), (divided, 50):
        forecast.observe(Demand.from_rows(NET, [("u0", "/old", 100)]), 1)
        for _ in range(slots):
            forecast.observe(Demand.from_rows(NET, [("u0", "/new", 1000)]), 1 / slots)
    assert rates(divided) == pytest.approx(rates(whole), rel=0.05)
