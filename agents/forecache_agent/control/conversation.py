"""The messages of one control stream, from the agent's Hello until the stream ends."""

import asyncio
from collections.abc import AsyncIterator, Coroutine

from forecache_agent.control.router import DirectedRouter
from forecache_proto import parts
from forecache_proto.pacing import paced_parts
from forecache_proto.v1 import control_pb2 as pb

_ANNOUNCE_GAP_S = 0.1  # the least time between two announcements


class Conversation:
    """Passes each of the controller's messages to the router, and queues the router's answers.

    A new agent sends nothing after its Hello until the controller has spoken. If it were writing
    while the controller refused it, gRPC would report INTERNAL in place of the controller's reason.
    """

    def __init__(
        self, router: DirectedRouter, hello: pb.Hello, announcements_changed: asyncio.Event
    ) -> None:
        self._router = router
        self._announcements_changed = announcements_changed
        self._outbox: asyncio.Queue[pb.AgentMessage | None] = asyncio.Queue()
        self._controller_has_spoken = asyncio.Event()
        self._joiner = parts.Joiner[pb.Directive]()
        self._tasks: set[asyncio.Task[None]] = set()
        self._missing = 0  # the pins that the last Filled reported as missing
        self._failed_purges: pb.Purges | None = None
        self._send(pb.AgentMessage(hello=hello))
        self._start(self._announce(hello.prefixes))
        self._filling = self._start(self._report_fills())

    async def outgoing(self) -> AsyncIterator[pb.AgentMessage]:
        """Yield the messages to send, with each large report split into parts."""
        while (message := await self._outbox.get()) is not None:
            if message.HasField("report"):
                for part in paced_parts(message.report, asyncio.get_running_loop().time):
                    yield pb.AgentMessage(report=part)
            else:
                yield message

    async def handle(self, message: pb.ControllerMessage) -> None:
        """Handle one message. Only a Lookup is answered in the background."""
        self._controller_has_spoken.set()
        if message.HasField("poll"):
            await self._on_poll(message.poll.slot)
        elif message.HasField("directive"):
            await self._on_directive_part(message.directive)
        elif message.HasField("purges"):
            await self._on_purges(message.purges)
        elif message.HasField("lookup"):
            self._start(self._on_lookup(message.lookup))

    def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        self._outbox.put_nowait(None)

    def _send(self, message: pb.AgentMessage) -> None:
        self._outbox.put_nowait(message)

    def _start(self, work: Coroutine[None, None, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def _on_poll(self, slot: int) -> None:
        self._send(pb.AgentMessage(report=await self._router.on_poll(slot)))
        # After a poll, the router tries again to fetch the pins that it lacks.
        if self._missing and self._filling.done():
            self._filling = self._start(self._report_fills())
        if self._failed_purges is not None:
            await self._on_purges(self._failed_purges)

    async def _on_directive_part(self, part: pb.Directive) -> None:
        """Take one part of a directive, and apply the directive if that was the last."""
        try:
            directive = self._joiner.add(part)
        except ValueError as error:
            self._send(self._router.nack(part.version, str(error)))
        else:
            if directive is None:
                return
            self._send(await self._router.on_directive(directive))
        self._filling.cancel()
        self._filling = self._start(self._report_fills())

    async def _on_purges(self, purges: pb.Purges) -> None:
        purged = await self._router.on_purges(purges)
        self._send(pb.AgentMessage(purged=purged))
        self._failed_purges = purges if purged.error else None

    async def _on_lookup(self, lookup: pb.Lookup) -> None:
        holdings = pb.Holdings(id=lookup.id, holdings=await self._router.on_lookup(lookup))
        self._send(pb.AgentMessage(holdings=holdings))

    async def _report_fills(self) -> None:
        """Send Filled when the fills for the directive in force have ended."""
        if version := self._router.version:
            self._missing = await self._router.after_fills()
            self._send(pb.AgentMessage(filled=pb.Filled(version=version, missing=self._missing)))

    async def _announce(self, prefixes: pb.Prefixes) -> None:
        """Send each of the router's announcements whenever it changes, until cancelled.

        `prefixes` is what the Hello carried, so the controller has it already. The controller takes
        every other kind of announcement to be empty at first.
        """
        if not self._router.version:
            await self._controller_has_spoken.wait()
        sent = {"prefixes": prefixes.SerializeToString()}
        self._announcements_changed.set()
        while await self._announcements_changed.wait():
            self._announcements_changed.clear()
            for message in self._router.announcements():
                kind = message.WhichOneof("kind") or ""
                content = getattr(message, kind).SerializeToString()
                if content != sent.get(kind, b""):
                    sent[kind] = content
                    self._send(message)
                    await asyncio.sleep(_ANNOUNCE_GAP_S)
