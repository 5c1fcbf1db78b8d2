"""The gRPC services."""

import asyncio
import logging
from collections.abc import AsyncIterator
from typing import Any

import grpc

from forecache.control import codec
from forecache.errors import InputError, quoted, unknown
from forecache.security.identities import OPERATOR, identities, identity
from forecache.service.controller import Controller
from forecache.service.session import Outbox, Session
from forecache.service.summaries import EndedSlot
from forecache_proto.addresses import Address
from forecache_proto.v1 import control_pb2 as pb
from forecache_proto.v1 import control_pb2_grpc as rpc
from forecache_proto.validity import Validity

log = logging.getLogger("forecache.controller")

Context = grpc.aio.ServicerContext[Any, Any]
_HELLO_TIMEOUT_S = 30
_MOST_UNREAD_SLOTS = 1000


def _certificates(context: Context) -> list[bytes]:
    return list(context.auth_context().get("x509_pem_cert", ()))


def _identities(context: Context) -> set[str]:
    return {name for certificate in _certificates(context) for name in identities(certificate)}


class ControlService(rpc.ControlServicer):
    def __init__(self, controller: Controller, secure: bool) -> None:
        self._controller = controller
        self._fleet, self._events, self._secure = controller.fleet, controller.events, secure

    async def Connect(
        self, request_iterator: AsyncIterator[pb.AgentMessage], context: Context
    ) -> AsyncIterator[pb.ControllerMessage]:
        hello = await self._greet(request_iterator, context)
        session, outbox = self._fleet.admit(hello)
        for certificate in _certificates(context):
            session.validity = Validity.of(certificate)
        reading = asyncio.create_task(self._read(session, outbox, request_iterator))
        try:
            while (message := await outbox.get()) is not None:
                yield message
            if reading.done() and (fault := reading.result()):
                await context.abort(grpc.StatusCode.INVALID_ARGUMENT, fault)
            await context.abort(grpc.StatusCode.ABORTED, "the stream ended, or another replaced it")
        finally:
            reading.cancel()
            self._fleet.dismiss(session, outbox)

    async def _greet(self, messages: AsyncIterator[pb.AgentMessage], context: Context) -> pb.Hello:
        try:
            first = await asyncio.wait_for(anext(messages, None), _HELLO_TIMEOUT_S)
        except TimeoutError:
            first = None
        if first is None or not first.HasField("hello"):
            await context.abort(grpc.StatusCode.INVALID_ARGUMENT, "the first message is no Hello")
        assert first
        if self._secure and identity(first.hello.node) not in _identities(context):
            self._events["refused_agents"] += 1
            cause = f"the certificate is not that of {quoted(first.hello.node)}"
            await context.abort(grpc.StatusCode.PERMISSION_DENIED, cause)
        if first.hello.node not in self._fleet.sessions:
            self._events["refused_agents"] += 1
            cause = unknown("node", first.hello.node, self._fleet.sessions)
            await context.abort(grpc.StatusCode.NOT_FOUND, cause)
        try:
            Address.parse(first.hello.link_address)
            codec.advertised(first.hello.prefixes)
        except ValueError as error:
            await context.abort(grpc.StatusCode.INVALID_ARGUMENT, str(error))
        is_other_kind = first.hello.HasField("abilities")
        abilities = codec.abilities(first.hello.abilities) if is_other_kind else None
        try:
            await asyncio.shield(self._controller.adapt_to(abilities))
        except InputError as error:
            self._events["refused_agents"] += 1
            await context.abort(grpc.StatusCode.FAILED_PRECONDITION, str(error))
        return first.hello

    async def _read(
        self, session: Session, outbox: Outbox, messages: AsyncIterator[pb.AgentMessage]
    ) -> str | None:
        """Hand messages to the session. Returns the fault, if one ends the stream."""
        try:
            async for message in messages:
                if session.outbox is outbox:
                    self._fleet.receive(session, message)
        except ValueError as error:
            session.events["protocol_errors"] += 1
            log.warning("%r broke the protocol: %s", session.node, error)
            return str(error)
        finally:
            outbox.put_nowait(None)
        return None


class OperatorService(rpc.OperatorServicer):
    def __init__(self, controller: Controller, secure: bool) -> None:
        self._controller, self._secure = controller, secure

    async def _authorise(self, context: Context) -> None:
        if self._secure and OPERATOR not in _identities(context):
            await context.abort(
                grpc.StatusCode.PERMISSION_DENIED, "this takes the operator's certificate"
            )

    async def GetStatus(self, request: pb.GetStatusRequest, context: Context) -> pb.Status:
        await self._authorise(context)
        fleet = self._controller.fleet
        agents = [
            pb.AgentStatus(
                node=session.node,
                connected=session.connected,
                in_sync=session.connected and fleet.wired and session.sync.settled,
                plan_version=session.plan_version,
            )
            for session in fleet.sessions.values()
        ]
        switches = [
            pb.SwitchStatus(
                node=b.node, connected=bool(b.switch), in_sync=fleet.wired and b.in_sync
            )
            for b in (fleet.switches.bridges.values() if fleet.switches else ())
        ]
        slot, plan_version = self._controller.slot, self._controller.plan_version
        return pb.Status(slot=slot, plan_version=plan_version, agents=agents, switches=switches)

    async def CloseSlot(self, request: pb.CloseSlotRequest, context: Context) -> pb.SlotSummary:
        await self._authorise(context)
        # Shielded, so that a caller who hangs up cannot leave a slot half closed.
        summary = await asyncio.shield(self._controller.close_slot())
        await self._controller.rolled_out()
        return summary

    async def WatchSlots(
        self, request: pb.WatchSlotsRequest, context: Context
    ) -> AsyncIterator[pb.SlotSummary]:
        await self._authorise(context)
        unread = asyncio.Queue[pb.SlotSummary](_MOST_UNREAD_SLOTS)

        def listen(ended: EndedSlot) -> None:
            if not unread.full():
                unread.put_nowait(ended.summary)

        self._controller.slot_listeners.append(listen)
        try:
            await context.send_initial_metadata(())  # The caller then knows that it misses no slot.
            while not unread.full():
                yield await unread.get()
            cause = f"the caller has fallen {_MOST_UNREAD_SLOTS:,} slots behind"
            await context.abort(grpc.StatusCode.RESOURCE_EXHAUSTED, cause)
        finally:
            self._controller.slot_listeners.remove(listen)
