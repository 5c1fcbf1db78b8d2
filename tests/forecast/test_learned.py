"""The learned forecast, and the demand that its outlook stands for."""

import numpy as np
import pytest

from forecache.forecast import Learned, learned
from forecache.model import Demand
from tests.support.networks import star

NET = star()


def after(slots):
    forecast = Learned()
    for rows in slots:
        forecast.observe(Demand.from_rows(NET, rows), 1)
    return forecast


def rates(outlook, group=None, dense_rows=1000):
    group = np.arange(len(outlook.names)) if group is None else np.array(group)
    demand = outlook.demand(group, np.unique(group, return_index=True)[1], dense_rows)
    return {(node, name): rate for node, name, rate in demand.rows(NET)}


def test_objects_with_no_taste_follow_the_common_profile():
    one = [("u0", "/a", 3), ("u1", "/b", 1)]
    other = [("u0", "/b", 3), ("u1", "/a", 1)]
    expected = rates(after([one, other] * 10).expected(2))
    assert expected["u0", "/a"] / expected["u1", "/a"] == pytest.approx(
        3, rel=0.1
    )  # By its own counts, 1


def test_local_taste_is_learnt():
    expected = rates(after([[("u0", "/a", 9), ("u1", "/b", 9)]] * 10).expected(2))
    assert expected["u0", "/a"] > 100 * expected["u1", "/a"] > 0


def test_a_group_has_the_demand_of_its_members_together():
    outlook = after([[("u0", "/a", 9), ("u1", "/b", 5), ("u0", "/c", 2)]] * 3).expected(3)
    apart, together = rates(outlook), rates(outlook, [0, 1, 0])
    for node in ("u0", "u1"):
        assert together[node, "/a"] == pytest.approx(apart[node, "/a"] + apart[node, "/c"])
        assert together[node, "/b"] == pytest.approx(apart[node, "/b"])


def test_past_the_dense_rows_an_object_is_expected_where_it_was_asked_for():
    outlook = after([[("u0", "/a", 9), ("u1", "/b", 5)]]).expected(2)
    expected = rates(outlook, dense_rows=2)
    assert list(expected) == [("u0", "/a"), ("u1", "/a"), ("u1", "/b")]
    assert expected["u1", "/b"] == pytest.approx(5)


def test_memory_follows_the_caches_and_not_the_names_that_have_come_by(monkeypatch):
    monkeypatch.setattr(learned, "_LEAST_REMEMBERED", 10)
    forecast = Learned()
    for slot in range(20):
        rows = [("u0", "/lasting", 2), *(("u1", f"/{slot}/{k}", 1) for k in range(100))]
        forecast.observe(Demand.from_rows(NET, rows), 1, objects_held=10)
    assert len(forecast.objects) == 40
    assert forecast.expected(1).names == ("/lasting",)


def test_two_spellings_of_a_name_are_one_object():
    assert rates(after([[("u0", "/A", 1), ("u0", "/%41", 2)]]).expected(5)) == {
        ("u0", "/A"): pytest.approx(3)
    }
