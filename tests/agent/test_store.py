from collections import Counter
from random import Random

from hypothesis import given
from hypothesis import strategies as st

from forecache_agent.packets import scan_data, scan_interest
from forecache_agent.sketch import HeavyHitters
from forecache_agent.store import Store
from forecache_proto.units import Capacity
from tests.support.bench import data, interest, wire_name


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


def test_newer_version_replaces_a_cached_object_and_outdates_a_pinned_one():
    store = Store(Capacity(2))
    store.pin([packet("/a/v=1/seg=0")], 0)
    for name in ("/b/v=1/seg=0", "/b/v=300/seg=0", "/b/v=2/seg=0", "/a/v=2/seg=0"):
        store.offer(packet(name), 0)
    assert set(store.packets) == {wire_name("/a/v=1/seg=0"), wire_name("/b/v=300/seg=0")}
    assert store.needs_refresh(wire_name("/a"), 0)


STEPS = st.tuples(
    st.sampled_from(["offer", "offer", "pin", "adopt", "retire", "release", "limit"]),
    st.sampled_from("abcd"),
    st.sampled_from(["", "/seg=0", "/seg=1", "/v=1/seg=0"]),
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
        else:
            store.limit_reactive(size)
        sizes = Counter()
        for stored in store.packets.values():
            sizes[stored.data.name.key] += stored.data.content_bytes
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
