"""Purges remove every copy, and nothing brings an old one back."""

import asyncio
from itertools import pairwise

import pytest

from forecache_agent.directed.filler import Filler
from forecache_agent.directed.state import ControlledState
from forecache_agent.faces.face import Face, Kind
from forecache_agent.purges import SETTLING_S, Purge, PurgeLog
from forecache_agent.wire import link_protocol
from forecache_agent.wire.packets import make_data, scan_data
from forecache_proto import names
from forecache_proto.v1 import control_pb2 as pb
from tests.support.bench import Bench, Single, data, interest, metadata, wire_name
from tests.support.directed import Directable, NoLinks

OLD = data("/p/a", b"old")
NEW = data("/p/a", b"new")


def purges(name="/p/a", number=5, prefix=False, **fields):
    return pb.Purges(
        purges=[pb.Purge(number=number, name=wire_name(name), prefix=prefix)], **fields
    )


def control(router):
    return ControlledState(router, Filler(router), NoLinks())


def held(router):
    return {stored.data.wire for stored in router.store.packets.values()}


async def pin(agent, *uris):
    pins = [pb.Pin(name=wire_name(uri)) for uri in uris]
    agent.state.apply(pb.Directive(epoch=1, version=agent.state.version + 1, pin=pins))
    await agent.filler.settled()


CACHED = ["/p/a", "/p/a/seg=0", "/p/a/v=1/seg=0", "/p/a/v=1/seg=1", "/p/a/v=2", "/p/a/b", "/p/ab"]


@pytest.mark.parametrize(
    ("message", "left"),
    [
        (purges("/p/a"), ["/p/a/b", "/p/ab"]),
        (purges("/p/a", prefix=True), ["/p/ab"]),
        (purges("/p/a/v=1"), [uri for uri in CACHED if "v=1" not in uri]),
        (purges("/", prefix=True), []),
        (pb.Purges(floor=5), []),
        (pb.Purges(purges=[pb.Purge(number=5, name=b"\xff")]), CACHED),
    ],
    ids=["object", "prefix", "version", "everything", "missed-purges", "invalid-name"],
)
async def test_purge_removes_what_it_covers_and_nothing_else(message, left):
    net = Single()
    for uri in CACHED:
        net.cache(uri)
    assert await control(net.router).on_purges(message) == pb.Purged(number=5)
    assert held(net.router) == set(map(data, left))


async def test_purge_is_carried_out_once():
    net = Single()
    state = control(net.router)
    await state.on_purges(purges())
    net.exchange(interest("/p/a"), NEW)
    await state.on_purges(purges())
    await state.on_purges(pb.Purges(floor=5))
    assert (held(net.router), state.greeting().purge_number) == ({NEW}, 5)


async def test_purged_pin_is_fetched_again_at_the_next_poll_and_not_before():
    agent = Directable(packets=[OLD])
    await pin(agent, "/p/a")
    for slot in range(3):
        agent.state.report(slot)
    agent.packets = [NEW]
    await agent.state.on_purges(purges())
    assert (await agent.state.after_fills(), held(agent.router)) == (1, set())
    agent.state.report(3)
    assert (await agent.state.after_fills(), held(agent.router)) == (0, {NEW})


async def test_fill_that_is_under_way_pins_no_old_segment():
    agent = Directable(packets=[data("/p/a/seg=0", b"old", last=1)])
    agent.state.apply(pb.Directive(epoch=1, version=1, pin=[pb.Pin(name=wire_name("/p/a"))]))
    while len(agent.asked) < 2:
        await asyncio.sleep(0)
    await agent.state.on_purges(purges())
    agent.app().send(data("/p/a/seg=1", b"old", last=1))
    assert (await agent.state.after_fills(), held(agent.router)) == (1, set())


async def test_fetch_under_way_answers_only_those_who_asked_before_the_purge():
    net = Single()
    carol = net.app()
    for consumer in net.alice, carol:
        consumer.send(interest("/p/a"))
    await control(net.router).on_purges(purges())
    for consumer in net.bob, carol:
        consumer.send(interest("/p/a"))
    net.producer.frames()
    net.producer.send(OLD)
    assert (net.alice.packets(), net.bob.packets(), carol.packets()) == ([OLD], [], [])
    assert (held(net.router), len(net.producer.frames())) == (set(), 1)
    net.producer.send(NEW)
    assert (net.bob.packets(), carol.packets(), held(net.router)) == ([NEW], [NEW], {NEW})


async def test_large_purge_gives_the_event_loop_many_turns():
    net = Single(cache=10)
    for segment in range(5000):
        net.router.store.offer(scan_data(make_data(names.segment(b"\x08\x01p", segment), b"")), 0)
    purging = asyncio.create_task(control(net.router).on_purges(purges("/p", prefix=True)))
    sizes = [5000]
    while not purging.done():
        await asyncio.sleep(0)
        sizes.append(len(net.router.store.packets))
    assert sizes[-1] == 0
    assert max(before - after for before, after in pairwise(sizes)) <= 1000


class Line(Bench):
    """A consumer at `near`, and a producer at `far`."""

    def __init__(self):
        super().__init__()
        self.near = self.forwarder("near")
        self.far = self.forwarder("far")
        self.near.routes.register(b"", self.link("near", "far")[0])
        self.consumer = self.app("near")
        self.producer = self.app("far", prefix="/p")

    def fetch(self, packet, uri="/p/a", **fields):
        self.consumer.send(interest(uri, **fields))
        if self.producer.frames():
            self.producer.send(packet)
        return self.consumer.packets()


@pytest.mark.parametrize("asked", [{}, {"uri": "/p", "can_be_prefix": True}])
async def test_router_that_is_behind_passes_the_request_on(asked):
    net = Line()
    net.fetch(OLD)
    net.fetch(data("/p/b"), "/p/b")
    await control(net.near).on_purges(purges(behind={"far": 0}))
    net.wait(10 * SETTLING_S)
    net.near.store.erase(scan_data(data("/p/b")).name)
    assert net.fetch(NEW, **asked) == [NEW]
    assert held(net.near) == {NEW}
    assert net.fetch(b"", "/p/b") == [data("/p/b")]  # Other names still hit there.


async def test_router_that_is_behind_does_not_aggregate_with_its_earlier_fetch():
    net = Line()
    early = net.app("far")
    early.send(interest("/p/a"))
    await control(net.near).on_purges(purges(behind={"far": 0}))
    net.consumer.send(interest("/p/a"))
    net.producer.send(OLD)
    net.producer.send(NEW)
    assert (early.packets(), net.consumer.packets(), held(net.near)) == ([OLD], [NEW], {NEW})


async def test_old_copy_on_a_link_answers_no_later_request():
    net = Line()
    net.fetch(OLD)
    net.near.store.erase(scan_data(OLD).name)
    net.near.receive(net.consumer.face, interest("/p/a"))  # Its answer is now on its way.
    await control(net.near).on_purges(purges(behind={"far": 0}))
    late = net.app("near")
    late.send(interest("/p/a"))
    net.producer.send(NEW)
    assert (net.consumer.packets(), late.packets(), held(net.near)) == ([OLD], [NEW], {NEW})


def older_agent(router, packet):
    """A neighbour that answers from its cache, and echoes the PitToken as released agents do."""

    def answer(wire):
        token = link_protocol.scan_frame(wire).token
        router.receive(face, link_protocol.frame_link_data(link_protocol.Frame(packet), token))

    face = router.add_face(Face(Kind.LINK, answer))
    return face


async def test_answer_from_an_agent_that_cannot_purge_is_passed_on_and_not_stored():
    net = Single()
    net.router.routes.register(wire_name("/p/a"), older_agent(net.router, OLD))
    await control(net.router).on_purges(purges(behind={"older": 0}))
    net.alice.send(interest("/p/a"))
    assert (net.alice.packets(), held(net.router)) == ([OLD], set())


async def test_request_that_was_steered_to_an_agent_that_cannot_purge_goes_to_the_origin():
    net = Single()
    net.router.routes.next_hops = {b"solder": older_agent(net.router, OLD)}
    net.router.routes.steering = {wire_name("/p/a"): [(b"solder", 1.0)]}
    await control(net.router).on_purges(purges(behind={"older": 0}))
    net.exchange(interest("/p/a"), NEW)
    assert held(net.router) == {NEW}


async def test_settled_purge_leaves_frames_as_they_were():
    net = Single()
    sent = []
    net.router.routes.register(wire_name("/p/a"), net.router.add_face(Face(Kind.LINK, sent.append)))
    await control(net.router).on_purges(purges())
    net.alice.send(interest("/p/a"))
    net.wait(SETTLING_S)
    net.alice.send(interest("/p/a"))
    assert [link_protocol.scan_frame(wire).token for wire in sent] == [(5).to_bytes(8), b""]


def test_log_keeps_a_purge_apart_until_it_is_settled_and_then_lets_it_cover_everything():
    log = PurgeLog()
    log.learn([Purge(5, b"a", False)], floor=0, behind={"x": 0}, now=0)
    log.number = 5
    log.learn([], floor=5, behind={}, now=1)
    assert (log.covering([b"a"], []), log.covering([b"b"], []), log.settled(2)) == (5, 0, 0)
    log.learn([], floor=5, behind={}, now=1 + SETTLING_S)
    assert (log.covering([b"b"], []), log.settled(1 + SETTLING_S)) == (5, 5)
    log.learn([], floor=5, behind={"returned": 2}, now=100)
    assert (log.settled(1000), log.outstanding()) == (2, [])


async def look_up(agent, *uris, **fields):
    return await agent.state.on_lookup(pb.Lookup(names=map(wire_name, uris), **fields))


async def test_lookup_describes_the_best_copy_of_each_object():
    film = [data(f"/film/v=2/seg={index}", bytes(10), last=1) for index in range(2)]
    agent = Directable(cache=9, packets=film)
    agent.router.store.limit_reactive(9)
    for packet in data("/film/v=1"), data("/part/seg=1", last=3), data("/whole"), data("/dir/x"):
        agent.router.store.offer(scan_data(packet), 0)
    await pin(agent, "/film", "/lost")
    assert await look_up(agent, "/film", "/film/v=1", "/part", "/whole", "/dir", "/lost") == [
        pb.Holding(held=True, whole=True, pinned=True, size_bytes=20),
        pb.Holding(held=True, whole=True, size_bytes=7),
        pb.Holding(held=True),
        pb.Holding(held=True, whole=True, size_bytes=7),
        pb.Holding(),
        pb.Holding(fill_failed=True),
    ]


async def test_lookup_measures_an_object_from_its_ends_and_stores_nothing():
    sizes = [100] * 9 + [5]
    film = [data(f"/f/v=2/seg={index}", bytes(size), last=9) for index, size in enumerate(sizes)]
    agent = Directable(packets=[metadata("/f", 2), *film, data("/one")])
    agent.router.store.limit_reactive(2)
    found = await look_up(agent, "/f", "/one", "/lost", "/", measure=True)
    assert found == [pb.Holding(size_bytes=size) for size in (905, 7, 0, 0)]
    segments = {asked.name.segment for asked in agent.asked if asked.name.key == wire_name("/f")}
    assert (segments, held(agent.router)) == ({None, 0, 9}, set())
