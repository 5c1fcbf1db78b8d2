"""Asking an agent which objects its cache holds now."""

import asyncio
from collections.abc import Callable, Sequence
from itertools import count

from forecache_proto import names
from forecache_proto.limits import MAX_LOOKUP_NAMES
from forecache_proto.v1 import control_pb2 as pb

TIMEOUT_S = 3.0
"""How long an agent has to say what it holds."""


class Lookups:
    """Sends Lookup messages to one agent, and matches its answers to them.

    `send` queues a message for the agent, and returns False if the agent is not connected.
    """

    def __init__(self, send: Callable[[pb.ControllerMessage], bool]) -> None:
        self._send = send
        self.is_supported = False
        self._ids = count(1)
        self._waiting: dict[int, asyncio.Future[Sequence[pb.Holding]]] = {}

    async def ask(
        self, uris: Sequence[str], measure: bool = False, timeout_s: float = TIMEOUT_S
    ) -> dict[str, pb.Holding]:
        """Return what the cache has of each object. An object with no answer is left out."""
        found: dict[str, pb.Holding] = {}
        for start in range(0, len(uris) if self.is_supported else 0, MAX_LOOKUP_NAMES):
            batch = uris[start : start + MAX_LOOKUP_NAMES]
            holdings = await self._ask_once(batch, measure, timeout_s)
            if len(holdings) != len(batch):
                break
            found.update(zip(batch, holdings, strict=True))
        return found

    async def _ask_once(
        self, uris: Sequence[str], measure: bool, timeout_s: float
    ) -> Sequence[pb.Holding]:
        lookup = pb.Lookup(id=next(self._ids), names=map(names.from_uri, uris), measure=measure)
        answer = self._waiting[lookup.id] = asyncio.get_running_loop().create_future()
        try:
            async with asyncio.timeout(timeout_s):
                return await answer if self._send(pb.ControllerMessage(lookup=lookup)) else ()
        except TimeoutError:
            return ()
        finally:
            del self._waiting[lookup.id]

    def answered(self, holdings: pb.Holdings) -> None:
        """Hand an agent's answer to whoever is waiting for it."""
        if (answer := self._waiting.get(holdings.id)) and not answer.done():
            answer.set_result(holdings.holdings)

    def abandon(self) -> None:
        """Stop waiting for answers, because the agent's stream has ended."""
        for lookup_id in self._waiting:
            self.answered(pb.Holdings(id=lookup_id))
