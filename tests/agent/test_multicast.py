"""NFD's multicast strategy, which sync groups use."""

import pytest

from tests.support.bench import Single, data, interest, nack, wire_name


@pytest.fixture
def net():
    made = Single()
    made.router.routes.choose_strategy(wire_name("/sync"), multicast=True)
    made.members = [made.app(prefix="/sync/group") for _ in range(3)]
    return made


def heard(net):
    return [len(member.packets()) for member in net.members]


def test_interest_reaches_every_other_member_and_is_no_request(net):
    net.members[0].send(interest("/sync/group/state"))
    assert heard(net) == [0, 1, 1]
    net.wait(5)
    counters = net.counters
    assert (counters.requests, counters.failures, counters.origin_requests) == (0, 0, 0)


def test_members_that_ask_the_same_hear_each_other_and_share_an_answer(net):
    for member in net.members[:2]:
        member.send(interest("/sync/group/state", can_be_prefix=True))
    assert heard(net) == [1, 1, 1]
    net.members[1].send(data("/sync/group/state/news"))
    assert heard(net) == [1, 0, 0]


def test_retransmissions_are_held_back_for_each_upstream(net):
    counts = []
    for pause in (0, 0.005, 0.01, 0.015, 0.01):
        net.wait(pause)
        net.alice.send(interest("/sync/group/state"))
        counts.append(heard(net)[0])
    assert counts == [1, 0, 1, 0, 1]


def test_no_nack_is_sent_or_passed_on(net):
    net.alice.send(interest("/sync/empty"))
    net.alice.send(asked := interest("/sync/group/state"))
    net.bob.send(asked)  # a loop
    for member in net.members:
        member.send(nack(asked))
    assert net.alice.frames() == net.bob.frames() == []
    assert [entry.interest.name.wire for entry in net.router.pending] == [wire_name("/sync/empty")]


def test_member_that_joins_hears_what_is_pending(net):
    net.alice.send(asked := interest("/sync/new/state"))
    assert net.app(prefix="/sync/new").packets() == [asked]


def test_longer_prefix_can_go_back_to_best_route(net):
    net.router.routes.choose_strategy(wire_name("/sync/group/data"), multicast=False)
    net.alice.send(interest("/sync/group/data/1"))
    assert heard(net) == [1, 0, 0]
