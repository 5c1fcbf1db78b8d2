"""Real gRPC, through a relay that makes the way between an agent and the controller slow."""

import asyncio
import contextlib
from functools import partial

from forecache.model import Demand, Plan
from forecache.service.controller import Controller, Timing
from forecache.service.planning import Planning
from forecache.service.server import Endpoints, Security, serve
from forecache.strategies import Strategy
from forecache_agent.control.router import DirectedRouter
from forecache_agent.control.stream import ControlClient
from forecache_proto import names
from forecache_proto.addresses import Address
from forecache_proto.limits import REVISION
from forecache_proto.v1 import control_pb2 as pb
from tests.support.commands import eventually
from tests.support.networks import network, origin, router

BYTES_PER_S = 150_000
# Each way, that is about 5 s on the wire. gRPC drops a peer whose ping waits for 3 s.
URIS = [f"/{number:0120}" for number in range(6000)]
NET = network(
    [router("sender"), router("receiver", len(URIS)), origin("o")],
    *(("sender", "o", 1), ("receiver", "o", 1)),
)


class PinsEverything(Strategy):
    def start(self, network):
        return Plan()

    def decide(self, network, seconds_left):
        return Demand.from_rows(network, [("o", uri, 1) for uri in URIS]), Plan({"receiver": URIS})


class StandIn(DirectedRouter):
    def __init__(self, reported=()):
        self._names = list(map(names.from_text, reported))
        self.streams = self.pins = self.reports = 0

    def greeting(self):
        self.streams += 1
        return pb.Hello()

    async def on_directive(self, directive):
        self.pins += len(directive.pin)
        return self.ack(directive)

    async def on_poll(self, slot):
        self.reports += 1
        ones = [1] * len(self._names)
        return pb.Report(sequence=slot, slot=slot, names=self._names, counts=ones, sizes=ones)

    async def after_fills(self):
        return 0

    def announcements(self):
        return []

    def watch_announcements(self, watcher):
        pass


async def relay(target, reader, writer):
    async def carry(source, sink):
        with contextlib.suppress(OSError), contextlib.closing(sink):
            while data := await source.read(8192):
                await asyncio.sleep(len(data) / BYTES_PER_S)
                sink.write(data)

    far_reader, far_writer = await asyncio.open_connection(target.host, target.port)
    with contextlib.suppress(asyncio.CancelledError):
        await asyncio.gather(carry(reader, far_writer), carry(far_reader, writer))


async def test_report_and_directive_that_take_longer_than_a_ping_may_arrive_on_one_stream():
    controller = Controller(NET, Planning(NET, PinsEverything, None), Timing(0))
    anywhere = Address("tcp", "127.0.0.1")
    routers = {"sender": StandIn(URIS), "receiver": StandIn(), "o": StandIn(URIS[:1])}
    async with (
        serve(controller, Endpoints(anywhere, anywhere), Security()) as serving,
        await asyncio.start_server(partial(relay, serving.endpoints.control), "127.0.0.1") as slow,
        asyncio.TaskGroup() as tasks,
    ):
        clients = []
        for port, (node, stand_in) in enumerate(routers.items(), start=1):
            hello = pb.Hello(node=node, revision=REVISION, link_address=f"udp://127.0.0.1:{port}")
            hello.cache.amount = len(URIS)
            client = ControlClient(
                Address("tcp", *slow.sockets[0].getsockname()), hello, stand_in, None
            )
            clients.append(tasks.create_task(client.run()))
        await eventually(lambda: all(each.version for each in routers.values()))
        await controller.close_slot()
        sender = controller.fleet.sessions["sender"]
        await eventually(lambda: sender.reported_slot and routers["receiver"].pins == len(URIS), 30)
        assert [each.streams for each in routers.values()] == [1, 1, 1]
        for client in clients:
            client.cancel()
