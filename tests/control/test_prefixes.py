"""Routes for the prefixes that programs register."""

from collections import Counter
from dataclasses import replace
from random import Random

import numpy as np
import pytest

from forecache import planners, strategies
from forecache.control import codec, prefixes
from forecache.control.directives import RouterState, Sync
from forecache.control.fetches import Counts
from forecache.control.prefixes import Advertised, admit
from forecache.control.slot import ControlLoop
from forecache.control.wiring import wire
from forecache.model import Role
from forecache_proto.names import from_text
from forecache_proto.v1 import control_pb2 as pb
from tests.support.networks import network, origin, router, user

P = from_text("/p")
LINE = network(
    [user("u"), router("r", 2), router("s", 2), user("v"), origin("o", "/o")],
    *[("u", "r", 1), ("r", "s", 9), ("s", "v", 9), ("r", "o", 20)],
)


def registering(*texts, multicast=()):
    return Advertised([from_text(text) for text in texts], {from_text(t): True for t in multicast})


def random_case(seed):
    """Networks with cycles, ties, links of no delay and hosts without transit. Some are divided."""
    random = Random(seed)
    nodes = [router(f"r{i}") for i in range(random.randint(1, 9))]
    nodes += [replace(user(f"h{i}"), transit=False) for i in range(random.randint(1, 3))]
    pairs = [(a.name, b.name) for a in nodes for b in nodes if a.name < b.name]
    links = [(*pair, random.choice([0, 1, 1, 2])) for pair in pairs if random.random() < 0.35]
    net = network(nodes, *links)
    return net, random.sample(net.names, random.randint(1, len(nodes)))


def arrivals(net, hops, sender):
    """How often each node gets an Interest that all pass on, but not back."""
    seen, in_flight = Counter([sender]), [(sender, None)]
    while in_flight and seen.total() < 100:
        here, ingress = in_flight.pop()
        onward = [hop for hop in hops[net.index[here]] if hop != ingress]
        assert all(net.link(net.index[here], net.index[hop]) for hop in onward)
        seen.update(onward)
        in_flight += [(hop, here) for hop in onward]
    return seen


def test_interest_reaches_its_nearest_registration_without_a_loop():
    for net, members in map(random_case, range(150)):
        hops = admit(net, dict.fromkeys(members, registering("/p"))).next_hops([net])[P]
        for sender, index in net.index.items():
            seen, delays = arrivals(net, hops, sender), net.paths.delay_ms[index]
            nearest = min(delays[net.index[member]] for member in members)
            reached = [delays[net.index[member]] for member in members if member in seen]
            assert set(seen.values()) == {1}
            assert reached == ([nearest] if np.isfinite(nearest) else [])


def test_tree_brings_an_interest_to_every_member_once():
    for net, members in map(random_case, range(150)):
        table = admit(net, dict.fromkeys(members, registering("/p", multicast=["/"])))
        hops = table.next_hops([net])[P]
        routers = net.with_role(Role.ROUTER)
        is_whole = np.isfinite(net.paths.delay_ms[routers[0]]).all()
        for sender in net.names:
            seen = arrivals(net, hops, sender)
            assert set(seen.values()) == {1}
            assert not is_whole or set(members) <= set(seen)
        assert not is_whole or all(len(hops[host]) == 1 for host in net.with_role(Role.USER))


def test_each_side_of_a_cut_keeps_its_own_tree():
    cut = LINE.without_links(lambda link: (link.a, link.b) == ("r", "s"))
    table = admit(cut, dict.fromkeys("ursv", registering("/p", multicast=["/p"])))
    hops = table.next_hops([cut])[P]
    assert [set(arrivals(cut, hops, sender)) for sender in "uv"] == [set("ur"), set("sv")]


def test_names_of_a_declared_origin_are_not_routed_to_anyone_else():
    greedy = registering("/o", "/o/file", "/other", multicast=["/o"])
    table = admit(LINE, {"u": greedy, "o": registering("/o/file")})
    assert (list(table.members), table.multicast, table.held) == ([from_text("/other")], {}, 2)


def test_only_the_origin_itself_is_left_to_serve_its_prefix():
    cut = LINE.without_links(lambda link: "o" in (link.a, link.b))
    for node, unreachable in (("o", False), ("r", True)):
        sync = Sync()
        sync.wanted = RouterState(wire(LINE, [cut], LINE.index[node], {}))
        [route] = codec.directive_message(sync.next_directive(), 1).wiring.prefixes
        assert (route.next_hop, route.unreachable) == ("", unreachable)


def test_strategy_chosen_on_one_node_makes_a_group_of_those_that_cover_it():
    table = admit(
        LINE,
        {
            "u": registering("/app"),
            "v": registering("/app/sync/v"),
            "r": registering(multicast=["/app/sync"]),
        },
    )
    members = {prefix: set(table.members[prefix]) for prefix in table.groups}
    assert members == {from_text("/app/sync"): {"u"}, from_text("/app/sync/v"): {"u", "v"}}
    assert table.published() == {"/app": "u", "/app/sync": None, "/app/sync/v": None}


def test_node_with_too_many_prefixes_cannot_crowd_out_another(monkeypatch):
    monkeypatch.setattr(prefixes, "MAX_PREFIXES", 4)
    table = admit(LINE, {"u": registering(*(f"/u{i}" for i in range(9))), "v": registering("/v")})
    assert (len(table.members), from_text("/v") in table.members, table.over_limit) == (4, True, 6)


@pytest.mark.parametrize(
    "prefix", [b"\x08\x09short", from_text("/localhost/x"), from_text("/a" * 400)]
)
def test_bad_advertisement_is_refused(prefix):
    with pytest.raises(ValueError, match=r"component|too long, or is local"):
        codec.advertised(pb.Prefixes(registered=[prefix]))


@pytest.mark.parametrize("name", [*planners.names(), "adaptive"])
@pytest.mark.parametrize("producer", ["v", "s"])
def test_content_of_a_registered_prefix_is_planned_like_an_origins(name, producer):
    net = LINE.with_published(admit(LINE, {producer: registering("/p")}).published())
    loop = ControlLoop(strategies.create(name))
    loop.start(LINE)
    report = Counts("u", ["/p/a", "/o/b", "/nobody/c"], [50, 1, 9], [1] * 3)
    for _ in range(2):
        decision = loop.close_slot(net, loop.observed(net, [report], 1)).decision
        assert decision.error is None
    assert "/p/a" in decision.plan.placement["r"]
