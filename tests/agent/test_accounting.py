"""What counts as a request, and what the controller is told to plan for."""

import pytest

from forecache_agent.faces.face import Kind
from forecache_proto import tlv
from tests.support.bench import Single, data, framed, interest, metadata, nack, wire_name

FILM, VERSION = "/p/film", "/p/film/v=3"
FIND = {"can_be_prefix": True, "must_be_fresh": True}


@pytest.fixture
def net():
    return Single()


def segment(index, last=2):
    return data(f"{VERSION}/seg={index}", bytes(100 if index < 2 else 7), 60_000, last)


def fetch_segments(net, indices=(0, 1, 2), last=2):
    for index in indices:
        net.exchange(interest(f"{VERSION}/seg={index}"), segment(index, last))


def demand(net):
    return {name: row.requests for name, row in net.router.sketch.rows.items()}


@pytest.mark.parametrize(
    ("asked", "answer", "then"),
    [
        (f"{FILM}/32=metadata", metadata(FILM, 3), (0, 1, 2)),
        (FILM, metadata(FILM, 3), (0, 1, 2)),
        (FILM, segment(0), (0, 1, 2)),
        (FILM, segment(0), (1, 2)),
        (FILM, segment(2), (0, 1)),
    ],
    ids=["ndnget", "catchunks", "ndncat-by-prefix", "segment-fetcher", "any-segment-first"],
)
def test_fetch_with_its_discovery_is_one_request_for_one_object(net, asked, answer, then):
    net.exchange(interest(asked, **FIND), answer)
    fetch_segments(net, then)
    [(name, row)] = net.router.sketch.drain().items()
    assert (name, row.requests, row.discovered, row.size_bytes) == (wire_name(VERSION), 1, 1, 207)
    assert row.by_prefix == (b"metadata" not in answer)
    counters = net.counters
    assert (counters.requests, counters.cache_lookups, counters.origin_requests) == (1, 1, 1)
    fetch_segments(net)
    assert (counters.requests, counters.hits, demand(net)) == (2, 1, {wire_name(VERSION): 1})


def test_fetch_is_a_hit_though_its_metadata_comes_from_the_origin(net):
    fetch_segments(net)
    net.exchange(interest(f"{FILM}/32=metadata", **FIND), metadata(FILM, 3))
    fetch_segments(net)
    assert (net.counters.requests, net.counters.hits, net.counters.misses) == (2, 1, 1)


def test_fetches_that_share_a_face_are_each_one_request(net):
    files = [f"/p/{letter}" for letter in "abc"]
    for name in files:
        net.exchange(interest(name, **FIND), data(f"{name}/v=1/seg=0"))
    for name in files:
        net.cache(f"{name}/v=1/seg=0")
    assert net.counters.requests == 3


def test_discovery_that_fails_is_a_failed_request(net):
    net.alice.send(interest("/nowhere/32=metadata", **FIND))
    assert (net.counters.requests, net.counters.failures) == (1, 1)


def test_what_no_cache_could_serve_is_not_planned_for(net):
    net.exchange(interest("/p/absent"), data("/p/absent", kind=3))
    net.exchange(interest("/p/stale", must_be_fresh=True), data("/p/stale"))
    net.alice.send(interest("/p/private"))
    net.producer.send(framed(data("/p/private"), (820, tlv.element(821, b"\1"))))
    net.alice.send(refused := interest("/p/refused"))
    net.producer.send(nack(refused))
    assert (net.counters.requests, demand(net)) == (4, {})


def test_application_nack_past_the_end_does_not_lengthen_a_file(net):
    fetch_segments(net, last=None)
    net.cache(f"{VERSION}/seg=3", kind=3)
    row = net.router.sketch.rows[wire_name(VERSION)]
    assert (row.last_segment, row.final) == (2, False)


def test_end_of_a_file_is_reported_though_its_request_was_in_the_slot_before(net):
    fetch_segments(net, [0], last=None)
    net.router.sketch.drain()
    fetch_segments(net, [1, 2])
    row = net.router.sketch.rows[wire_name(VERSION)]
    assert (row.requests, row.last_segment, row.final) == (0, 2, True)


def test_fetch_by_prefix_is_one_lookup_at_a_router_further_on(net):
    net.alice = net.app(kind=Kind.LINK)
    net.exchange(interest(FILM, **FIND), segment(0))
    fetch_segments(net)
    assert (net.counters.cache_lookups, net.counters.cache_hits) == (1, 0)
