"""Where packets end up, given the tables."""

from dataclasses import replace
from itertools import permutations

import pytest

from forecache.openflow import rules
from forecache.openflow.layout import Layout
from forecache.openflow.rules import Meter, State
from forecache_proto.addresses import STEERED_DSCP
from tests.support.networks import network, origin, random_instance, router, user

RING = network(
    [router("a"), router("b"), router("c"), user("u"), origin("o")],
    *(("a", "b", 1, 10), ("b", "c", 1), ("a", "c", 5), ("u", "a", 1), ("c", "o", 9)),
)


def state_of(net, *down, **more):
    addresses = {name: f"10.0.0.{i + 1}" for name, i in net.index.items()}
    return State(addresses, {frozenset(link) for link in down}, **more)


def journey(net, state, source, target, unreported=(), **header):
    """The switches that a packet crosses and the meters that it meets, or None if it is dropped."""
    layout = Layout.of(net)
    tables, ends = rules.tables(net, layout, state), state.addresses
    packet = {"eth_type": 0x800, "ip_proto": 17, "arp_spa": ends[source], "arp_tpa": ends[target]}
    packet |= {"ipv4_src": ends[source], "ipv4_dst": ends[target], **header}
    leads_to = {(node, port): other for (node, other), port in layout.ports.items()}
    here = source if source in tables else next(n for n, o in layout.ports if o == source)
    crossed, meters = [], []
    while here in tables:
        assert here not in crossed
        crossed.append(here)
        matching = [f for f in tables[here].flows if set(f.match) <= packet.items()]
        if not matching:
            return None
        flow = max(matching, key=lambda flow: flow.priority)
        meters += [tables[here].meters[flow.meter]] if flow.meter else []
        if flow.port == layout.ports[here, here]:
            break
        is_down = {here, leads_to[here, flow.port]} == set(unreported)
        here, before = leads_to[here, flow.spare_port if is_down else flow.port], here
        assert frozenset((before, here)) not in state.down
    assert here == target
    return crossed, meters


@pytest.mark.parametrize("eth_type", [0x800, 0x806])
def test_neighbours_reach_each_other_and_no_one_else(eth_type):
    for seed in range(15):
        net, _ = random_instance(seed, routers=5)
        for a, b in permutations(net.names, 2):
            arrived = journey(net, state_of(net), a, b, eth_type=eth_type) is not None
            assert arrived == bool(net.link(net.index[a], net.index[b]))


def test_neighbours_use_their_own_link_even_if_another_way_is_shorter():
    assert journey(RING, state_of(RING), "a", "c")[0] == ["a", "c"]


def test_flows_use_the_ports_that_the_file_states():
    nodes = replace(RING.nodes[0], agent_port=16_383), *RING.nodes[1:]
    links = replace(RING.links[0], port_a=1, port_b=40), *RING.links[1:]
    net = replace(RING, nodes=nodes, links=links)
    assert journey(net, state_of(net), "b", "a")[0] == ["b", "a"]
    assert journey(net, state_of(net), "b", "a", unreported="ab")[0] == ["b", "c", "a"]


def test_other_protocols_are_dropped():
    assert journey(RING, state_of(RING), "a", "b", ip_proto=6) is None


def test_packets_go_round_a_link_that_is_down_if_they_can():
    assert journey(RING, state_of(RING, "ab"), "a", "b")[0] == ["a", "c", "b"]
    assert journey(RING, state_of(RING, "ab", "bc"), "a", "b") is None
    assert journey(RING, state_of(RING, "ua"), "a", "u") is None


@pytest.mark.parametrize("header", [{}, {"eth_type": 0x806}, {"ip_dscp": STEERED_DSCP}])
def test_switch_goes_round_a_link_that_no_controller_has_heard_of(header):
    for a, b, c in permutations("abc"):
        assert journey(RING, state_of(RING), a, b, unreported=a + b, **header)[0] == [a, c, b]


def test_only_steered_packets_on_a_limited_link_meet_a_meter():
    state = state_of(RING, reserved_mbps={("a", "b"): 1.5, ("b", "c"): 1})
    steered = {"ip_dscp": STEERED_DSCP}
    assert journey(RING, state, "a", "b", **steered)[1] == [Meter(3000, 4096)]
    assert journey(RING, state, "b", "a", **steered)[1] == [Meter(10_000, 10_000)]
    assert journey(RING, state, "a", "b")[1] == journey(RING, state, "b", "c", **steered)[1] == []


def test_changes_touch_only_what_differs_and_is_ours():
    layout = Layout.of(RING)
    old, new = (rules.tables(RING, layout, s)["a"] for s in (state_of(RING), state_of(RING, "ab")))
    cookies, meters = {flow.cookie for flow in old.flows} | {7}, old.meters | {99: Meter(1, 1)}
    groups = {flow.group for flow in old.flows if flow.group}
    assert len(rules.changes(old, cookies, meters, groups | {7})) == 0
    changes = rules.changes(new, cookies, meters, groups | {7})
    assert set(changes.stale_groups) == groups != set()
    assert set(changes.new_flows) == set(new.flows) - set(old.flows) != set(new.flows)
    after = cookies - set(changes.stale_cookies) | {flow.cookie for flow in changes.new_flows}
    assert after == {flow.cookie for flow in new.flows} | {7}
    assert changes.stale_meters == [layout.ports["a", "b"]]


def test_steered_traffic_does_not_count_against_itself():
    assert rules.spare_mbps(10, sent_mbps=7, steered_mbps=2) == pytest.approx(4)
    assert rules.spare_mbps(10, sent_mbps=12, steered_mbps=0) == 0


def test_hosts_with_several_links_or_no_router_get_a_switch():
    assert set(Layout.of(RING).datapath_ids) == set("abc")
    net = network([user("u"), router("r"), origin("o")], ("u", "r", 1), ("u", "o", 1))
    assert set(Layout.of(net).datapath_ids) == {"u", "r"}
    pair = network([user("u"), origin("o")], ("u", "o", 1))
    assert journey(pair, state_of(pair), "u", "o")[0] == ["u", "o"]
