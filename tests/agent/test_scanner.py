"""Our packet scanner against python-ndn's decoder, and the short cut against the pipelines."""

import struct
from dataclasses import asdict

from hypothesis import given, settings
from hypothesis import strategies as st
from ndn import encoding
from ndn.app_support import nfd_mgmt

from forecache_agent.faces.face import Kind
from forecache_agent.forwarding.fast_path import serve_hits
from forecache_agent.forwarding.reactive_caching import ReactiveCaching
from forecache_agent.policies import admission
from forecache_agent.wire import link_protocol, packets
from forecache_agent.wire.packets import scan_data, scan_interest
from forecache_proto import tlv
from tests.support.bench import Bench, data, framed, interest, metadata, nack, wire_name

COMPONENT = st.one_of(
    st.binary(max_size=300).map(encoding.Component.from_bytes),
    st.integers(0, 2**40).map(encoding.Component.from_segment),
    st.integers(0, 2**60).map(encoding.Component.from_version),
)
NAMES = st.lists(COMPONENT, min_size=1, max_size=4)
INTERESTS = st.builds(
    lambda name, parameters, **fields: bytes(
        encoding.make_interest(name, encoding.InterestParam(**fields), parameters)
    ),
    NAMES,
    st.none() | st.binary(max_size=9),
    can_be_prefix=st.booleans(),
    must_be_fresh=st.booleans(),
    nonce=st.none() | st.integers(0, 2**32 - 1),
    lifetime=st.none() | st.integers(0, 2**40),
    hop_limit=st.none() | st.integers(0, 255),
    forwarding_hint=st.lists(NAMES, max_size=2),
)
DATA = st.builds(
    data,
    NAMES,
    st.binary(max_size=400),
    st.none() | st.integers(0, 2**40),
    st.none() | st.integers(0, 999),
)
EDITS = st.lists(st.tuples(st.integers(0, 60), st.integers(0, 255)), max_size=2)
SEEDS = [
    interest("/p/a"),
    interest(
        "/p/b/v=1/seg=0",
        can_be_prefix=True,
        must_be_fresh=True,
        hop_limit=3,
        forwarding_hint=["/q"],
    ),
    interest(
        [
            *encoding.Name.from_str("/localhost/nfd/rib/register"),
            tlv.element(8, tlv.element(0x68, tlv.element(7, wire_name("/q")))),
        ]
    ),
    data("/p/waiting", freshness=1000),
    metadata("/p/waiting", 2),
    framed(data("/p/waiting/a", kind=3), (832, b"\1")),
    interest("/localhost/nfd/faces/list", can_be_prefix=True),
    interest(nfd_mgmt.make_command_v2("cs", "erase", name="/p", count=1)),
    interest(nfd_mgmt.make_command_v2("faces", "update", face_id=257, flags=4, mask=4)),
    data("/p/waiting/v=2/seg=0", last=3),
    nack(interest("/p/waiting", nonce=7)),
    framed(interest("/p/c"), (98, b"token"), (940, b"sr"), (948, bytes(16))),
    framed(data("/p/waiting"), (820, tlv.element(821, b"\1")), (944, bytes(9)), (948, bytes(18))),
    framed(b"\5\3", (81, bytes(8)), (82, b"\0"), (83, b"\2")),
]


def survive(wire):
    """No bytes, from any kind of face, may raise an error or make the router send a bad packet."""
    for kind in (Kind.LOCAL, Kind.LINK, Kind.REMOTE):
        bench = Bench()
        router = bench.forwarder()
        router.caching = ReactiveCaching(
            admission.ProbCache(), router.random, hop=admission.Hop(10)
        )
        upstream, consumer, sender = (
            bench.app(kind=kind, prefix="/p"),
            bench.app(),
            bench.app(kind=kind),
        )
        router.store.offer(scan_data(SEEDS[3].replace(b"waiting", b"stored!")), 0)
        consumer.send(interest("/p/waiting", nonce=7, can_be_prefix=True))
        serve_hits(router, sender.face, wire, 0, sender.inbox, 9)
        for app in (sender, upstream):
            app.send(wire)
        bench.wait(61)
        for frame in consumer.frames() + upstream.frames() + sender.frames():
            (scan_interest if frame.packet[0] == 5 else scan_data)(frame.packet)
        assert not router.pending


def edited(wire, edits):
    wire = bytearray(wire)
    for at, value in edits:
        wire[at % len(wire)] = value
    return bytes(wire)


def joined(name):
    return b"".join(map(bytes, name))


@settings(max_examples=400)
@given(INTERESTS, EDITS)
def test_interests_read_as_python_ndn_reads_them(wire, edits):
    try:
        ours = scan_interest(wire := edited(wire, edits))
        name, theirs, parameters, _ = encoding.parse_interest(wire)
    except (ValueError, IndexError, TypeError, struct.error, encoding.DecodeError):
        assert edits  # Each is stricter than the other about some damage.
        return
    assert ours.name.wire + (
        tlv.element(1, ours.name.digest) if ours.name.digest else b""
    ) == joined(name)
    assert (ours.can_be_prefix, ours.must_be_fresh) == (theirs.can_be_prefix, theirs.must_be_fresh)
    assert ours.nonce == (b"" if theirs.nonce is None else theirs.nonce.to_bytes(4))
    assert ours.lifetime_ms == (4000 if theirs.lifetime is None else theirs.lifetime)
    assert (wire[ours.hop_limit_at] if ours.hop_limit_at else None) == theirs.hop_limit
    assert ours.has_parameters == (parameters is not None)
    assert edits or list(ours.hints) == list(map(joined, theirs.forwarding_hint))
    assert encoding.parse_interest(ours.outgoing(b"\0\0\0\7"))[1].nonce == 7


@settings(max_examples=400)
@given(DATA, EDITS)
def test_data_read_as_python_ndn_reads_them(wire, edits):
    try:
        ours = scan_data(wire := edited(wire, edits))
        name, meta, content, _ = encoding.parse_data(wire)
    except (ValueError, IndexError, TypeError, struct.error, encoding.DecodeError):
        assert edits
        return
    assert (ours.name.wire, ours.content_bytes) == (joined(name), len(content or b""))
    assert ours.freshness_ms == (meta.freshness_period or 0)
    if not edits:
        assert ours.last_segment == (
            meta.final_block_id and encoding.Component.to_number(meta.final_block_id)
        )


SEGMENT_LIKE = st.sampled_from([b"2\1\0", b"2\2\1\0", b"\x08\3", b"\x08\4", b"\x08\1a", b"6\1\7"])


@settings(max_examples=500)
@given(st.lists(SEGMENT_LIKE, max_size=5).map(b"".join))
def test_short_cut_for_segment_names_reads_what_a_full_scan_reads(wire):
    def outcome(scan):
        try:
            return scan(wire)
        except tlv.MalformedError:
            return None

    assert outcome(packets.scan_name) == outcome(packets._scan_components)


@given(st.sampled_from([0, 100, 252, 253, 8700]), st.integers(0, 2), st.integers(0, 2**40))
def test_data_between_agents_is_a_valid_link_packet_in_either_form(size, source, latency_us):
    frame = link_protocol.Frame(bytes(size), source=source, latency_us=latency_us)
    wire = link_protocol.frame_link_data(frame, token=b"")
    assert wire == framed(frame.packet, (944, bytes([source]) + latency_us.to_bytes(8)))
    assert link_protocol.scan_frame(wire) == frame


@settings(max_examples=500)
@given(st.sampled_from(SEEDS), EDITS, st.integers(0, 3))
def test_damaged_packets_do_no_harm(wire, edits, cut):
    survive(edited(wire, edits)[: len(wire) - cut])


HELD = ["/a", "/b", "/c/seg=0", "/c/seg=1", "/localhost/x"]
ASKS = st.builds(
    interest,
    st.sampled_from([*HELD, "/c", "/absent"]),
    can_be_prefix=st.booleans(),
    must_be_fresh=st.booleans(),
    hop_limit=st.sampled_from([None, 0, 9]),
    lifetime=st.sampled_from([None, 200, 4000, 2**20]),
    nonce=st.none() | st.integers(0, 99),
)


@given(st.lists(ASKS, max_size=12), st.sampled_from([Kind.LOCAL, Kind.REMOTE]))
def test_short_cut_for_hits_does_what_the_pipelines_do(asks, kind):
    def run(short_cut):
        bench = Bench()
        router = bench.forwarder()
        bench.app(prefix="/")
        app = bench.app(kind=kind)
        for name in HELD:
            router.store.offer(
                scan_data(data(name, freshness=None if name == "/b" else 1000, last=1)), 0
            )
        for nonce in range(10):
            router.dead_nonces.add(wire_name("/a"), nonce.to_bytes(4), 0)
        for wire in asks:
            if not short_cut or not serve_hits(router, app.face, wire, 0, app.inbox, 9):
                app.send(wire)
        return (
            app.inbox,
            asdict(router.counters),
            (router.outcomes, app.face.traffic, app.face.received_bytes),
            router.sketch.drain(),
            list(router.store.eviction._order),
        )

    assert run(True) == run(False)


def test_short_cut_takes_a_run_of_hits_and_stops_at_the_first_other_frame():
    bench = Bench()
    router = bench.forwarder()
    router.store.offer(scan_data(held := data("/a")), 0)
    hits, replies = interest("/a") + interest("/a", hop_limit=3), []
    assert serve_hits(router, bench.app().face, hits + interest("/a")[:-1], 0, replies, 9) == len(
        hits
    )
    assert (replies, router.counters.hits) == ([held] * 2, 2)
    assert router.sketch.rows[wire_name("/a")].requests == 2
