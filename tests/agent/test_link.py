"""What agents do to the frames between them."""

from hypothesis import given
from hypothesis import strategies as st

from forecache_agent.wire import link_protocol
from forecache_agent.wire.authentication import Authenticator
from forecache_agent.wire.link_protocol import Frame, Reassembler, scan_frame
from tests.support.bench import data


@given(st.integers(1500, 8600), st.integers(548, 1400), st.sampled_from([b"", bytes(400)]))
def test_fragments_fit_and_join_up_to_the_frame_in_any_order(size, most_bytes, trail):
    frame = Frame(data("/a", bytes(size)), source=2, latency_us=7, trail=trail)
    parts = link_protocol.fragments(link_protocol.frame_link_data(frame, b""), most_bytes, 2**61)
    assert max(map(len, parts)) <= most_bytes
    reassembler = Reassembler()
    *early, whole = [reassembler.add(scan_frame(part)) for part in reversed(parts)]
    assert not any(early)
    assert (whole.packet, whole.source, whole.latency_us, whole.trail) == (
        frame.packet,
        2,
        7,
        trail,
    )


def test_only_the_other_end_of_a_link_can_sign_for_it():
    a, b = Authenticator(b"key", "a", "b"), Authenticator(b"key", "b", "a")
    signed = a.sign(b"frame", 100)
    assert (b.verify(signed), a.verify(signed)) == (b"frame", None)
    assert Authenticator(b"other", "b", "a").verify(signed) is None
    changed = (
        signed[:at] + bytes([signed[at] ^ 1]) + signed[at + 1 :] for at in range(len(signed))
    )
    assert not any(map(b.verify, [*changed, b"", b"frame"]))


def test_old_datagram_cannot_be_played_again():
    a, b = Authenticator(b"key", "a", "b"), Authenticator(b"key", "b", "a")
    old, reordered, new = (a.sign(b"frame", now_s) for now_s in (100, 102, 103))
    assert [b.verify(each) for each in (new, reordered, old)] == [b"frame", b"frame", None]
