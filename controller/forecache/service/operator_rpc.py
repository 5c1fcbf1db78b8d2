"""The gRPC service for operators and their scripts."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import TypeVar

import grpc
from google.protobuf.message import Message

from forecache.errors import InputError, RunError, listed, quoted
from forecache.service import callers
from forecache.service.callers import Context
from forecache.service.commands import drain, overview, pins, purge, strategy, where
from forecache.service.controller import Controller
from forecache.service.summaries import EndedSlot
from forecache_proto.v1 import control_pb2 as pb
from forecache_proto.v1 import control_pb2_grpc as rpc

log = logging.getLogger("forecache.commands")

Request = TypeVar("Request", bound=Message)
Reply = TypeVar("Reply")

_MOST_UNREAD_SLOTS = 1000
_MOST_LOGGED_NAMES = 20


class OperatorService(rpc.OperatorServicer):
    """Checks who is calling, logs each command, and carries it out.

    control.proto describes each call, and `forecache.service.commands` has their work.
    """

    def __init__(self, controller: Controller, secure: bool) -> None:
        self._controller = controller
        self._secure = secure
        self._placing = asyncio.Lock()  # Two pins must not both count on the same room.
        self._switching = asyncio.Lock()

    async def _authorise(self, context: Context, call: str) -> None:
        """Abort the call if the controller uses TLS and the caller is not the operator."""
        cause = ""
        if self._secure and not callers.is_operator(context):
            cause = "this takes the operator's certificate"
        elif callers.is_revoked(self._controller.tls, context):
            cause = callers.REVOKED
        if cause:
            log.warning("denied %s to %s: %s", call, callers.describe(context), cause)
            await context.abort(grpc.StatusCode.PERMISSION_DENIED, cause)

    async def _carry_out(
        self,
        name: str,
        command: Callable[[Controller, Request], Awaitable[Reply]],
        request: Request,
        context: Context,
        lock: asyncio.Lock | None = None,
        is_logged: bool = True,
    ) -> Reply:
        """Run a command for the operator, and turn a refusal or a failure into a gRPC status."""
        await self._authorise(context, name)
        if is_logged:
            log.info("%s %s from %s", name, _arguments(request), callers.describe(context))

        async def run() -> Reply | InputError | RunError:
            try:
                async with lock or asyncio.Lock():
                    return await command(self._controller, request)
            except (InputError, RunError) as error:
                log.warning("refused %s %s: %s", name, _arguments(request), error)
                return error

        # Shielded, so that a caller who hangs up cannot leave a command saved but not carried out.
        outcome = await asyncio.shield(run())
        if isinstance(outcome, InputError):
            await context.abort(grpc.StatusCode.INVALID_ARGUMENT, str(outcome))
        if isinstance(outcome, RunError):
            await context.abort(grpc.StatusCode.ABORTED, str(outcome))
        assert not isinstance(outcome, InputError | RunError)
        return outcome

    async def GetStatus(self, request: pb.GetStatusRequest, context: Context) -> pb.Status:
        """Return the status of the controller, and of every agent, router and switch."""
        await self._authorise(context, "status")
        return overview.status(self._controller)

    async def Where(self, request: pb.WhereRequest, context: Context) -> pb.Location:
        """Return which caches hold an object, and why."""
        return await self._carry_out("where", where.where, request, context)

    async def PinObjects(self, request: pb.PinRequest, context: Context) -> pb.PinList:
        """Pin objects by hand."""
        return await self._carry_out("pin", pins.pin, request, context, self._placing)

    async def UnpinObjects(self, request: pb.UnpinRequest, context: Context) -> pb.PinList:
        """End manual pins."""
        return await self._carry_out("unpin", pins.unpin, request, context, self._placing)

    async def ListPins(self, request: pb.ListPinsRequest, context: Context) -> pb.PinList:
        """Return manual pins and their fills. Clients poll this call, so it is not logged."""
        return await self._carry_out("pins", pins.list_pins, request, context, is_logged=False)

    async def PurgeObjects(self, request: pb.PurgeRequest, context: Context) -> pb.PurgeResult:
        """Remove every copy of an object, or of the objects under a prefix."""
        return await self._carry_out("purge", purge.purge, request, context)

    async def Drain(self, request: pb.DrainRequest, context: Context) -> pb.Status:
        """Start to move a router's pins and routes away."""
        return await self._carry_out("drain", drain.drain, request, context)

    async def Undrain(self, request: pb.DrainRequest, context: Context) -> pb.Status:
        """Put a drained router back into service."""
        return await self._carry_out("undrain", drain.undrain, request, context)

    async def SetStrategy(self, request: pb.SetStrategyRequest, context: Context) -> pb.Status:
        """Switch to another strategy or objective."""
        command = strategy.set_strategy
        return await self._carry_out("strategy", command, request, context, self._switching)

    async def CloseSlot(self, request: pb.CloseSlotRequest, context: Context) -> pb.SlotSummary:
        """End the slot now, and return its figures once the next plan has been rolled out."""
        await self._authorise(context, "closing a slot")
        # Shielded, so that a caller who hangs up cannot leave a slot half closed.
        summary = await asyncio.shield(self._controller.close_slot())
        await self._controller.rolled_out()
        return summary

    async def WatchSlots(
        self, request: pb.WatchSlotsRequest, context: Context
    ) -> AsyncIterator[pb.SlotSummary]:
        """Yield the figures of each slot as it ends, unless the caller falls too far behind."""
        await self._authorise(context, "watching slots")
        unread = asyncio.Queue[pb.SlotSummary](_MOST_UNREAD_SLOTS)

        def listen(ended: EndedSlot) -> None:
            if not unread.full():
                unread.put_nowait(ended.summary)

        self._controller.slot_listeners.append(listen)
        try:
            await context.send_initial_metadata(())  # The caller then knows that it misses no slot.
            while not unread.full():
                summary = await unread.get()
                await self._authorise(context, "watching slots")
                yield summary
            cause = f"the caller has fallen {_MOST_UNREAD_SLOTS:,} slots behind"
            await context.abort(grpc.StatusCode.RESOURCE_EXHAUSTED, cause)
        finally:
            self._controller.slot_listeners.remove(listen)


def _arguments(request: Message) -> str:
    """Return the fields of a request on one line. Text is quoted, so it cannot forge a line."""
    words = []
    for field, value in request.ListFields():
        if isinstance(value, str):
            value = repr(value[:2000])
        elif field.is_repeated:
            value = f"[{listed([quoted(each) for each in value], _MOST_LOGGED_NAMES)}]"
        words.append(f"{field.name}={value}")
    return " ".join(words)
