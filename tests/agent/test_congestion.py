"""Congestion marks: kept on their way, and set when a queue stands."""

import socket
import time

import pytest
from ndn import encoding

from forecache_agent.faces.congestion import THRESHOLD_BYTES, CongestionMarker
from forecache_agent.wire import link_protocol
from forecache_proto import tlv
from tests.support.bench import Bench, data, framed, interest
from tests.support.clients import producer_of

MARK = (832, b"\1")


def test_marks_cross_two_routers_both_ways_and_are_not_cached():
    bench = Bench()
    near, _ = bench.forwarder("near"), bench.forwarder("far")
    near.routes.plan({b"": bench.link("near", "far")[0]}, {})
    consumer, producer = bench.app("near"), bench.app("far", prefix="/p")
    consumer.send(framed(asked := interest("/p/a"), (98, b"token"), MARK))
    assert producer.inbox == [framed(asked, MARK)]
    producer.send(framed(data("/p/a"), MARK))
    consumer.send(interest("/p/a"))
    assert consumer.inbox == [framed(data("/p/a"), (98, b"token"), MARK), data("/p/a")]
    assert encoding.parse_lp_packet_v2(consumer.inbox[0]).congestion_mark == 1


def test_mark_never_makes_a_frame_too_long_for_a_program():
    packet = data("/p/a", bytes(8740))
    assert (len(packet), link_protocol.marked(packet)) == (8800, packet)


def test_marks_start_after_an_interval_and_come_ever_faster_until_the_queue_drains():
    marker, marks = CongestionMarker(lambda: queued, lambda: millisecond / 1000), []
    for millisecond in range(700):
        queued = 0 if millisecond == 350 else THRESHOLD_BYTES + 1
        marks += [millisecond] * marker.should_mark(THRESHOLD_BYTES + 1)
    assert marks == pytest.approx([101, 172, 230, 280, 325, 451, 522, 580, 630, 675], abs=1)


@pytest.mark.parametrize(("pause_s", "is_marked"), [(0.3, True), (None, False)])
def test_consumer_that_falls_behind_gets_marks(agent, pause_s, is_marked):
    producer, consumer, packet = producer_of(agent, "/p"), agent(), data("/p/a", bytes(8000))
    replies = consumer.makefile("rb")

    def is_next_marked():
        head = replies.read(4)
        wire = head + replies.read(tlv.read_header(head, 0)[2] - 4)
        return bool(link_protocol.scan_frame(wire).congestion_mark)

    consumer.sendall(interest("/p/a"))
    producer.recv(9000)
    producer.sendall(packet)
    marks = [is_next_marked()]
    if pause_s is None:
        for _ in range(300):
            consumer.sendall(interest("/p/a"))
            marks.append(is_next_marked())
    else:
        for _ in range(2):
            consumer.sendall(b"".join(interest("/p/a") for _ in range(150)))
            consumer.recv(1, socket.MSG_PEEK)
            time.sleep(pause_s)  # How long the queue stands is what is under test.
        marks += [is_next_marked() for _ in range(300)]
    assert any(marks) == is_marked
