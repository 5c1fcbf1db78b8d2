"""Cutting large messages into parts that suit the link."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from forecache_proto.pacing import LEAST_PART_BYTES, paced_parts
from forecache_proto.parts import PART_BYTES, Joiner
from forecache_proto.v1 import control_pb2 as pb


def sent(message, bytes_per_s):
    """Return the parts that go out over a link of this speed."""
    parts = []
    for part in paced_parts(message, lambda: sum(size for _, size in parts) / bytes_per_s):
        parts.append((part, part.ByteSize()))
    return [part for part, _ in parts]


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(0, 400), st.integers(0, 1000)), max_size=4))
def test_parts_join_up_to_the_message_and_none_is_large(runs):
    wires = [bytes([run]) * size for run, (count, size) in enumerate(runs) for _ in range(count)]
    report = pb.Report(sequence=3, slot=4, names=wires, counts=range(len(wires)), held=wires)
    report.counters.requests = 5
    directive = pb.Directive(epoch=1, version=2, unpin=wires, release=True)
    directive.wiring.next_hops["far"] = "near"
    for wire in wires:
        directive.pin.add(name=wire)
        directive.wiring.prefixes.add(prefix=wire)
    for message in report, directive:
        parts = sent(message, bytes_per_s=10_000)
        assert max(part.ByteSize() for part in parts) <= 1.5 * LEAST_PART_BYTES
        joiner = Joiner()
        *early, whole = [joiner.add(part) for part in parts]
        assert (whole, any(early)) == (message, False)


@pytest.mark.parametrize(("bytes_per_s", "largest"), [(400_000, 200_000), (1e9, PART_BYTES)])
def test_parts_grow_to_half_a_second_on_the_link(bytes_per_s, largest):
    parts = sent(pb.Report(names=[bytes(100)] * 60_000), bytes_per_s)
    assert max(part.ByteSize() for part in parts) == pytest.approx(largest, rel=0.15)


def test_missing_part_is_noticed():
    parts = sent(pb.Directive(version=2, unpin=[bytes(100)] * 1000), bytes_per_s=10_000)
    joiner = Joiner()
    joiner.add(parts[0])
    with pytest.raises(ValueError, match="out of turn"):
        joiner.add(parts[2])
