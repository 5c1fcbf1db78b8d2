from collections import Counter
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from forecache_agent.counting.sketch import HeavyHitters
from forecache_agent.policies.eviction import POLICIES, create
from forecache_agent.tables.content_store import MAX_TWINS, SPARE_METADATA, Store
from forecache_agent.tables.packet_index import MAX_PREFIX_SEARCH
from forecache_agent.wire.packets import make_data, scan_data, scan_interest, scan_name
from forecache_proto.names import segment
from forecache_proto.units import Capacity
from tests.support.bench import Single, by_digest, data, interest, metadata, wire_name


def packet(name, size=1, **fields):
    return scan_data(data(name, bytes(size), **fields))


def held(store, names="abcd"):
    return "".join(name for name in names if wire_name(f"/{name}") in store)


def test_reactive_part_evicts_the_least_recently_used():
    store = Store(Capacity(2))
    store.offer(packet("/a"), 0)
    store.offer(packet("/b"), 0)
    store.lookup(scan_interest(interest("/a")), 0)
    store.offer(packet("/c"), 0)
    assert held(store) == "ac"


def test_pins_displace_reactive_objects_and_are_never_evicted():
    store = Store(Capacity(2))
    store.offer(packet("/a"), 0)
    store.offer(packet("/b"), 0)
    assert store.pin([packet("/c")], 0)
    store.offer(packet("/d"), 0)
    assert held(store) == "cd"


def test_retired_object_is_served_until_its_room_is_needed():
    store = Store(Capacity(2))
    for name in ("/a", "/b"):
        store.pin([packet(name)], 0)
    assert not store.pin([packet("/c")], 0)
    store.retire(wire_name("/a"))
    store.retire(wire_name("/b"))
    assert store.pin([packet("/c")], 0)
    assert held(store) == "bc"
    store.release()
    assert held(store) == "c"


def found(store, name, now=0, **fields):
    answer = store.lookup(scan_interest(interest(name, **fields)), now)
    return answer and answer.wire


def test_versions_of_a_name_are_objects_of_their_own():
    store = Store(Capacity(3))
    for version in (2, 1):
        store.pin([packet(f"/a/v={version}/seg=0")], 0)
    store.offer(packet("/a/v=3/seg=0"), 0)
    assert all(found(store, f"/a/v={version}/seg=0") for version in (1, 2, 3))
    assert (store.pinned_weight, store.reactive_weight) == (2, 1)


def test_prefix_is_answered_by_the_first_match_in_canonical_order():
    names = ["/f", "/f/b", "/f/aa", "/f/32=metadata/v=9/seg=0", "/f/seg=1", "/f/v=2/seg=1"]
    names += ["/f/v=2/seg=256", "/f/v=300/seg=0"]
    store = Store(Capacity(9))
    for name in Random(1).sample(names, len(names)):
        store.offer(packet(name), 0)
    for name in names:
        assert found(store, "/f", can_be_prefix=True) == packet(name).wire
        assert store.erase(scan_name(wire_name("/f")), limit=1) == 1
    assert (len(store.index), store.reactive_weight) == (0, 0)


def test_fresh_version_is_found_behind_a_long_stale_one():
    store = Store(Capacity(2))
    for index in range(MAX_PREFIX_SEARCH + 1):
        store.offer(scan_data(make_data(segment(wire_name("/f/v=1"), index), b"")), 0)
    store.offer(fresh := packet("/f/v=2/seg=0", freshness=1000), 0)
    assert found(store, "/f", can_be_prefix=True, must_be_fresh=True) == fresh.wire


def test_metadata_takes_no_room_and_only_the_newest_is_kept():
    net = Single(cache=1)
    for version in (1, 2):
        asked = interest("/p/f/32=metadata", can_be_prefix=True, must_be_fresh=True)
        net.exchange(asked, metadata("/p/f", version))
        net.cache("/p/f/v=1/seg=0")
        net.wait(1)
    assert net.counters.hits == 1
    assert found(net.router.store, "/p/f", can_be_prefix=True) == metadata("/p/f", 2)


def test_metadata_is_bounded():
    store = Store(Capacity(1))
    for number in range(SPARE_METADATA + 50):
        store.offer(scan_data(metadata(f"/{number}", 1)), 0)
    assert len(store.index) == SPARE_METADATA


@pytest.mark.parametrize("answer", [metadata("/p/f", 1), data("/p/f/v=1/seg=0")])
def test_under_a_controller_a_bare_name_gets_only_what_its_producer_would_give(answer):
    net = Single()
    net.router.store.leave_discovery_to_producers()
    net.exchange(interest("/p/f", can_be_prefix=True), answer)
    net.cache("/p/f/v=1/seg=0")
    expected = None if b"metadata" in answer else answer
    assert found(net.router.store, "/p/f", can_be_prefix=True) == expected


def test_packets_that_differ_only_by_digest_are_both_kept():
    net, twins = Single(), [data("/p/a", content) for content in (b"one", b"two")]
    for twin in twins * 2:
        net.exchange(by_digest(twin), twin)
    assert net.counters.hits == 2


@pytest.mark.parametrize("pinned", [False, True])
def test_changed_packet_answers_its_name_from_then_on(pinned):
    net, (old, new) = Single(), (data("/p/a", content) for content in (b"old", b"new"))
    net.exchange(interest("/p/a"), old)
    assert not pinned or net.router.store.pin_in_place(wire_name("/p/a"))
    net.exchange(interest("/p/a", must_be_fresh=True), new)
    assert found(net.router.store, "/p/a") == new
    assert net.router.store.is_pinned(wire_name("/p/a")) == pinned
    assert bool(net.router.store.lookup(scan_interest(by_digest(old)), 0)) != pinned


def test_twins_are_bounded():
    store = Store(Capacity(100))
    for size in range(50):
        store.offer(packet("/a", size), 0)
    assert len(store.index) == store.reactive_weight == MAX_TWINS


@pytest.mark.parametrize(("cache", "kept"), [(1000, 300), (40, 40)])
def test_packets_asked_for_by_digest_are_bounded_only_by_the_cache(cache, kept):
    net = Single(cache)
    packets = [data("/p/manifest", b"%d" % number) for number in range(300)]
    for each in packets:
        net.exchange(by_digest(each), each)
    store = net.router.store
    held = [each for each in packets if store.lookup(scan_interest(by_digest(each)), 0)]
    assert held == packets[-kept:]
    assert len(store.index) == store.reactive_weight == kept


def test_changed_segment_takes_the_whole_pin_with_it():
    store = Store(Capacity(1))
    store.pin([packet(f"/a/seg={index}") for index in range(2)], 0)
    store.offer(packet("/a/seg=0", size=2), 0)
    assert (store.pinned_weight, found(store, "/a/seg=1")) == (0, None)


@pytest.mark.parametrize("eviction", POLICIES.names())
@pytest.mark.parametrize(
    ("capacity", "memory", "last"),
    [
        (Capacity(10_000, True), None, None),
        (Capacity(10_000, True), None, 999),
        (Capacity(1), 9000, 999),
    ],
)
def test_stream_that_outgrows_the_cache_keeps_its_newest_segments(eviction, capacity, memory, last):
    store = Store(capacity, memory)
    store.set_eviction(create(POLICIES.get(eviction), capacity.amount, Random(1)))
    for index in range(100):
        store.offer(packet(f"/live/v=1/seg={index}", 1000, last=last), 0)
    kept = [index for index in range(100) if found(store, f"/live/v=1/seg={index}")]
    assert kept == list(range(95 if memory else 90, 100))


def test_file_that_is_known_not_to_fit_does_not_empty_the_cache():
    store = Store(Capacity(8000, True))
    for name in "abcd":
        store.offer(packet(f"/{name}", 2000), 0)
    for index in range(50):
        store.offer(packet(f"/huge/seg={index}", 500, last=49), 0)
    assert held(store) == "bcd"


def test_stream_goes_on_in_the_reactive_part_past_the_end_of_its_pin():
    store = Store(Capacity(2))
    store.pin([packet("/live/seg=0")], 0)
    store.offer(later := packet("/live/seg=1"), 0)
    assert found(store, "/live/seg=1") == later.wire


def test_application_nack_is_cached_but_never_pinned_or_given_to_a_fill():
    store, refusal = Store(Capacity(2)), packet("/a", kind=3)
    store.offer(refusal, 0)
    assert found(store, "/a") == refusal.wire
    assert store.lookup(scan_interest(interest("/a")), 0, for_fill=True) is None
    assert not store.pin_in_place(wire_name("/a")) and not store.pin([refusal], 0)


STEPS = st.tuples(
    st.sampled_from(["offer", "offer", "pin", "adopt", "retire", "release", "limit", "erase"]),
    st.sampled_from("abcd"),
    st.sampled_from(["", "/seg=0", "/seg=1", "/v=1/seg=0", "/v=2/seg=0"]),
    st.integers(0, 60),
)


@given(st.sampled_from([Capacity(2), Capacity(100, True)]), st.lists(STEPS, min_size=20))
def test_store_never_holds_more_than_its_capacity(capacity, steps):
    store = Store(capacity)
    for action, name, suffix, size in steps:
        key, item = wire_name(f"/{name}"), packet(f"/{name}{suffix}", size, last=1)
        if action == "offer":
            store.offer(item, 0)
        elif action == "pin":
            store.pin([item], 0)
        elif action == "adopt":
            store.pin_in_place(key)
        elif action == "retire":
            store.retire(key)
        elif action == "release":
            store.release()
        elif action == "erase":
            store.erase(scan_name(key), limit=1)
        else:
            store.limit_reactive(size)
        sizes = Counter()
        for stored in (twin for name in store.packets for twin in store.index.named(name)):
            sizes[stored.entry] += stored.data.content_bytes
        assert list(store.index.under(b"")) == sorted(store.packets)
        used = sum(map(capacity.weight, sizes.values()))
        assert used == store.pinned_weight + store.reactive_weight <= capacity.amount


def test_sketch_keeps_heavy_hitters_in_bounded_memory():
    random, sketch, truth = Random(1), HeavyHitters(names=100), Counter()
    for _ in range(50_000):
        key = b"%d" % (random.randrange(20) if random.random() < 0.4 else random.getrandbits(40))
        sketch.add(key)
        truth[key] += 1
        assert len(sketch.rows) <= 200
    counts = {key: row.requests for key, row in sketch.drain().items()}
    assert all(0 <= true - counts.get(key, 0) <= 50_000 / 100 for key, true in truth.items())
    assert {b"%d" % number for number in range(20)} <= set(counts)
    assert sketch.drain() == {}
