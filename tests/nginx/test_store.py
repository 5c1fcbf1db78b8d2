"""The agent's account of a cache keeps to its capacity, whatever comes and goes."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from forecache_agent.nginx.abilities import ABILITIES
from forecache_agent.nginx.site import SLICE_BYTES
from forecache_agent.nginx.store import Piece, Store
from forecache_proto.units import Capacity
from forecache_proto.v1 import control_pb2 as pb

URLS = st.sampled_from([b"/%d" % number for number in range(8)])
PIECES = st.one_of(
    st.integers(0, 3 * SLICE_BYTES).map(lambda size: Piece(size, None, size, b"", True)),
    st.builds(
        Piece,
        st.just(SLICE_BYTES),
        st.integers(0, 9).map(SLICE_BYTES.__mul__),
        st.just(10 * SLICE_BYTES),
        st.sampled_from([b"1", b"2"]),
        st.booleans(),
    ),
)
REACTIONS = st.builds(
    pb.Reaction,
    eviction=st.sampled_from(list(ABILITIES.evictions)),
    share=st.sampled_from([0, 0.5, 1, 1]),
    local_share=st.sampled_from([0, 0.25]),
    second_hit=st.booleans(),
)
STEPS = st.one_of(
    st.tuples(st.sampled_from(["offer", "offer", "add"]), URLS, st.integers(0, 4), PIECES),
    st.tuples(st.just("touch"), URLS),
    st.tuples(st.just("drop"), URLS),
    st.tuples(st.just("forget"), URLS, st.integers(0, 4)),
    st.tuples(st.just("follow"), st.sets(URLS, max_size=2), REACTIONS),
)


@pytest.mark.parametrize("capacity", [Capacity(4), Capacity(7 * SLICE_BYTES, in_bytes=True)])
@settings(max_examples=150)
@given(REACTIONS, st.lists(STEPS, min_size=20, max_size=60))
def test_account_matches_the_disk_and_the_reactive_part_fits(capacity, reaction, steps):
    disk = {}
    store = Store(capacity, disk.pop)
    store.follow(set(), reaction)
    for step in steps:
        match step:
            case "offer" | "add" as how, url, number, piece:
                disk[name := f"{url}{number}"] = url, piece
                extra = (1000, number % 2 == 0) if how == "offer" else ()
                getattr(store, how)(url, name, piece, *extra)
            case "forget", url, number:
                disk.pop(name := f"{url}{number}", None)
                store.forget(url, name)
            case "touch", url:
                store.touch(url, 2)
            case how, *arguments:
                getattr(store, how)(*arguments)
        assert dict(store.files()) == {name: url for name, (url, _) in disk.items()}
        weights = {False: 0, True: 0}
        for url in {url for url, _ in disk.values()}:
            pieces = [piece for other, piece in disk.values() if other == url]
            assert len({piece.version for piece in pieces}) == 1
            weights[store.is_pinned(url)] += capacity.weight(sum(p.body_bytes for p in pieces))
        assert (store.reactive_weight, store.pinned_weight) == (weights[False], weights[True])
        assert store.reactive_weight <= store.room
