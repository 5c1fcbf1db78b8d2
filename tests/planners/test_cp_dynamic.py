import math
from collections import Counter
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from forecache import planners
from forecache.formats import load_network
from forecache.model import Demand, Link, Role, evaluate
from forecache.planners.cp_dynamic import CpDynamic
from forecache.planners.cp_dynamic.stars import decompose
from tests.support.networks import random_instance, star, zipf_demand


def papers_star(uplink_mbps=math.inf):
    net = star(10, 100, 500, uplink_mbps, delays_ms=np.linspace(5, 20, 10), origin_ms=100)
    return net, zipf_demand(net, 10_000)


def gains(net, demand, planner, slots):
    """Slot by slot, the cost saved beyond what PF-Static saves."""
    static = evaluate(net, demand, planners.create("pf-static").plan(net, demand)).cost_saved
    plans = (planner.plan(net, demand) for _ in range(slots))
    return [evaluate(net, demand, plan).cost_saved / static - 1 for plan in plans]


def test_saves_15_percent_more_than_pf_static_within_ten_slots_and_stays_there():
    assert min(gains(*papers_star(), CpDynamic(), 25)[9:]) >= 0.15


def test_frozen_multipliers_gain_nothing():
    assert max(gains(*papers_star(), CpDynamic(step=0), 10)) < 0.01


def test_multipliers_move_every_slot_and_follow_their_objects():
    net = star()
    demand, planner = zipf_demand(net, 30), CpDynamic(step=0.3)
    rows = zip(demand.node, demand.obj, demand.rate_per_s, strict=True)
    reordered = Demand.from_rows(
        net, [(net.names[n], demand.names[k], r) for n, k, r in rows][::-1]
    )
    peaks = [
        planner.plan(net, slot).multipliers["peer_saving"].maximum
        for slot in (demand, reordered, demand, reordered)
    ]
    # The best offer is 20 - 2 ms. Each slot closes three tenths of the way to it.
    assert peaks == pytest.approx([18 * (1 - 0.7**slot) for slot in (1, 2, 3, 4)])


def assert_within_uplinks(net, demand, plan):
    steered = evaluate(net, demand, plan).steered_mbps
    for (a, b), mbps in plan.reserved_mbps.items():
        assert mbps <= net.link(net.index[a], net.index[b]).capacity_mbps
        assert steered[a, b] == pytest.approx(mbps)
    totals = Counter()
    for node, name, _, probability in plan.routes.rows(net):
        totals[node, name] += probability
    assert max(totals.values(), default=0) <= 1 + 1e-9


@pytest.mark.parametrize("uplink_mbps", [0.01, 0.5])
def test_scarce_uplinks_are_filled_but_never_overfilled(uplink_mbps):
    net, demand = papers_star(uplink_mbps)
    plan = (planner := CpDynamic()).settle(net, demand)
    assert_within_uplinks(net, demand, plan)
    assert sum(plan.reserved_mbps.values()) > 0.95 * 10 * uplink_mbps
    assert any(probability < 1 for *_, probability in plan.routes.rows(net))
    assert plan.multipliers["uplink_price"].count > 0
    assert gains(net, demand, planner, 1)[0] > 0


def test_uplinks_hold_on_any_topology():
    reserved = 0
    for seed in range(60):
        net, demand = random_instance(seed, routers=12, objects=30, scarce=True)
        planner = CpDynamic()
        for _ in range(3):
            assert_within_uplinks(net, demand, plan := planner.plan(net, demand))
            reserved += len(plan.reserved_mbps)
    assert reserved > 100


@pytest.mark.parametrize("name", ["topozoo/Geant2012", "topozoo/Abilene", "sndlib/germany50"])
def test_cores_are_a_connected_dominating_set(name):
    net = load_network(name)
    stars = decompose(net)
    assert sorted(r for members in stars for r in members) == net.with_role(Role.ROUTER)
    assert all(net.link(core, common) for core, *commons in stars for common in commons)
    graph = nx.Graph((net.index[link.a], net.index[link.b]) for link in net.links)
    assert nx.is_connected(graph.subgraph(members[0] for members in stars))
    assert len(stars) < len(net.caches)


def test_linked_routers_share_one_copy_over_their_own_link():
    apart = star(commons=4, cache=3, core_cache=0, uplink_mbps=1e-6)
    linked = replace(apart, links=(*apart.links, Link("r0", "r1", 0.1)))
    demand = zipf_demand(linked, 20)
    before, after = (CpDynamic().settle(net, demand).placement for net in (apart, linked))
    assert len({*before["r0"], *before["r1"]}) < 6
    assert {*after["r0"], *after["r1"]} == {f"/k{k}" for k in range(6)}
    steered = evaluate(linked, demand, CpDynamic().settle(linked, demand)).steered_mbps
    assert steered["r0", "r1"] > 0 < steered["r1", "r0"]
