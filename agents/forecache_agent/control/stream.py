"""The agent's end of the control stream."""

import asyncio
import logging
import math
import time
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from random import Random
from typing import TYPE_CHECKING

import grpc

from forecache_agent.control.diagnosis import why_refused
from forecache_agent.control.router import DirectedRouter
from forecache_agent.errors import AgentError
from forecache_proto import parts
from forecache_proto.addresses import Address
from forecache_proto.channels import open_channel
from forecache_proto.pacing import paced_parts
from forecache_proto.tls import Credentials
from forecache_proto.v1 import control_pb2 as pb
from forecache_proto.v1.control_pb2_grpc import ControlStub
from forecache_runtime.renewal import Renewing

if TYPE_CHECKING:
    from forecache_proto.v1.control_pb2_grpc import ControlAsyncStub

log = logging.getLogger("forecache.agent")

_RETRY_S, _DIAGNOSIS_GAP_S = 0.5, 5
_ANNOUNCE_GAP_S = 0.1
_REFUSALS = (
    grpc.StatusCode.NOT_FOUND,
    grpc.StatusCode.PERMISSION_DENIED,
    grpc.StatusCode.FAILED_PRECONDITION,
)


Dial = Callable[[Address, Credentials | None], AbstractAsyncContextManager["ControlAsyncStub"]]
"""Opens a channel to a controller, and gives the stub to call it with."""


@asynccontextmanager
async def _dial_grpc(
    controller: Address, credentials: Credentials | None
) -> AsyncIterator["ControlAsyncStub"]:
    async with open_channel(controller.target, credentials) as channel:
        yield ControlStub(channel)


class ControlClient:
    """Keeps a stream open to the controller. While there is none, the agent runs its last plan."""

    def __init__(
        self,
        controller: Address,
        hello: pb.Hello,
        router: DirectedRouter,
        tls: Credentials | None,
        dial: Dial | None = None,
        random: Random | None = None,
    ) -> None:
        self._dial = dial or _dial_grpc
        self._random = random or Random()
        self._controller, self._hello, self._router = controller, hello, router
        self._tls, self._last_fault = Renewing(tls) if tls else None, ""
        self._diagnosed_at = -math.inf
        self._changed, self._heard = asyncio.Event(), asyncio.Event()
        router.watch_announcements(self.note_change)

    def note_change(self) -> None:
        """Of the router's announcements."""
        self._changed.set()

    async def run(self) -> None:
        """Raises AgentError if the controller turns the agent away before ever directing it."""
        if self._tls is None:
            await self._call(None)
            return
        renewed = asyncio.Event()
        self._tls.watchers.append(renewed.set)
        tasks: list[asyncio.Task[object]] = [asyncio.create_task(self._tls.watch())]
        try:
            while True:  # The controller learns of a renewal from a new connection.
                renewed.clear()
                calling = asyncio.create_task(self._call(self._tls.current))
                tasks[1:] = calling, asyncio.create_task(renewed.wait())
                await asyncio.wait(tasks[1:], return_when=asyncio.FIRST_COMPLETED)
                if calling.done():
                    calling.result()
                calling.cancel()
                await asyncio.wait([calling])
        finally:
            for task in tasks:
                task.cancel()

    async def _call(self, credentials: Credentials | None) -> None:
        async with self._dial(self._controller, credentials) as stub:
            while True:
                try:
                    await self._converse(stub)
                except grpc.aio.AioRpcError as error:
                    if error.code() in _REFUSALS and not self._router.version:
                        raise AgentError(
                            f"the controller refused this agent: {error.details()}"
                        ) from None
                    await self._warn(error, credentials)
                await asyncio.sleep(_RETRY_S * self._random.uniform(0.5, 1.5))

    async def _warn(self, error: grpc.aio.AioRpcError, credentials: Credentials | None) -> None:
        cause = None
        if credentials and error.code() == grpc.StatusCode.UNAVAILABLE:
            if time.monotonic() < self._diagnosed_at + _DIAGNOSIS_GAP_S:
                return
            self._diagnosed_at, cause = (
                time.monotonic(),
                await why_refused(self._controller, credentials),
            )
        if (fault := cause or error.code().name) != self._last_fault:
            self._last_fault, target = fault, self._controller.target
            log.warning("no controller at %s, still trying: %s", target, cause or error.details())

    async def _converse(self, stub: "ControlAsyncStub") -> None:
        outbox: asyncio.Queue[pb.AgentMessage | None] = asyncio.Queue()
        (hello := self._router.greeting()).MergeFrom(self._hello)
        outbox.put_nowait(pb.AgentMessage(hello=hello))

        async def outgoing() -> AsyncIterator[pb.AgentMessage]:
            while (message := await outbox.get()) is not None:
                if message.HasField("report"):
                    for part in paced_parts(message.report, asyncio.get_running_loop().time):
                        yield pb.AgentMessage(report=part)
                else:
                    yield message

        missing = 0

        async def announce_fills() -> None:
            nonlocal missing
            # A write that crosses the controller's refusal would turn its status into INTERNAL.
            if not (version := self._router.version):
                return
            missing = await self._router.after_fills()
            outbox.put_nowait(pb.AgentMessage(filled=pb.Filled(version=version, missing=missing)))

        self._heard.clear()
        announcing = asyncio.create_task(self._announce(hello.prefixes, outbox))
        joiner = parts.Joiner[pb.Directive]()
        filling = asyncio.create_task(announce_fills())
        call = stub.Connect(outgoing())
        try:
            async for message in call:
                if self._last_fault and self._router.version:
                    log.warning("the controller at %s is back", self._controller.target)
                self._last_fault = ""
                self._heard.set()
                if message.HasField("poll"):
                    report = await self._router.on_poll(message.poll.slot)
                    outbox.put_nowait(pb.AgentMessage(report=report))
                    if missing and filling.done():  # A poll has the missing pins tried again.
                        filling = asyncio.create_task(announce_fills())
                elif message.HasField("directive") and (
                    reply := await self._take(joiner, message.directive)
                ):
                    outbox.put_nowait(reply)
                    filling.cancel()
                    filling = asyncio.create_task(announce_fills())
        finally:
            filling.cancel()
            announcing.cancel()
            outbox.put_nowait(None)
            call.cancel()

    async def _announce(
        self, prefixes: pb.Prefixes, outbox: asyncio.Queue[pb.AgentMessage | None]
    ) -> None:
        """`prefixes` went in the Hello. An announcement of any other kind starts out empty."""
        if not self._router.version:  # As above, the controller may be about to refuse us.
            await self._heard.wait()
        sent = {"prefixes": prefixes.SerializeToString()}
        self._changed.set()
        while await self._changed.wait():
            self._changed.clear()
            for message in self._router.announcements():
                kind = message.WhichOneof("kind") or ""
                if (content := getattr(message, kind).SerializeToString()) != sent.get(kind, b""):
                    sent[kind] = content
                    outbox.put_nowait(message)
                    await asyncio.sleep(_ANNOUNCE_GAP_S)

    async def _take(
        self, joiner: parts.Joiner[pb.Directive], part: pb.Directive
    ) -> pb.AgentMessage | None:
        try:
            directive = joiner.add(part)
        except ValueError as error:
            return self._router.nack(part.version, str(error))
        return None if directive is None else await self._router.on_directive(directive)
