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

from forecache_agent.control.conversation import Conversation
from forecache_agent.control.diagnosis import why_refused
from forecache_agent.control.router import DirectedRouter
from forecache_agent.errors import AgentError
from forecache_proto.addresses import Address
from forecache_proto.channels import open_channel
from forecache_proto.tls import Credentials
from forecache_proto.v1 import control_pb2 as pb
from forecache_proto.v1.control_pb2_grpc import ControlStub
from forecache_runtime.renewal import Renewing

if TYPE_CHECKING:
    from forecache_proto.v1.control_pb2_grpc import ControlAsyncStub

log = logging.getLogger("forecache.agent")

_RETRY_S = 0.5  # the mean wait before the stream is opened again
_DIAGNOSIS_GAP_S = 5  # the least time between two diagnoses of a TLS failure
_REFUSALS = (
    grpc.StatusCode.NOT_FOUND,
    grpc.StatusCode.PERMISSION_DENIED,
    grpc.StatusCode.FAILED_PRECONDITION,
)


Dial = Callable[[Address, Credentials | None], AbstractAsyncContextManager["ControlAsyncStub"]]
"""A function that opens a channel to a controller, and yields the gRPC stub for it."""


@asynccontextmanager
async def _dial_grpc(
    controller: Address, credentials: Credentials | None
) -> AsyncIterator["ControlAsyncStub"]:
    async with open_channel(controller.target, credentials) as channel:
        yield ControlStub(channel)


class ControlClient:
    """Keeps a stream open to the controller, and passes its messages to the router.

    When the stream breaks, the client opens another. The router follows its last plan meanwhile.
    """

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
        self._controller = controller
        self._hello = hello
        self._router = router
        self._tls = Renewing(tls) if tls else None
        self._last_fault = ""
        self._diagnosed_at = -math.inf
        self._announcements_changed = asyncio.Event()
        router.watch_announcements(self.note_change)

    def note_change(self) -> None:
        """Tell the client that the router's announcements may have changed."""
        self._announcements_changed.set()

    async def run(self) -> None:
        """Follow the controller until cancelled.

        Raises AgentError if the controller refuses this agent before it has sent any directive,
        since the agent is then probably misconfigured. A later refusal is logged and retried.
        """
        if self._tls is None:
            await self._stay_connected(None)
            return
        renewed = asyncio.Event()
        self._tls.watchers.append(renewed.set)
        tasks: list[asyncio.Task[object]] = [asyncio.create_task(self._tls.watch())]
        try:
            # Reconnect after each renewal, so that the controller sees the new certificate.
            while True:
                renewed.clear()
                calling = asyncio.create_task(self._stay_connected(self._tls.current))
                tasks[1:] = calling, asyncio.create_task(renewed.wait())
                await asyncio.wait(tasks[1:], return_when=asyncio.FIRST_COMPLETED)
                if calling.done():
                    calling.result()
                calling.cancel()
                await asyncio.wait([calling])
        finally:
            for task in tasks:
                task.cancel()

    async def _stay_connected(self, credentials: Credentials | None) -> None:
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
        """Log why the stream failed, unless the cause is the same as the last time."""
        cause = None
        if credentials and error.code() == grpc.StatusCode.UNAVAILABLE:
            if time.monotonic() < self._diagnosed_at + _DIAGNOSIS_GAP_S:
                return
            self._diagnosed_at = time.monotonic()
            cause = await why_refused(self._controller, credentials)
        if (fault := cause or error.code().name) != self._last_fault:
            self._last_fault = fault
            target = self._controller.target
            log.warning("no controller at %s, still trying: %s", target, cause or error.details())

    async def _converse(self, stub: "ControlAsyncStub") -> None:
        """Open one stream, and handle its messages until it ends."""
        hello = self._router.greeting()
        hello.MergeFrom(self._hello)
        conversation = Conversation(self._router, hello, self._announcements_changed)
        call = stub.Connect(conversation.outgoing())
        try:
            async for message in call:
                if self._last_fault and self._router.version:
                    log.warning("the controller at %s is back", self._controller.target)
                self._last_fault = ""
                await conversation.handle(message)
        finally:
            conversation.close()
            call.cancel()
