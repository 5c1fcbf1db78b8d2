"""The wiring of HTTP routers while some of them are lost."""

import random

import pytest

from forecache import strategies
from forecache.control import codec, rewiring
from forecache.control.fetches import Counts
from forecache.control.slot import ControlLoop
from forecache.control.wiring import Neighbour
from forecache.model import Role
from forecache_agent.nginx.abilities import ABILITIES
from tests.support.networks import network, origin, random_instance, router, star, user


def rewired(net, lost=(), ends=()):
    """`ends` are users and origins with no agent."""
    serving = {n.name: n.cache for n in net.nodes if n.name not in (*lost, *ends)}
    neighbours = {
        name: {net.names[at]: Neighbour("", 0) for at in net.neighbours[net.index[name]]}
        for name in serving
    }
    return rewiring.by_url(net, serving, neighbours, set(ends))


def passed(wirings, node, prefix):
    """The routers that a request goes through before one of them asks the origin."""
    path = [node]
    while (hop := wirings[path[-1]].prefixes[prefix]) in wirings[path[-1]].neighbours:
        assert hop not in path
        path.append(hop)
    return path


@pytest.mark.parametrize("ends", [(), ("o",)])
def test_caches_before_a_lost_router_stay_on_the_way(ends):
    nodes = user("u"), router("edge", 1), router("middle", 1), router("top", 1), origin("o", "/")
    links = ("u", "edge", 1), ("edge", "middle", 2), ("middle", "top", 4), ("top", "o", 8)
    live, wirings = rewired(network(nodes, *links), ["top"], ends)
    assert passed(wirings, "u", "/") == ["u", "edge", "middle"]
    assert [node.name for node in live.path("u", "/a")] == ["u", "edge", "middle", "o"]
    assert live.paths.delay_ms[0, 4] == wirings["u"].origin_delay_ms["/"] == 15


def test_second_parent_takes_over_from_a_lost_one():
    nodes = router("edge", 1), router("near", 1), router("far", 1), origin("o", "/")
    links = ("edge", "near", 1), ("edge", "far", 2), ("near", "o", 9), ("far", "o", 9)
    live, wirings = rewired(network(nodes, *links), ["near"], ["o"])
    assert passed(wirings, "edge", "/") == ["edge", "far"]
    assert [node.name for node in live.path("edge", "/a")] == ["edge", "far", "o"]


@pytest.mark.parametrize("seed", range(60))
def test_plans_count_on_just_the_ways_that_requests_take(seed):
    net, draw = random_instance(seed, congested=seed % 2)[0], random.Random(seed)
    lost = [n.name for n in net.nodes if n.role == Role.ROUTER and draw.random() < 0.3]
    ends = [n.name for n in net.nodes if n.role != Role.ROUTER and draw.random() < 0.5]
    live, wirings = rewired(net, lost, ends)
    for name, wiring in wirings.items():
        for prefix in wiring.origin_delay_ms:
            *planned, end = live.path(name, prefix)
            taken = [hop for hop in passed(wirings, name, prefix) if hop != end.name]
            assert end.prefix == prefix
            if wiring.own_prefix is None:  # An origin's own router may ask another straight away.
                assert taken == [node.name for node in planned]
        for cache in live.caches:
            way = [live.names[at] for at in live.paths.between(live.index[name], cache)]
            assert not {*way} & {*lost}


@pytest.mark.parametrize("name", ["greedy-caching", "cp-dynamic", "certified", "adaptive"])
def test_caches_that_a_lost_core_has_parted_each_keep_the_most_popular(name):
    net = star(commons=2, cache=2, core_cache=2)
    strategy, names = strategies.create(name), [f"/k{k}" for k in range(8)]
    strategy.limit_to(codec.abilities(ABILITIES), net)
    (control := ControlLoop(strategy)).start(net)
    counts = [400, 300, 200, 100, 90, 80, 70, 60]
    reports = [Counts(node, names, counts, [1] * len(names)) for node in ("u0", "u1")]
    for live in [rewired(net).live] * 10 + [rewired(net, ["core"]).live] * 10:
        result = control.close_slot(live, control.observed(live, reports, 10))
        assert result.decision.error is None
    pins = {node: sorted(held) for node, held in result.decision.plan.placement.items() if held}
    assert pins == {"r0": names[:2], "r1": names[:2]}
