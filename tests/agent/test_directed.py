import pytest

from forecache_agent.counting.sketch import HeavyHitters
from forecache_proto.v1 import control_pb2 as pb
from tests.support.bench import data, interest, wire_name
from tests.support.directed import Directable


def directive(version, base=0, pin=(), unpin=(), **fields):
    return pb.Directive(
        epoch=7,
        version=version,
        base_version=base,
        pin=[pb.Pin(name=wire_name(name)) for name in pin],
        unpin=[wire_name(name) for name in unpin],
        **fields,
    )


def route(*probabilities):
    choices = [pb.Choice(target="x", probability=p) for p in probabilities]
    return [pb.Route(name=wire_name("/a"), choices=choices)]


async def applied(agent, message):
    reply = agent.state.apply(message)
    await agent.filler.settled()
    return reply


@pytest.mark.parametrize("by_prefix", [True, False])
@pytest.mark.parametrize(
    "packets",
    [
        [data("/a")],
        [data(f"/a/seg={i}", last=9) for i in range(10)],
        [data(f"/a/seg={i}", last=2 if i == 2 else None) for i in range(3)],
    ],
    ids=["whole", "segmented", "length-unknown"],
)
async def test_pin_fetches_every_packet_of_its_object_and_no_other(packets, by_prefix):
    agent = Directable(cache=1, packets=[data("/a/child"), *packets])
    agent.by_prefix = by_prefix
    await applied(agent, directive(1, pin=["/a"]))
    assert [stored.data.wire for stored in agent.router.store.packets.values()] == packets
    counters = agent.router.counters
    assert (counters.fills, counters.requests, counters.origin_requests) == (1, 0, 0)


async def test_pin_discovers_the_version():
    agent = Directable(packets=[data(f"/a/v=5/seg={i}", last=1) for i in (1, 0)])
    await applied(agent, directive(1, pin=["/a"]))
    assert len(agent.router.store.packets) == 2


async def test_repeated_directive_changes_nothing():
    agent = Directable(packets=[data("/a")])
    replies = [await applied(agent, directive(1, pin=["/a"])) for _ in range(2)]
    assert [reply.ack.version for reply in replies] == [1, 1]
    assert agent.router.counters.fills == 1


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (directive(7, base=6, unpin=["/a"]), "difference from version 6"),
        (directive(4), "older"),
        (directive(6, base=5, unpin=["/a"], routes=route(0.6, 0.6)), "probabilities"),
        (directive(6, base=5, routes=route(float("nan"))), "probabilities"),
    ],
)
async def test_rejected_directive_leaves_the_state_as_it_was(bad, reason):
    agent = Directable(packets=[data("/a"), data("/b")])
    await applied(agent, directive(5, pin=["/a"]))
    nack = (await applied(agent, bad)).nack
    assert reason in nack.reason
    assert (nack.version, nack.running_version) == (bad.version, 5)
    assert list(agent.state.pins) == [wire_name("/a")]
    assert agent.router.store.is_pinned(wire_name("/a"))
    assert not agent.router.routes.steering


async def test_invalid_pin_is_left_out_and_the_others_are_taken(caplog):
    agent = Directable(packets=[data("/a"), data("/b")])
    message = directive(1, pin=["/a", "/b/seg=1", "/b"])
    message.pin.add(name=b"\x08\x09cut")
    assert (await applied(agent, message)).ack.version == 1
    assert set(agent.router.store.packets) == {wire_name("/a"), wire_name("/b")}
    assert agent.state.missing() == 2
    assert "not the name of an object" in caplog.text
    await applied(agent, directive(2, base=1, unpin=["/b/seg=1"]))
    assert agent.state.missing() == 1


async def test_pin_that_does_not_fit_waits_for_room(caplog):
    agent = Directable(packets=[data("/a"), data("/b"), data("/c")])
    await applied(agent, directive(1, pin=["/a"]))
    assert (await applied(agent, directive(2, base=1, pin=["/b", "/c"]))).ack.version == 2
    assert set(agent.router.store.packets) == {wire_name("/a"), wire_name("/b")}
    assert agent.state.missing() == 1
    assert "a cache of 2 lacks room" in caplog.text
    await applied(agent, directive(3, base=2, unpin=["/a"], release=True))
    assert set(agent.router.store.packets) == {wire_name("/b"), wire_name("/c")}
    assert agent.state.missing() == 0


async def test_whole_state_keeps_the_pins_that_it_lists_without_fetching_them():
    agent = Directable(packets=[data("/a"), data("/b")])
    await applied(agent, directive(1, pin=["/a", "/b"], routes=route(1)))
    await applied(agent, directive(2, pin=["/a"], release=True))
    assert set(agent.router.store.packets) == {wire_name("/a")}
    assert (agent.router.counters.fills, agent.router.routes.steering) == (2, {})


async def test_failed_fill_is_tried_again_at_the_next_report():
    agent = Directable()
    await applied(agent, directive(1, pin=["/a"]))
    assert (agent.state.missing(), agent.router.counters.fill_failures) == (1, 1)
    agent.packets.append(data("/a"))
    agent.wait(1)
    agent.state.report(1)
    await agent.filler.settled()
    assert agent.state.missing() == 0


async def test_stale_pin_is_fetched_again_only_for_demand_that_needs_it_fresh():
    agent = Directable(packets=[old := data("/a", b"old", freshness=1000)])
    await applied(agent, directive(1, pin=["/a"]))
    agent.packets = [new := data("/a", b"new", freshness=1000)]
    agent.wait(2)
    agent.state.report(1)
    await agent.filler.settled()
    consumer = agent.app()
    for must_be_fresh in (False, True, True, False):
        consumer.send(interest("/a", must_be_fresh=must_be_fresh))
    assert consumer.packets() == [old, new, new, new]
    assert (agent.router.counters.fills, agent.router.counters.misses) == (1, 1)


@pytest.mark.parametrize(
    ("chosen", "asked", "counted"), [(None, 0, 5000), (None, 16_384, 25_000), (1000, 16_384, 1000)]
)
async def test_counting_follows_the_controller_unless_its_size_was_chosen(chosen, asked, counted):
    agent = Directable()
    agent.router.sketch = sketch = HeavyHitters(chosen)
    await applied(agent, directive(1, reaction=pb.Reaction(counted_names=asked)))
    for number in range(25_000):
        sketch.add(wire_name(f"/{number}"))
    assert len(agent.state.report(1).names) == counted


async def test_long_names_and_hints_cannot_make_a_report_too_large(monkeypatch):
    monkeypatch.setattr("forecache_agent.counting.sketch._MOST_BYTES", 100_000)
    monkeypatch.setattr("forecache_agent.directed.state.MAX_BYTES", 400_000)
    agent, hint = Directable(), wire_name("/h")
    for number in range(5000):
        agent.router.sketch.add(wire_name("/popular"))
        agent.router.sketch.add(wire_name(f"/{number:0>100}")).hints = (hint,) * 300
    report = agent.state.report(1)
    assert report.names[0] == wire_name("/popular")
    assert 50_000 < report.ByteSize() < 400_000
