"""The agents' streams to the controller: a model of gRPC over paths that can be slow or cut."""

import asyncio
import math
from contextlib import aclosing, asynccontextmanager
from dataclasses import dataclass

import grpc

from forecache_proto.limits import ECHO_REVISION, LINK_REVISION, REVISION
from tests.virtual.loop import Process, now

# How long each end takes to find that its pings go unanswered, as the real options set it.
_SERVER_PATIENCE_S = 3.5
_CLIENT_PATIENCE_S = 15
_WATCH_S = 0.5


@dataclass
class Path:
    """The way between one node and the controller."""

    delay_s: float = 0.002
    bytes_per_s: float = math.inf
    is_cut: bool = False


@dataclass(frozen=True)
class Build:
    """How an agent differs from today's. Its stream hides from it what it would not understand."""

    revision: int = REVISION
    lacks_plugin: bool = False

    @property
    def can_purge(self):
        return self.revision > LINK_REVISION

    def on_the_way_up(self, message):
        if message.HasField("hello"):
            message.hello.revision = self.revision
            message.hello.can_purge = message.hello.can_look_up = self.can_purge
        if self.revision < ECHO_REVISION:
            for measured in message.round_trips, message.hello.round_trips:
                if measured.links:
                    measured.ClearField("links")
        if message.HasField("report") and not self.revision:
            message.report.ClearField("details")

    def on_the_way_down(self, message):
        if self.lacks_plugin and message.directive.reaction.admission not in ("", "none"):
            message.directive.reaction.admission = "a plug-in"
        if self.revision < LINK_REVISION:
            for neighbour in message.directive.wiring.neighbours:
                neighbour.ClearField("revision")
                neighbour.ClearField("key")
            for route in message.directive.wiring.prefixes:
                route.ClearField("backups")


def _failure(code, details):
    return grpc.aio.AioRpcError(code, grpc.aio.Metadata(), grpc.aio.Metadata(), details)


class _Context:
    """As much of a servicer's context as the control service uses."""

    def auth_context(self):
        return {}

    async def abort(self, code, details):
        raise _failure(code, details)


class _Pipe:
    """One direction of a stream. As with TCP, a cut delays messages and loses none."""

    def __init__(self, path, edit):
        self._path = path
        self._edit = edit
        self._sent = asyncio.Queue()
        self.arrived = asyncio.Queue()

    async def write(self, message):
        await asyncio.sleep(message.ByteSize() / self._path.bytes_per_s)
        copy = type(message).FromString(message.SerializeToString())
        self._edit(copy)
        self._sent.put_nowait((now() + self._path.delay_s, copy))

    def close(self, error):
        self._sent.put_nowait((now() + self._path.delay_s, error))

    async def carry(self):
        """Deliver messages until the pipe is closed."""
        item = None
        while not isinstance(item, Exception):
            due, item = await self._sent.get()
            await asyncio.sleep(due - now())
            while self._path.is_cut:
                await asyncio.sleep(_WATCH_S)
            self.arrived.put_nowait(item)

    async def read(self):
        while not isinstance(item := await self.arrived.get(), Exception):
            yield item
        raise item


class _Call:
    """One call of Connect, with the methods that the agent uses."""

    def __init__(self, path, build, client, server, requests, on_sent):
        self._path = path
        self._on_sent = on_sent
        self._up = _Pipe(path, build.on_the_way_up)
        self._down = _Pipe(path, build.on_the_way_down)
        self._writing = client.spawn(self._write(requests))
        self._serving = server.process.spawn(self._serve(server.service))
        self._serving.add_done_callback(self._on_served)
        self._kernel = Process("kernel")  # It goes on while either end is frozen.
        self._kernel.spawn(self._carry(client, server.process))

    def __aiter__(self):
        return self._down.read()

    def cancel(self):
        self._writing.cancel()
        self._up.close(_failure(grpc.StatusCode.CANCELLED, "the agent has hung up"))

    async def _write(self, requests):
        async for message in requests:
            self._on_sent(message)
            await self._up.write(message)

    async def _requests(self):
        while not isinstance(item := await self._up.arrived.get(), Exception):
            yield item

    async def _serve(self, service):
        try:
            async with aclosing(service.Connect(self._requests(), _Context())) as replies:
                async for message in replies:
                    await self._down.write(message)
        except grpc.aio.AioRpcError as error:
            self._down.close(error)

    def _on_served(self, task):
        self._down.close(_failure(grpc.StatusCode.UNAVAILABLE, "the connection was closed"))
        if not task.cancelled():
            task.result()

    async def _carry(self, client, server):
        pinging = asyncio.create_task(self._ping(client, server))
        downward = asyncio.create_task(self._down.carry())
        await self._up.carry()
        self._serving.cancel()
        pinging.cancel()
        downward.cancel()

    async def _ping(self, client, server):
        client_heard_at = server_heard_at = now()
        while now() - server_heard_at < _CLIENT_PATIENCE_S:
            await asyncio.sleep(_WATCH_S)
            if client.is_running and not self._path.is_cut:
                client_heard_at = now()
            if server.is_running and not self._path.is_cut:
                server_heard_at = now()
            if now() - client_heard_at >= _SERVER_PATIENCE_S:
                self._serving.cancel()
        self._serving.cancel()
        self._down.arrived.put_nowait(_failure(grpc.StatusCode.UNAVAILABLE, "ping timeout"))


class Stub:
    """An agent's channel. `find_server` gives the controller that is listening now, or None."""

    def __init__(self, path, build, process, find_server):
        self._path = path
        self._build = build
        self._process = process
        self._find_server = find_server
        self.confirmed_purge = 0
        """The number of the last purge that the agent has sent a confirmation for."""

    @asynccontextmanager
    async def dial(self, address, credentials):
        yield self

    def Connect(self, requests):
        server = self._find_server()
        if server is None or self._path.is_cut:
            return _Refused()
        return _Call(self._path, self._build, self._process, server, requests, self._on_sent)

    def _on_sent(self, message):
        self.confirmed_purge = max(self.confirmed_purge, message.purged.number)


class _Refused:
    def __aiter__(self):
        return self

    async def __anext__(self):
        raise _failure(grpc.StatusCode.UNAVAILABLE, "cannot connect")

    def cancel(self):
        pass
