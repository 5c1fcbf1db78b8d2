"""Retransmissions and Nacks, as NFD's best-route strategy has them."""

import pytest

from forecache_agent.faces.face import Kind
from tests.support.bench import Single, data, framed, interest, nack


@pytest.fixture
def net():
    made = Single()
    made.second = made.app(prefix="/p")
    return made


def asked(net):
    return [len(producer.packets()) for producer in (net.producer, net.second)]


def test_retransmissions_take_the_producers_in_turn(net):
    turns = []
    for _ in range(3):
        net.alice.send(interest("/p/a"))
        turns.append(asked(net))
        net.wait(0.3)
    assert turns == [[1, 0], [0, 1], [1, 0]]
    net.second.send(data("/p/a"))  # Either may still answer.
    assert net.alice.packets() == [data("/p/a")]


def test_retransmissions_are_held_back_for_twice_as_long_each_time(net):
    sent_at = []
    for millisecond in range(0, 900, 3):
        net.now = millisecond / 1000
        net.alice.send(interest("/p/a"))
        sent_at += [millisecond] * sum(asked(net))
    assert sent_at == [0, 12, 33, 75, 156, 318, 570, 822]


def test_second_consumer_repairs_a_loss():
    net = Single()
    net.alice.send(interest("/p/a"))
    net.producer.frames()  # It is lost.
    net.wait(0.1)
    net.bob.send(second := interest("/p/a"))
    assert net.producer.packets() == [second]
    net.producer.send(data("/p/a"))
    assert net.alice.packets() == net.bob.packets() == [data("/p/a")]


def test_interest_that_outlives_the_pending_one_is_sent_on_at_once():
    net = Single()
    net.alice.send(interest("/p/a", lifetime=100))
    net.bob.send(interest("/p/a"))
    assert len(net.producer.packets()) == 2


@pytest.mark.parametrize(("reasons", "passed_on"), [((150, 50), 50), ((0, 150), 150), ((0, 0), 0)])
def test_nack_waits_for_every_upstream_and_has_the_least_severe_reason(net, reasons, passed_on):
    net.alice.send(first := interest("/p/a"))
    net.wait(0.1)
    net.alice.send(second := interest("/p/a"))
    net.producer.send(nack(first, reasons[0]))
    assert net.alice.frames() == []
    net.second.send(nack(second, reasons[1]))
    assert [(frame.nack, frame.packet) for frame in net.alice.frames()] == [(passed_on, second)]


def test_nack_for_an_older_nonce_is_ignored():
    net = Single()
    net.alice.send(first := interest("/p/a"))
    net.wait(0.1)
    net.alice.send(interest("/p/a"))
    net.producer.send(nack(first))
    assert net.alice.frames() == []


def test_upstream_that_also_waits_for_us_gets_the_nack(net):
    net.alice.send(first := interest("/p/a"))
    net.wait(0.1)
    net.alice.send(interest("/p/a"))
    net.second.frames()
    net.second.send(interest("/p/a"))
    net.producer.send(framed(first, (800, b"")))
    assert (net.second.nacks(), net.alice.frames()) == ([0], [])


def test_pending_interest_moves_to_the_producer_that_stays(net):
    net.alice.send(interest("/p/a"))
    net.router.remove_face(net.producer.face)
    assert (len(net.second.packets()), net.alice.frames()) == (1, [])


def test_spent_hop_limit_stops_an_interest_without_a_nack(net):
    remote = net.app(kind=Kind.REMOTE, prefix="/far")
    net.alice.send(interest("/far/a", hop_limit=1))
    assert (remote.frames(), net.alice.frames()) == ([], [])
