"""Pins are filled in the way that consumers fetched them."""

import asyncio

import pytest

from forecache_agent.directed.fill_window import FIRST_SIZE, LARGEST_SIZE, Pace, Window
from forecache_agent.directed.filler import Wanted
from forecache_agent.wire.packets import make_data, scan_data
from forecache_proto import names
from forecache_proto.v1 import control_pb2 as pb
from tests.support.bench import by_digest, data, interest, metadata, wire_name
from tests.support.directed import Directable


def file(version, segments=3, last=2):
    return [data(f"/f/v={version}/seg={index}", last=last) for index in range(segments)]


def pin(name="/f", version="", **fields):
    return pb.Pin(name=wire_name(name), fetch=pb.Fetch(version=wire_name(version), **fields))


async def direct(agent, *pins):
    whole = pb.Directive(epoch=1, version=agent.state.version + 1, pin=pins, release=True)
    assert agent.state.apply(whole).HasField("ack")
    await agent.filler.settled()


async def end_slot(agent):
    agent.wait(1)
    report = agent.state.report(1)
    await agent.filler.settled()
    return report


def held(agent):
    return sorted(stored.data.wire for stored in agent.router.store.packets.values())


async def test_report_says_what_a_fill_needs_and_the_fill_asks_for_just_that():
    agent = Directable(packets=[metadata("/f", 7), *file(7, last=None), *file(8)])
    consumer = agent.app()
    consumer.send(interest("/f/32=metadata", can_be_prefix=True, forwarding_hint=["/h"]))
    for index in range(3):
        consumer.send(interest(f"/f/v=7/seg={index}", forwarding_hint=["/h"]))
    report, wanted = (
        await end_slot(agent),
        pin("/f", "/v=7", last_segment=2, hints=[wire_name("/h")]),
    )
    assert (report.names, report.counts) == ([wire_name("/f")], [1])
    assert list(report.details) == [pb.Detail(row=0, fetch=wanted.fetch, discovered=True)]
    agent.asked.clear()
    await direct(agent, wanted)
    assert held(agent) == sorted(file(7, last=None))
    assert [(i.name.segment, i.can_be_prefix, i.hints) for i in agent.asked] == [
        (index, False, (wire_name("/h"),)) for index in range(3)
    ]


async def test_pin_moves_to_a_new_version_in_a_cache_of_one():
    agent = Directable(cache=1, packets=[*file(1), *file(2)])
    for version in (1, 2):
        await direct(agent, pin("/f", f"/v={version}", last_segment=2))
        assert held(agent) == sorted(file(version))


async def test_two_versions_that_trade_places_are_not_fetched_again():
    agent = Directable(packets=[*file(1), *file(2)])
    for main, other in ((1, 2), (2, 1)):
        await direct(
            agent, pin("/f", f"/v={main}", last_segment=2), pin(f"/f/v={other}", last_segment=2)
        )
    assert (len(held(agent)), len(agent.asked), agent.state.missing()) == (6, 6, 0)


async def test_pin_of_a_growing_object_fetches_only_the_new_segments():
    agent = Directable(cache=1, packets=file(1, segments=9, last=None))
    for last in (2, 5):
        await direct(agent, pin("/f", "/v=1", last_segment=last))
    assert [asked.name.segment for asked in agent.asked] == list(range(6))
    assert agent.router.counters.fill_bytes == 6 * len(b"content")


async def test_packet_that_was_asked_for_by_digest_is_pinned_by_it():
    agent = Directable(packets=[packet := data("/f")])
    agent.app().send(by_digest(packet))
    report = await end_slot(agent)
    await direct(agent, pb.Pin(name=report.names[0], fetch=report.details[0].fetch))
    assert (held(agent), agent.asked[-1].name.digest) == ([packet], scan_data(packet).digest())


@pytest.mark.parametrize("bad", [0, 1])
async def test_application_nack_fails_a_fill(bad):
    agent = Directable(packets=[data(f"/f/v=1/seg={bad}", kind=3), *file(1)])
    await direct(agent, pin("/f", "/v=1", last_segment=2))
    assert (held(agent), agent.router.counters.fill_failures) == ([], 1)


async def test_pin_with_only_a_name_follows_the_metadata_and_then_a_newer_version():
    agent = Directable(cache=1, packets=[metadata("/f", 1), *file(1)])
    await direct(agent, pb.Pin(name=wire_name("/f")))
    assert held(agent) == sorted(file(1))
    agent.packets = [metadata("/f", 2), *file(2)]
    agent.app().send(interest("/f/v=2/seg=0"))
    await end_slot(agent)
    assert held(agent) == sorted(file(2))


async def test_fill_that_keeps_failing_waits_for_requests():
    agent = Directable()
    await direct(agent, pin())
    for _ in range(4):
        await end_slot(agent)
    assert agent.router.counters.fill_failures == 2
    agent.packets.append(data("/f"))
    agent.app().send(interest("/f"))
    await end_slot(agent)
    assert agent.state.missing() == 0


@pytest.mark.parametrize(("cache", "fits"), [("72MB", True), ("1", True), ("1MB", False)])
async def test_object_may_be_as_large_as_its_cache(cache, fits):
    agent, segments, content = Directable(cache=cache), 9000, bytes(8000)
    agent.answer = lambda asked: make_data(asked.name.wire, content)
    await direct(agent, pin(last_segment=segments - 1))
    assert (names.segment(wire_name("/f"), segments - 1) in agent.router.store.packets) == fits
    assert fits or len(agent.asked) < 200


@pytest.mark.parametrize(("segments", "from_origin"), [(3, 0), (0, 3)])
async def test_fill_tries_its_source_before_the_origin(segments, from_origin):
    agent = Directable(packets=file(1))
    peer = agent.forwarder("peer")
    toward, _ = agent.link("r", "peer", 0)
    agent.router.routes.plan({}, {b"speer": toward})
    if segments:
        assert peer.store.pin([scan_data(packet) for packet in file(1)], 0)
    wanted = pin("/f", "/v=1", last_segment=2)
    wanted.source = "peer"
    filled = asyncio.create_task(direct(agent, wanted))
    while not filled.done():
        agent.flush()
        await asyncio.sleep(0)
    await filled
    assert (held(agent), len(agent.asked)) == (sorted(file(1)), from_origin)


async def test_window_grows_and_halves_once_for_a_burst_of_losses():
    window = Window()
    for _ in range(100):
        window.leave(await window.enter(), congested=False)
    tickets = [await window.enter() for _ in range(LARGEST_SIZE)]
    waiting = asyncio.create_task(window.enter())
    await asyncio.sleep(0)
    assert not waiting.done()
    for ticket in tickets:
        window.leave(ticket, congested=True)
    assert window.size == LARGEST_SIZE / 2 > FIRST_SIZE
    await waiting


async def test_limit_spaces_fills_out_and_keeps_their_order():
    pace, clock, turns = Pace(), asyncio.get_running_loop().time, []
    pace.mbps, started = 1, clock()

    async def fill(number):
        async with pace.turn() as charge:
            turns.append(number)
            charge(5000)

    await asyncio.gather(*map(fill, range(5)))
    assert turns == list(range(5))
    assert clock() - started >= 3 * 5000 * 8 / 1e6


async def test_two_fills_that_wait_for_one_packet_both_get_it():
    agent = Directable()
    agent.filler.fill([Wanted(wire_name("/f"), True, 0), Wanted(wire_name("/f/seg=0"), True)])
    while not agent.asked:
        await asyncio.sleep(0)
    agent.app().send(data("/f/seg=0", last=0))
    await agent.filler.settled()
    assert (agent.router.counters.fills, len(agent.asked)) == (2, 1)
