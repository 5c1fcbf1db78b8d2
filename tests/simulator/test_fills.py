"""Where fills come from, how they are limited, and the time that links take to send content."""

import numpy as np
import pytest

from forecache.control.fill_order import most_valuable_first
from forecache.control.fill_sources import fill_sources
from forecache.control.slot import Decision
from forecache.dataplane import Pins, RouteTable, SimulatedNetwork
from forecache.model import Demand, Plan, Reaction, Trace
from forecache.simulator import simulate
from tests.support.networks import network, origin, router, user

# The side router is nearer to the edge than the origin is, but not on the way there.
NET = network(
    [user("u"), router("edge", 2), router("side", 2), origin("o")],
    *(("u", "edge", 1), ("edge", "side", 2), ("edge", "o", 10, 8)),
)
DEMAND = Demand.from_rows(NET, [("u", "/a", 2), ("u", "/b", 1)], {"/a": 1_000_000, "/b": 1_000_000})


def install(routers, placement, fill_mbps=0.0):
    plan = Plan(placement, reaction=Reaction(fill_mbps=fill_mbps))
    routers.reset()
    routers.install(Pins.of(NET, DEMAND, plan), RouteTable.of(plan.routes), plan.reaction, 1.0)
    return routers.totals.sums[0]


def test_fill_comes_from_the_nearest_holder_in_the_simulator_and_live():
    old, new = {"side": ["/a"]}, {"side": ["/a"], "edge": ["/a", "/b"]}
    routers = SimulatedNetwork(NET)
    install(routers, old)
    sums = install(routers, new)
    assert (sums["fills"], sums["origin_fills"]) == (2, 1)
    decisions = (Decision(DEMAND, Plan(placement)) for placement in (old, new))
    assert fill_sources(NET, *decisions) == {"edge": {"/a": "side"}}


def test_fill_that_does_not_fit_in_a_slot_goes_on_in_the_next():
    routers = SimulatedNetwork(NET)
    fills = [install(routers, {"edge": ["/a", "/b"]}, fill_mbps=6)["fills"] for _ in range(4)]
    assert fills == [0, 1, 1, 0]


def test_most_valuable_fill_goes_first():
    plan = most_valuable_first(NET, DEMAND, Plan({"edge": ["/b", "/a"]}))
    assert list(plan.placement["edge"]) == ["/a", "/b"]


def test_download_adds_the_time_on_links_with_a_capacity():
    trace = Trace(("/a",), np.array([1_000_000]), np.zeros(2, int), np.zeros(2, int))
    result = simulate(NET, trace, "lce")
    assert result.latency_ms == (22 + 2) / 2
    assert result.download_ms == pytest.approx(result.latency_ms + 1000 / 2)
