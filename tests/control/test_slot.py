import pytest

from forecache import planners, strategies
from forecache.control.directives import RouterState, Sync
from forecache.control.fetches import Counts
from forecache.control.slot import ControlLoop
from forecache.forecast import DecayedCounts
from forecache.model import Capacity, Plan, Reaction
from forecache.simulator import simulate
from forecache.strategies.base import Planned
from forecache.synthetic import workloads
from tests.support.networks import network, origin, router, star, user

NET = network([user("u"), router("r", 2), origin("o", "/p")], ("u", "r", 1), ("r", "o", 9))


def close(loop, **counts):
    names = [f"/p/{name}" for name in counts] + ["/nobody/holds/this"]
    report = Counts("u", names, [*counts.values(), 99], [0] * len(names))
    return loop.close_slot(NET, loop.observed(NET, [report], 1))


def loop(planner=None, reactive_share=0.0):
    planner = planner or planners.create("greedy-caching")
    control = ControlLoop(Planned(planner, DecayedCounts(), Reaction("lce", share=reactive_share)))
    control.start(NET)
    return control


def test_model_scores_the_plan_that_was_in_force():
    control = loop()
    first, second = close(control, a=5, b=4, c=1), close(control, a=1, c=9)
    assert (first.model.hit_rate, first.decision.plan.placement) == (0, {"r": ["/p/a", "/p/b"]})
    assert second.model.hit_rate == pytest.approx(0.1)
    assert second.decision.plan.placement == {"r": ["/p/c", "/p/a"]}


@pytest.mark.parametrize("counts", [[10, 8, 1], [6, 6, 1, 1, 1]])
def test_adaptive_pins_all_that_pays_from_its_first_plan(counts):
    control, names = (
        ControlLoop(strategies.create("adaptive")),
        [f"/p/{k}" for k in range(len(counts))],
    )
    control.start(NET)
    starts = [2000 * k for k in range(len(counts))]  # Each object is asked for in one burst.
    report = Counts("u", names, counts, [1] * len(counts), starts, [at + 1999 for at in starts])
    for _ in range(3):
        decision = control.close_slot(NET, control.observed(NET, [report], 10)).decision
        assert sorted(decision.plan.placement["r"]) == names[:2]


@pytest.mark.parametrize("name", ["greedy-caching", "cp-dynamic", "adaptive"])
def test_plan_stands_through_idle_slots_until_the_network_changes(name):
    net, control = star(commons=2, cache=1, core_cache=2), ControlLoop(strategies.create(name))
    control.start(net)
    names = ["/a", "/b", "/c", "/d"]
    reports = [
        Counts("u0", names, [90, 1, 8, 7], [1] * 4),
        Counts("u1", names, [1, 2, 3, 9], [1] * 4),
    ]
    plan = control.close_slot(net, control.observed(net, reports, 1)).decision.plan
    assert plan.placement["core"]
    for _ in range(80):
        assert control.close_slot(net, control.observed(net, [], 1)).decision.plan is plan
    smaller = net.with_caches({"core": Capacity()})
    decision = control.close_slot(smaller, control.observed(smaller, [], 1)).decision
    assert not decision.error and not decision.plan.placement.get("core")


@pytest.mark.parametrize("name", ["greedy-caching", "pf-static", "mhp-static"])
def test_equally_popular_objects_are_not_swapped_as_slot_lengths_vary(name):
    net = star(commons=2, cache=0, core_cache=1)
    reports = [
        Counts("u0", ["/a", "/b"], [4, 3], [1, 1]),
        Counts("u1", ["/a", "/b"], [1, 2], [1, 1]),
    ]
    control, pinned = loop(planners.create(name)), set()
    for tenths in range(1, 40):
        result = control.close_slot(net, control.observed(net, reports, tenths / 10))
        pinned.update(result.decision.plan.placement["core"])
    assert pinned == {"/a"}


def test_reactive_share_is_kept_from_the_planner_and_has_no_model():
    result = close(loop(reactive_share=0.5), a=5, b=4)
    assert (result.model, result.decision.plan.placement) == (None, {"r": ["/p/a"]})


def test_plan_that_overfills_a_cache_is_not_adopted():
    class Hoarder(planners.Planner):
        def plan(self, network, demand):
            return Plan({"r": [name for name in demand.names if name.startswith("/p/")]})

    control = loop(Hoarder())
    good, bad = close(control, a=1), close(control, b=1, c=1)
    assert "which holds 2" in str(bad.decision.error)
    assert bad.decision.plan is good.decision.plan


def synced(state):
    sync = Sync()
    sync.wanted = state
    sync.acked(sync.next_directive().version)
    return sync


def test_only_differences_are_sent():
    sync = synced(
        RouterState(pins={"/a": 0, "/b": 0}, routes={"/x": (("r", 1.0),), "/y": (("r", 1.0),)})
    )
    assert sync.next_directive() is None
    sync.wanted = RouterState(pins={"/b": 0, "/c": 0}, routes={"/y": (("r", 1.0),)})
    sent = sync.next_directive()
    assert (sent.base_version, sent.wiring) == (1, None)
    assert (sent.pin, sent.unpin, sent.routes) == ({"/c": 0}, ("/a",), {"/x": ()})
    assert sync.next_directive() is None


@pytest.mark.parametrize(("running", "base", "pins"), [(1, 1, "bc"), (2, 2, "c"), (0, 0, "abc")])
def test_reconnecting_agent_gets_the_difference_or_the_whole_state(running, base, pins):
    sync = synced(RouterState(pins={"a": 0}))
    sync.wanted = RouterState(pins=dict.fromkeys("ab", 0))
    sync.next_directive()  # Version 2 is in flight when the stream breaks.
    sync.wanted = RouterState(pins=dict.fromkeys("abc", 0))
    sync.connected(running)
    sent = sync.next_directive()
    assert (sent.base_version, "".join(sent.pin)) == (base, pins)


def test_rejected_state_is_not_sent_again_but_a_mismatch_is_mended():
    sync = synced(RouterState(pins={"a": 0}))
    sync.wanted = RouterState(pins={"b": 0})
    sync.nacked(sync.next_directive().version, running_version=1)
    assert sync.next_directive() is None
    sync.wanted = RouterState(pins={"c": 0})
    sync.nacked(sync.next_directive().version, running_version=0)
    assert sync.next_directive().base_version == 0


def test_first_slot_cannot_tell_against_pins():
    net, adaptive = star(commons=3, cache=20, core_cache=20), strategies.create("adaptive")
    trace = workloads.zipf(net, 4000, objects=2000, alpha=0.9)
    result = simulate(net, trace, adaptive, slot_requests=2000)
    assert result.slots[1].setting.startswith("100% pinned")
    assert len(adaptive.planner.memory.held) > 70
