import hashlib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from ndn import encoding
from ndn.app_support import nfd_mgmt

from forecache_agent.faces.face import Kind
from forecache_proto import tlv
from tests.support.bench import Single, data, framed, interest, nack, wire_name


@pytest.fixture
def net():
    return Single()


def test_second_request_is_a_hit(net):
    packet = net.cache("/p/a")
    net.bob.send(interest("/p/a"))
    assert (net.bob.packets(), net.producer.packets()) == ([packet], [])
    assert (net.counters.requests, net.counters.hits, net.counters.misses) == (2, 1, 1)


def test_names_match_exactly_unless_by_prefix(net):
    packet = net.cache("/p/a/b")
    net.bob.send(interest("/p/a"))
    assert net.bob.packets() == []
    net.bob.send(interest("/p/a", can_be_prefix=True))
    assert net.bob.packets() == [packet]


def test_implicit_digest_must_match(net):
    packet = data("/p/a")
    net.alice.send(interest(f"/p/a/sha256digest={hashlib.sha256(packet).hexdigest()}"))
    net.bob.send(interest(f"/p/a/sha256digest={'00' * 32}"))
    net.producer.send(packet)
    assert (net.alice.packets(), net.bob.packets()) == ([packet], [])
    net.alice.send(interest(f"/p/a/sha256digest={hashlib.sha256(packet).hexdigest()}"))
    assert net.alice.packets() == [packet]


def test_must_be_fresh_limits_the_store_but_not_the_pending_table(net):
    packet = net.cache("/p/a", freshness=1000)
    net.bob.send(interest("/p/a", must_be_fresh=True))
    assert net.bob.packets() == [packet]
    net.wait(1)
    net.bob.send(interest("/p/a", must_be_fresh=True))
    assert (net.bob.packets(), len(net.producer.packets())) == ([], 1)
    net.producer.send(never_fresh := data("/p/a"))
    assert net.bob.packets() == [never_fresh]


def test_one_data_satisfies_every_matching_interest(net):
    carol = net.app()
    net.alice.send(interest("/p/a/1"))
    net.bob.send(interest("/p/a/1"))
    carol.send(interest("/p/a", can_be_prefix=True))
    assert len(net.producer.packets()) == 2
    net.producer.send(packet := data("/p/a/1"))
    assert net.alice.packets() == net.bob.packets() == carol.packets() == [packet]
    assert (net.counters.aggregated, len(net.router.pending)) == (1, 0)


def test_retransmission_is_forwarded_but_not_counted_again(net):
    net.alice.send(asked := interest("/p/a"))
    net.wait(0.5)
    net.alice.send(asked)
    assert net.producer.packets() == [asked, asked]
    net.producer.send(data("/p/a"))
    assert net.counters.requests == 1


def test_nonce_from_another_face_is_a_loop(net):
    net.alice.send(asked := interest("/p/a"))
    net.bob.send(asked)
    assert net.bob.nacks() == [100]


@pytest.mark.parametrize(("freshness", "is_loop"), [(None, True), (5999, True), (6000, False)])
def test_nonce_of_a_satisfied_interest_is_a_loop_if_no_fresh_copy_would_stop_it(
    net, freshness, is_loop
):
    asked = interest("/p/a", must_be_fresh=True)
    net.exchange(asked, data("/p/a", freshness=freshness))
    net.bob.send(asked)
    assert (net.bob.nacks(), net.producer.frames()) == ([100 if is_loop else None], [])


def test_nonce_of_an_expired_interest_is_a_loop_for_six_seconds(net):
    net.alice.send(asked := interest("/p/a", lifetime=100))
    net.wait(0.1)
    net.producer.frames()
    net.wait(5.9)
    net.bob.send(asked)
    assert net.bob.nacks() == [100]
    net.wait(0.2)
    net.bob.send(asked)
    assert net.producer.packets() == [asked]


def test_interest_with_no_route_gets_a_nack(net):
    net.alice.send(interest("/elsewhere"))
    assert (net.alice.nacks(), net.counters.failures) == ([150], 1)


def test_nack_reaches_each_consumer_with_its_own_interest(net):
    net.alice.send(first := interest("/p/a"))
    net.bob.send(second := interest("/p/a"))
    net.producer.send(nack(first, 50))
    frames = net.alice.frames() + net.bob.frames()
    assert [(frame.nack, frame.packet) for frame in frames] == [(50, first), (50, second)]


def test_nack_with_no_reason_is_given_none(net):
    net.alice.send(asked := interest("/p/a"))
    net.producer.send(framed(asked, (800, b"")))
    # Spelt out as 0, as NFD does: python-ndn takes a Nack with no reason for an Interest.
    assert encoding.parse_lp_packet_v2(net.alice.inbox[0]).nack.nack_reason == 0


def test_consumers_hear_when_their_producer_leaves(net):
    net.alice.send(interest("/p/a"))
    net.router.remove_face(net.producer.face)
    assert net.alice.nacks() == [150]


def test_expired_interest_leaves_its_data_unsolicited(net):
    net.alice.send(interest("/p/a", lifetime=100))
    net.wait(0.1)
    net.producer.send(data("/p/a"))
    assert net.alice.packets() == []
    assert (net.counters.failures, net.counters.unsolicited_data) == (1, 1)
    assert wire_name("/p/a") not in net.router.store


def test_face_gets_one_copy_of_data_that_satisfies_two_of_its_interests(net):
    net.alice.send(interest("/p", can_be_prefix=True))
    net.alice.send(interest("/p/a"))
    net.producer.send(data("/p/a"))
    assert net.alice.packets() == [data("/p/a")]


def test_local_program_may_answer_an_interest_that_it_was_not_sent(net):
    for app in (net.alice, net.bob):
        app.send(interest("/p/a"))
    net.bob.send(data("/p/a"))
    assert (net.alice.packets(), net.bob.packets()) == ([data("/p/a")], [])


@pytest.mark.parametrize("kind", [Kind.REMOTE, Kind.LINK])
def test_data_from_another_machine_that_was_not_asked_is_dropped(net, kind):
    net.alice.send(interest("/p/a"))
    net.app(kind=kind).send(data("/p/a", b"forged"))
    assert net.alice.packets() == []
    assert wire_name("/p/a") not in net.router.store


def test_no_cache_policy_is_honoured(net):
    net.alice.send(interest("/p/a"))
    net.producer.send(framed(packet := data("/p/a"), (820, tlv.element(821, b"\1"))))
    assert net.alice.packets() == [packet]
    assert wire_name("/p/a") not in net.router.store


def test_pit_token_is_echoed_and_not_passed_upstream(net):
    net.alice.send(framed(asked := interest("/p/a"), (98, b"token")))
    assert net.producer.inbox == [asked]
    net.producer.send(data("/p/a"))
    assert encoding.parse_lp_packet_v2(net.alice.inbox[0]).pit_token == b"token"


def test_hop_limit_falls_and_a_missing_nonce_is_added(net):
    net.alice.send(interest("/p/a", nonce=None, hop_limit=5, can_be_prefix=True))
    _, sent, _, _ = encoding.parse_interest(net.producer.packets()[0])
    assert (sent.hop_limit, sent.can_be_prefix, sent.lifetime) == (4, True, 4000)
    assert sent.nonce is not None
    net.alice.send(interest("/p/b", hop_limit=0))
    assert net.producer.packets() == []


def test_longest_prefix_and_forwarding_hint_choose_the_face(net):
    deeper = net.app(prefix="/p/deep")
    net.alice.send(interest("/p/deep/a"))
    net.alice.send(interest("/p/deeper"))
    net.alice.send(interest("/other", forwarding_hint=["/p/deep"]))
    assert (len(deeper.packets()), len(net.producer.packets())) == (2, 1)


@pytest.mark.parametrize(("hint", "is_cached"), [("/p", False), ("/mirror", True)])
def test_only_origins_can_put_an_origins_names_in_the_cache(net, hint, is_cached):
    net.router.routes.plan(dict.fromkeys(map(wire_name, ("/o", "/mirror")), net.producer.face), {})
    net.exchange(interest("/o/a", forwarding_hint=[hint]), data("/o/a"))
    assert (wire_name("/o/a") in net.router.store) == is_cached


def test_localhost_never_crosses_a_remote_face(net):
    local, remote = net.app(prefix="/localhost/app"), net.app(kind=Kind.REMOTE, prefix="/")
    remote.send(interest("/localhost/app/x"))
    net.alice.send(interest("/localhost/other"))
    assert (local.packets(), remote.frames(), net.alice.nacks()) == ([], [], [150])


def test_fragments_are_joined_in_any_order(net):
    net.alice.send(interest("/p/a"))
    packet = data("/p/a", bytes(3000))
    for index in (2, 0, 1):
        fields = (81, (70 + index).to_bytes(8)), (82, bytes([index])), (83, b"\3")
        net.producer.send(framed(packet[index * 1200 : index * 1200 + 1200], *fields))
    assert net.alice.packets() == [packet]


@pytest.mark.parametrize(
    "wire",
    [
        b"\x05\x00",
        b"\x05\x02\x07\x00",
        b"\x05\x04\x07\x05\x08\x01",
        b"\x05\x07\x07\x03\x08\x01a\x0b\x00",
        b"\x06\x05\x07\x03\x08\x01a",
        b"\x64\x03\x51\x05\x00",
        b"\x09\x00",
    ],
)
def test_malformed_packet_is_counted_and_the_router_carries_on(net, wire):
    net.alice.send(wire)
    assert net.counters.malformed_packets == 1
    net.cache("/p/a")


def test_empty_link_packet_is_tolerated(net):
    net.alice.send(b"\x64\x00")
    assert (net.counters.malformed_packets, net.alice.inbox) == (0, [])


SAMPLES = [
    interest("/p/a/v=1/seg=0", can_be_prefix=True, hop_limit=9, forwarding_hint=["/p"]),
    framed(data("/p/a/v=1/seg=0", last=1, freshness=5), (98, b"t")),
    nack(interest("/p/a")),
    interest(nfd_mgmt.make_command_v2("rib", "register", name="/b")),
]


@given(st.lists(st.tuples(st.sampled_from(SAMPLES), st.integers(0, 200), st.binary(max_size=2))))
def test_damaged_packets_never_stop_the_router(damage):
    net = Single()
    for wire, at, patch in damage:
        at %= len(wire)
        net.bob.send(wire[:at] + patch + wire[at + len(patch) :])
    net.cache("/p/z")
