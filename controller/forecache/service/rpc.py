"""The gRPC service that agents connect to."""

import asyncio
import logging
from collections.abc import AsyncIterator
from functools import partial

import grpc

from forecache.control import codec
from forecache.control.fetches import Counts
from forecache.errors import InputError, quoted, unknown
from forecache.security.identities import identity
from forecache.service import callers
from forecache.service.callers import Context
from forecache.service.controller import Controller
from forecache.service.operator_rpc import OperatorService as OperatorService
from forecache.service.session import Outbox, Session
from forecache_proto.addresses import Address
from forecache_proto.pacing import paced_parts
from forecache_proto.parts import Joiner
from forecache_proto.v1 import control_pb2 as pb
from forecache_proto.v1 import control_pb2_grpc as rpc
from forecache_proto.validity import Validity

log = logging.getLogger("forecache.controller")

_HELLO_TIMEOUT_S = 30
_MOST_LOGGED_REFUSALS = 1000
_MOST_ROWS_ON_THE_LOOP = 5000  # A larger report is decoded in a thread.


class ControlService(rpc.ControlServicer):
    """Admits agents, and carries the messages between each stream and its node's session."""

    def __init__(self, controller: Controller, secure: bool) -> None:
        self._controller = controller
        self._fleet = controller.fleet
        self._secure = secure
        self._logged_refusals: dict[str, None] = {}

    async def Connect(
        self, request_iterator: AsyncIterator[pb.AgentMessage], context: Context
    ) -> AsyncIterator[pb.ControllerMessage]:
        """Serve one agent's stream: admit the agent, and send its messages until the end."""
        hello = await self._greet(request_iterator, context)
        session, outbox = self._fleet.admit(hello)
        for certificate in callers.certificates(context):
            session.certificate = certificate
            session.validity = Validity.of(certificate)
        reading = asyncio.create_task(self._read(session, outbox, request_iterator))
        try:
            while (message := await outbox.get()) is not None:
                if not message.HasField("directive"):
                    yield message
                    continue
                for part in paced_parts(message.directive, self._controller.clock):
                    yield pb.ControllerMessage(directive=part)
                    if session.outbox is not outbox:
                        break
                    if part.more:
                        session.note_progress()
            if reading.done() and (fault := reading.result()):
                await context.abort(grpc.StatusCode.INVALID_ARGUMENT, fault)
            await context.abort(grpc.StatusCode.ABORTED, "the stream ended, or another replaced it")
        finally:
            reading.cancel()
            self._fleet.dismiss(session, outbox)

    async def _greet(self, messages: AsyncIterator[pb.AgentMessage], context: Context) -> pb.Hello:
        """Return the agent's Hello, or abort the stream if the agent is to be refused."""
        try:
            first = await asyncio.wait_for(anext(messages, None), _HELLO_TIMEOUT_S)
        except TimeoutError:
            first = None
        if first is None or not first.HasField("hello"):
            await context.abort(grpc.StatusCode.INVALID_ARGUMENT, "the first message is no Hello")
        assert first
        if refusal := await self._reason_to_refuse(first.hello, context):
            self._controller.events["refused_agents"] += 1
            self._log_once(f"refused the agent of {quoted(first.hello.node)}: {refusal[1]}")
            await context.abort(*refusal)
        return first.hello

    async def _reason_to_refuse(
        self, hello: pb.Hello, context: Context
    ) -> tuple[grpc.StatusCode, str] | None:
        """Return the status and the reason with which to refuse an agent, or None to admit it."""
        if self._secure and identity(hello.node) not in callers.proven_identities(context):
            cause = f"the certificate is not that of {quoted(hello.node)}"
            return grpc.StatusCode.PERMISSION_DENIED, cause
        if callers.is_revoked(self._controller.tls, context):
            return grpc.StatusCode.PERMISSION_DENIED, callers.REVOKED
        try:
            Address.parse(hello.link_address)
            codec.advertised(hello.prefixes)
        except ValueError as error:
            return grpc.StatusCode.INVALID_ARGUMENT, str(error)
        if hello.node in self._fleet.sessions:
            abilities = codec.abilities(hello.abilities) if hello.HasField("abilities") else None
            try:
                await asyncio.shield(self._controller.adapt_to(abilities))
            except InputError as error:
                return grpc.StatusCode.FAILED_PRECONDITION, str(error)
        if hello.node not in self._fleet.sessions:  # A reload may have removed it meanwhile.
            return grpc.StatusCode.NOT_FOUND, unknown("node", hello.node, self._fleet.sessions)
        if (session := self._fleet.sessions[hello.node]).is_twin(hello):
            # If two agents kept replacing each other, their neighbours would be rewired for ever.
            session.has_twin = True
            cause = f"a newer agent, at {quoted(session.address or '')}, has the same name"
            return grpc.StatusCode.ALREADY_EXISTS, cause
        return None

    def _log_once(self, refusal: str) -> None:
        """Log a refusal only the first time, since a refused agent retries twice a second."""
        if refusal not in self._logged_refusals:
            log.warning("%s", refusal)
            self._logged_refusals[refusal] = None
            if len(self._logged_refusals) > _MOST_LOGGED_REFUSALS:
                del self._logged_refusals[next(iter(self._logged_refusals))]

    async def _read(
        self, session: Session, outbox: Outbox, messages: AsyncIterator[pb.AgentMessage]
    ) -> str | None:
        """Pass whole messages to the session. Return the protocol error, if one ends the stream."""
        joiner = Joiner[pb.Report]()
        try:
            async for message in messages:
                counts = None
                if message.HasField("report"):
                    if (report := joiner.add(message.report)) is None:
                        session.note_progress()
                        continue
                    message = pb.AgentMessage(report=report)
                    counts = await self._decode(session, report)
                if session.outbox is outbox:
                    self._fleet.receive(session, message, counts)
        except ValueError as error:
            session.events["protocol_errors"] += 1
            log.warning("%r broke the protocol: %s", session.node, error)
            return str(error)
        finally:
            outbox.put_nowait(None)
        return None

    async def _decode(self, session: Session, report: pb.Report) -> Counts:
        decode = partial(codec.counts, session.node, report, session.revision)
        if len(report.names) + len(report.held) <= _MOST_ROWS_ON_THE_LOOP:
            return decode()
        return await self._controller.executor(decode)
