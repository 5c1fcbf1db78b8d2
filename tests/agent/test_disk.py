"""`--store`: pins on disk outlast a restart, and no fault of the disk costs more than copies."""

import asyncio
import contextlib
import shutil
import sqlite3
from random import Random

import pytest

from forecache_agent.agent import Agent, Config
from forecache_agent.directed.filler import Filler
from forecache_agent.directed.state import ControlledState
from forecache_agent.disk.attach import attach
from forecache_agent.disk.database import FILE_NAME
from forecache_agent.errors import AgentError
from forecache_agent.forwarding.fast_path import serve_hits
from forecache_agent.wire.packets import scan_data, scan_interest, scan_name
from forecache_proto import names, tlv
from forecache_proto.addresses import Address
from forecache_proto.units import Capacity
from forecache_proto.v1 import control_pb2 as pb
from tests.support.bench import by_digest, data, interest, wire_name
from tests.support.commands import AGENT
from tests.support.directed import Directable, NoLinks

FILM = [data(f"/film/v=2/seg={n}", Random(n).randbytes(8000), 1000, last=49) for n in range(50)]
NOTE = data("/note", b"a secret note", freshness=1000)
EVERYTHING = [*FILM, NOTE]


class OnDisk(Directable):
    """A router with a store, whose memory has room for about ten of the film's segments."""

    def __init__(self, folder, packets=EVERYTHING, cache=3, memory_bytes=100_000):
        super().__init__(cache, packets)
        self.router.store.memory_limit = memory_bytes
        self.database = attach(self.router, folder)
        self.filler = Filler(self.router, lifetime_ms=60_000, database=self.database)
        self.state = ControlledState(self.router, self.filler, NoLinks(), database=self.database)
        self._by_name = {scan_data(packet).name.wire: packet for packet in packets}

    def answer(self, asked):
        return self._by_name.get(asked.name.wire) or super().answer(asked)

    async def pin(self, *pins):
        """Returns how many pins are missing."""
        pins = [pb.Pin(name=wire_name(pin)) if isinstance(pin, str) else pin for pin in pins]
        whole = pb.Directive(epoch=1, version=self.state.version + 1, pin=pins, release=True)
        assert self.state.apply(whole).HasField("ack")
        return await self.state.after_fills()

    async def end_slot(self):
        self.state.report(1)
        await self.filler.settled()

    async def purge(self, uri, number=5, prefix=False):
        order = pb.Purge(number=number, name=wire_name(uri), prefix=prefix)
        return await self.state.on_purges(pb.Purges(purges=[order]))

    def hits(self, packets=EVERYTHING):
        """Return what the cache serves for these packets' names."""
        asked = (scan_interest(interest_for(packet)) for packet in packets)
        found = (self.router.store.lookup(each, self.now) for each in asked)
        return [each.wire for each in found if each]


def interest_for(packet):
    return tlv.element(5, tlv.element(7, scan_data(packet).name.wire) + b"\x0a\x04abcd")


@pytest.fixture
async def start(tmp_path):
    """Each call stops the last router, and starts another on the same folder."""
    running = []

    def start(**options):
        start.stop()
        running.append(OnDisk(tmp_path, **options))
        return running[0]

    start.stop = lambda: running and running.pop().database.close()
    yield start
    start.stop()


def rows(folder):
    with sqlite3.connect(folder / FILE_NAME) as connection:
        found = connection.execute("SELECT count(*) FROM packets").fetchone()[0]
    connection.close()
    return found


async def test_pins_may_exceed_memory_and_a_restart_fetches_none_again(start):
    agent = start()
    assert (await agent.pin("/film", "/note"), agent.hits()) == (0, EVERYTHING)
    assert len(agent.router.store.disk.loaded) < 10
    agent = start()
    await agent.pin()  # The plan was made while this router was away.
    await agent.end_slot()
    assert (await agent.pin("/film", "/note"), agent.hits(), agent.asked) == (0, EVERYTHING, [])
    assert await agent.state.on_lookup(pb.Lookup(names=[wire_name("/film")])) == [
        pb.Holding(held=True, whole=True, pinned=True, size_bytes=400_000)
    ]


async def test_pin_that_later_names_its_version_is_not_copied(start):
    agent = start()
    await agent.pin("/film")
    agent.asked.clear()
    fetch = pb.Fetch(version=wire_name("/v=2"), last_segment=49)
    assert await agent.pin(pb.Pin(name=wire_name("/film"), fetch=fetch)) == 0
    assert (agent.asked, agent.router.counters.fills, agent.hits()) == ([], 1, FILM)


async def test_objects_that_are_not_pinned_again_leave_the_disk(start, tmp_path):
    await start().pin("/film", "/note")
    agent = start()
    await agent.pin("/note")
    for _ in range(4):
        assert agent.hits() == EVERYTHING
        await agent.end_slot()
    assert agent.hits() == [NOTE]
    start.stop()
    assert (rows(tmp_path), start(cache=0).hits()) == (1, [])


async def test_cached_object_moves_to_disk_when_it_is_pinned(start):
    agent = start()
    agent.router.store.limit_reactive(1)
    agent.app().send(interest("/note"))
    await agent.pin(pb.Pin(name=wire_name("/note"), fetch=pb.Fetch()))
    assert (len(agent.asked), agent.router.store.packets, start().hits()) == (1, {}, [NOTE])


async def test_disk_answers_by_prefix_and_by_digest_and_keeps_to_freshness(start):
    twin = data("/note", b"another note")
    agent = start(packets=[*FILM, twin])
    digest = scan_data(twin).full_name().removeprefix(wire_name("/note"))
    await agent.pin("/film", pb.Pin(name=wire_name("/note"), fetch=pb.Fetch(version=digest)))
    agent = start()
    consumer = agent.app()
    for asked in interest("/film", can_be_prefix=True), by_digest(FILM[3]), by_digest(twin):
        consumer.send(asked)
    assert (consumer.packets(), agent.asked) == ([FILM[0], FILM[3], twin], [])
    agent.wait(2)
    for _ in range(2):  # The first is stale, and its answer makes it fresh again.
        consumer.send(interest("/film/v=2/seg=7", must_be_fresh=True))
    assert (consumer.packets(), len(agent.asked)) == ([FILM[7]] * 2, 1)


async def test_changed_content_replaces_the_pin_on_disk(start):
    await start().pin("/note")
    agent = start(packets=[changed := data("/note", b"changed")])
    await agent.pin("/note")
    agent.wait(2)
    agent.app().send(interest("/note", must_be_fresh=True))
    await agent.end_slot()
    assert start().hits() == [changed]


async def test_fast_path_serves_and_counts_as_the_pipelines_do(start):
    await start().pin("/film", "/note")
    results = []
    for is_fast in False, True:
        agent = start()
        consumer = agent.app()
        if is_fast:
            wire = b"".join(map(interest_for, EVERYTHING))
            assert serve_hits(agent.router, consumer.face, wire, 0, consumer.inbox, 64) == len(wire)
        else:
            for packet in EVERYTHING:
                consumer.send(interest_for(packet))
        results.append((consumer.packets(), agent.state.report(1)))
    assert results[0] == results[1]
    assert results[0][0] == EVERYTHING


async def test_other_encoding_of_a_segment_number_misses_and_harms_nothing(start):
    agent = start()
    await agent.pin("/film")
    padded = wire_name("/film/v=2") + tlv.element(names.SEGMENT, b"\0\3")
    assert (agent.router.store.disk.get(padded), agent.hits()) == (None, FILM)


async def test_erase_drops_an_object_on_disk_whole(start):
    agent = start()
    await agent.pin("/film", "/note")
    assert agent.router.store.packet_count() == 51
    assert agent.router.store.erase(scan_name(wire_name("/film/v=2/seg=3"))) == 50
    assert start().hits() == [NOTE]


@pytest.mark.parametrize(
    ("uri", "prefix", "left"),
    [
        ("/note", False, FILM),
        ("/film", False, [NOTE]),
        ("/film/v=1", False, EVERYTHING),
        ("/film/v=2/seg=3", True, [NOTE]),
        ("/", True, []),
    ],
)
async def test_purge_reaches_the_disk_before_it_is_confirmed(start, tmp_path, uri, prefix, left):
    await start().pin("/film", "/note")
    assert await start().purge(uri, prefix=prefix) == pb.Purged(number=5)
    files = {file.name: file.read_bytes() for file in tmp_path.iterdir()}
    assert any(b"a secret note" in content for content in files.values()) == (NOTE in left)
    start.stop()
    for name, content in files.items():  # These are the files that a crash would have left.
        (tmp_path / name).write_bytes(content)
    agent = start()
    assert (agent.hits(), agent.state.greeting().purge_number) == (left, 5)


@pytest.mark.parametrize("turns", range(0, 24, 3))
async def test_purge_in_the_middle_of_a_fill_leaves_nothing_on_disk(start, tmp_path, turns):
    agent = start()
    agent.state.apply(pb.Directive(epoch=1, version=1, pin=[pb.Pin(name=wire_name("/film"))]))
    for _ in range(turns):
        await asyncio.sleep(0)
    await agent.purge("/film")
    start.stop()
    assert rows(tmp_path) == 0


class StandInController:
    """The controller's end of one stream."""

    def __init__(self):
        self._to_agent = asyncio.Queue()
        self._connected = asyncio.Future()

    @contextlib.asynccontextmanager
    async def dial(self, address, credentials):
        yield self

    def Connect(self, from_agent):
        self._connected.set_result(from_agent)
        return self

    async def __aiter__(self):
        while True:
            yield await self._to_agent.get()

    def cancel(self):
        pass

    async def ask(self, kind_of_answer, **message):
        self._to_agent.put_nowait(pb.ControllerMessage(**message))
        async for answer in await self._connected:
            if answer.HasField(kind_of_answer):
                return getattr(answer, kind_of_answer)
        return None


async def test_restarted_router_holds_its_pins_back_until_it_has_heard_of_purges(start, tmp_path):
    await start().pin("/film", "/note")
    start.stop()
    config = Config("r", [], Capacity(2), controller=Address("unix", "nowhere"), store=tmp_path)
    controller = StandInController()
    async with Agent(config, dial=controller.dial) as agent:
        running = asyncio.create_task(agent.run())
        store = agent.forwarder.store
        note, film = (scan_interest(interest(uri)) for uri in ("/note", "/film/v=2/seg=0"))
        assert (store.lookup(note, 0), store.lookup(film, 0)) == (None, None)
        purges = pb.Purges(purges=[pb.Purge(number=5, name=wire_name("/film"))])
        assert (await controller.ask("purged", purges=purges)).number == 5
        assert (store.lookup(note, 0).wire, store.lookup(film, 0)) == (NOTE, None)

        store.offer(scan_data(later := data("/later")), 0)
        pins = [pb.Pin(name=wire_name("/later"), fetch=pb.Fetch())]
        await controller.ask("filled", directive=pb.Directive(epoch=1, version=1, pin=pins))
        running.cancel()
    agent = start()
    assert (agent.hits([*EVERYTHING, later]), agent.database.purge_number) == ([NOTE, later], 5)


def damaged(content, random):
    """Flip some bits, cut the file short, or overwrite a page."""
    content = bytearray(content)
    at = random.randrange(random.choice([100, 20_000, len(content)]))
    way = random.randrange(3)
    if way == 0:
        for offset in range(at, len(content), random.choice([97, 100_000])):
            content[offset] ^= 1 << random.randrange(8)
    elif way == 1:
        del content[at:]
    else:
        content[at : at + 4096] = random.randbytes(4096)
    return content


@pytest.mark.parametrize("while_running", [False, True])
@pytest.mark.parametrize("seed", range(8))
async def test_damage_loses_only_copies(start, tmp_path, seed, while_running):
    await start().pin("/film", "/note")
    agent = start()
    if not while_running:
        start.stop()
    with (tmp_path / FILE_NAME).open("r+b") as file:
        content = damaged(file.read(), Random(seed))
        file.seek(0)
        file.write(content)
        file.truncate()
    agent = agent if while_running else start()
    assert set(agent.hits()) <= set(EVERYTHING)
    assert await agent.purge("/other") == pb.Purged(number=5)
    for _ in range(3):  # More damage may come to light while the pins are fetched again.
        await agent.pin("/film", "/note")
        found = agent.hits()
    assert found == EVERYTHING


@pytest.mark.parametrize("fault", ["little-space", "write-fails"])
async def test_full_disk_keeps_its_pins_and_new_ones_go_to_memory(start, monkeypatch, fault):
    agent = start(memory_bytes=10_000_000)
    await agent.pin("/note")
    with monkeypatch.context() as patch:
        if fault == "little-space":
            patch.setattr("shutil.disk_usage", lambda _: shutil._ntuple_diskusage(10**9, 0, 1000))
        else:
            agent.database._writer.execute("PRAGMA max_page_count = 20")
        assert (await agent.pin("/note", "/film"), agent.hits()) == (0, EVERYTHING)
        assert len(agent.router.store.packets) == len(FILM)
    agent.database._paused_until = 0
    await agent.purge("/other")
    agent.database._writer.execute("PRAGMA max_page_count = 100000")
    await agent.end_slot()
    assert start().hits() == EVERYTHING


def test_command_locks_its_folder_and_an_empty_one_means_memory(spawn, short_tmp):
    def start(name, folder):
        flags = f"--name={name}", f"--listen=unix://{short_tmp}/{name}", f"--store={folder}"
        return spawn(AGENT, *flags, cwd=short_tmp).stderr.readline()

    assert "listening" in start("a", short_tmp / "new/store")
    assert "another agent is using it" in start("b", short_tmp / "new/store")
    assert "listening" in start("c", "")
    assert list(short_tmp.rglob(FILE_NAME)) == [short_tmp / "new/store" / FILE_NAME]


async def test_file_in_place_of_the_folder_is_refused(start, tmp_path):
    agent = start()
    with pytest.raises(AgentError, match="it is not a folder"):
        attach(agent.router, tmp_path / FILE_NAME)
