import pytest

from forecache_agent.wire.link_protocol import STEERED
from forecache_agent.wire.packets import scan_data
from tests.support.bench import Bench, data, interest, wire_name

KEY, TO_PEER = wire_name("/a"), STEERED + b"peer"


class Star(Bench):
    """A consumer at the edge. The core steers /a to the peer."""

    def __init__(self, probability=1.0):
        super().__init__()
        for name in ("edge", "core", "peer", "origin"):
            self.forwarder(name).store.limit_reactive(0)
        self.edge, self.core, self.peer, self.origin = self.forwarders.values()
        self.edge.routes.plan({b"": self.link("edge", "core", 1)[0]}, {})
        to_peer, to_core = self.link("core", "peer", 2)
        self.core.routes.plan({b"": self.link("core", "origin", 10)[0]}, {TO_PEER: to_peer})
        self.peer.routes.plan({b"": to_core}, {})
        self.core.routes.steering[KEY] = [(TO_PEER, probability)]
        self.consumer, self.producer = self.app("edge"), self.app("origin", prefix="/")

    def ask(self):
        self.consumer.send(interest("/a"))

    def answer(self):
        assert len(self.producer.packets()) == 1
        self.producer.send(data("/a"))


def test_steered_request_is_served_by_the_peer():
    net = Star()
    net.peer.store.pin([scan_data(data("/a"))], 0)
    net.ask()
    assert net.consumer.packets() == [data("/a")]
    assert net.hops == [("edge", "core"), ("core", "peer")]
    assert (net.edge.counters.peer_hits, net.edge.counters.latency_us) == (1, 6000)


def test_miss_at_steered_cache_reaches_origin():
    net = Star()
    net.ask()
    net.answer()
    assert net.consumer.packets() == [data("/a")]
    assert net.hops == [("edge", "core"), ("core", "peer"), ("peer", "core"), ("core", "origin")]
    assert (net.edge.counters.misses, net.edge.counters.latency_us) == (1, 30_000)
    assert not any(len(f.pending) or f.counters.unsolicited_data for f in net.forwarders.values())


def test_request_counts_only_where_it_enters():
    net = Star()
    net.ask()
    net.answer()
    assert [f.counters.requests for f in net.forwarders.values()] == [1, 0, 0, 0]
    assert [len(f.sketch.rows) for f in net.forwarders.values()] == [1, 0, 0, 0]


def test_silent_peer_is_given_up_within_the_lifetime():
    net = Star()
    net.cut.add("peer")
    net.ask()
    net.wait(1)
    net.answer()
    assert net.consumer.packets() == [data("/a")]
    assert net.core.counters.steer_fallbacks == 1


def test_nack_from_the_peer_sends_the_request_to_the_origin():
    net = Star()
    net.peer.routes.plan({}, {})
    net.ask()
    net.answer()
    assert net.consumer.packets() == [data("/a")]


def test_routing_map_is_followed_with_its_probability():
    net = Star(probability=0.3)
    net.peer.store.pin([scan_data(data("/a"))], 0)
    for _ in range(2000):
        net.ask()
        if net.producer.inbox:
            net.answer()
    assert len(net.consumer.packets()) == 2000
    assert net.edge.counters.peer_hits / 2000 == pytest.approx(0.3, abs=0.03)


@pytest.mark.parametrize(("after_s", "last_hop"), [(0.05, "peer"), (0.3, "origin")])
def test_retransmission_gives_the_peer_a_moment_before_it_turns_to_the_origin(after_s, last_hop):
    net = Star()
    net.cut.add("peer")
    net.ask()
    net.wait(after_s)
    net.ask()
    assert net.hops[2:] == [("edge", "core"), ("core", last_hop)]


@pytest.mark.parametrize(("after_s", "copies"), [(0.1, 1), (0.3, 2)])
def test_second_consumer_crosses_a_link_only_when_the_first_seems_lost(after_s, copies):
    net = Star(probability=0)
    net.ask()
    net.wait(after_s)
    net.app("edge").send(interest("/a"))
    assert len(net.producer.packets()) == copies


@pytest.mark.parametrize("name", ["/localhost/app/status", "/film/32=metadata"])
def test_what_no_other_cache_could_answer_is_not_steered(name):
    net = Star()
    net.core.caching.spread = [(TO_PEER, 1.0)]
    program = net.app("core", prefix=name)
    net.core.routes.plan({}, net.core.routes.next_hops)
    net.app("core").send(interest(name))
    assert (len(program.packets()), net.hops) == (1, [])
