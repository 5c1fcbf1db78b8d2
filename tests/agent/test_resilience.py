"""One bad neighbour, name or plug-in, or one large message, must not stop an agent."""

import asyncio
import socket
import threading
from contextlib import asynccontextmanager
from random import Random

import pytest

from forecache_agent.agent import Agent, Config
from forecache_agent.faces import neighbours
from forecache_agent.forwarding.reactive_caching import ReactiveCaching
from forecache_agent.policies.admission import Hop, Reactive
from forecache_agent.policies.eviction import Eviction
from forecache_agent.tables.guarded_eviction import create_guarded
from forecache_proto.addresses import Address
from forecache_proto.v1 import control_pb2 as pb
from tests.support.bench import Single, wire_name
from tests.support.commands import eventually
from tests.support.directed import Directable


@asynccontextmanager
async def wired(**others):
    """An agent's links, after a wiring with the neighbour `good` and these others."""
    wiring = pb.Wiring(neighbours=[pb.Neighbour(node="good", address="udp://127.0.0.1:9")])
    for node, fields in others.items():
        wiring.neighbours.add(node=node, **fields)
    async with Agent(Config("a", [Address("udp", "127.0.0.1")])) as agent:
        links = neighbours.Links(agent.forwarder, agent.listeners.udp, False, "a")
        await links.look_up(wiring)
        links.prepare(wiring)()
        yield links


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"address": "udp://[::1]:9"}, "another IP version"),
        ({"address": "not an address/"}, "is not an address"),
        ({"address": "udp://a..b:9"}, "label"),
        ({"address": "udp://127.0.0.1:9"}, "'good' has the same address"),
        ({"address": "udp://127.0.0.1:7", "delay_ms": float("nan")}, "a delay of nan"),
    ],
)
async def test_neighbour_that_cannot_be_used_is_named_and_the_rest_are_wired(fields, cause, caplog):
    async with wired(bad=fields) as links:
        assert (list(links.addresses()), links.silent()) == (["good"], ["bad"])
    assert "cannot use the neighbour 'bad'" in caplog.text and cause in caplog.text


async def test_name_that_is_slow_to_resolve_is_wired_when_it_has(monkeypatch):
    answered = threading.Event()
    getaddrinfo = socket.getaddrinfo

    def slow_getaddrinfo(host, *arguments, **named):
        if host == "slow.test":
            assert answered.wait(30)
        return getaddrinfo("127.0.0.1", *arguments, **named)

    monkeypatch.setattr(socket, "getaddrinfo", slow_getaddrinfo)
    monkeypatch.setattr(neighbours, "_LOOKUP_WAIT_S", 0.01)
    async with wired(slow={"address": "udp://slow.test:7"}) as links:
        assert (list(links.addresses()), links.silent()) == (["good"], ["slow"])
        answered.set()
        await eventually(lambda: not links.silent())
        assert links.addresses()["slow"] == "udp://127.0.0.1:7"


async def largest_rise_in_one_turn(measure, work):
    task = asyncio.ensure_future(work)
    largest = 0
    while not task.done():
        before = measure()
        await asyncio.sleep(0)
        largest = max(largest, measure() - before)
    return largest


async def test_fills_that_fail_at_once_leave_turns_for_other_work():
    agent = Directable(cache=500)
    agent.router.routes.rib.remove_face(agent._origin)
    pins = [pb.Pin(name=wire_name(f"/{number}"), fetch=pb.Fetch()) for number in range(500)]
    agent.state.apply(pb.Directive(epoch=1, version=1, pin=pins))
    counters = agent.router.counters
    assert (
        await largest_rise_in_one_turn(lambda: counters.fill_failures, agent.filler.settled()) <= 8
    )
    assert counters.fill_failures == 500


async def test_large_report_is_made_in_several_turns_and_keeps_its_rows_together():
    agent = Directable()
    for number in range(3500):
        agent.router.sketch.add(wire_name(f"/{number}")).last_segment = number
    reporting = asyncio.create_task(agent.state.on_poll(1))
    for _ in range(3):
        await asyncio.sleep(0)
        assert not reporting.done()
    report = await reporting
    assert len(report.names) == len(report.counts) == len(report.details) == 3500
    for detail in report.details:
        assert report.names[detail.row] == wire_name(f"/{detail.fetch.last_segment}")


class Queueing(Eviction):
    """A user's own LRU."""

    def __init__(self):
        self._keys = []

    def admit(self, key, weight):
        self._keys.append(key)

    def touch(self, key):
        self._keys.remove(key)
        self._keys.append(key)

    def victim(self):
        return self._keys[0]

    def remove(self, key):
        self._keys.remove(key)


def fail(*_):
    raise RuntimeError("as told")


@pytest.mark.parametrize(
    "methods",
    [
        *({name: fail} for name in ("__init__", "wants", "admit", "touch", "victim", "remove")),
        {"overflows": fail},
        {"victim": lambda self: b"never admitted"},
    ],
    ids=lambda methods: next(iter(methods)),
)
def test_eviction_policy_that_fails_gives_way_to_lru(methods, caplog):
    net = Single(cache=2)
    policy = type("Faulty", (Queueing,), {"name": "faulty", **methods})
    net.router.store.set_eviction(create_guarded(policy, 2, Random(1)))
    for name in "abacad":
        net.cache(f"/p/{name}")
    assert set(net.router.store.packets) == {wire_name("/p/a"), wire_name("/p/d")}
    assert caplog.text.count("the eviction policy 'faulty' failed") == 1


@pytest.mark.parametrize("method", ["chances", "admits"])
def test_reactive_strategy_that_fails_costs_only_the_copy(method, caplog):
    methods = {"name": "faulty", "chances": lambda self, way: [1] * len(way), method: fail}
    net = Single()
    net.router.caching = ReactiveCaching(type("F", (Reactive,), methods)(), Random(1), hop=Hop(10))
    for name in "ab":
        net.cache(f"/p/{name}")
    assert not net.router.store.packets
    assert caplog.text.count("the strategy 'faulty' failed") == 1
