"""Delivering purges to the agents, and collecting their confirmations.

`forecache.control.purges` explains the log of numbered purges, and its floor.
"""

import asyncio
import contextlib
import logging
from collections.abc import Callable
from dataclasses import replace

from forecache.control import origin_moves
from forecache.control.commands import Commands
from forecache.control.purges import Purge, next_number
from forecache.service.command_book import CommandBook
from forecache.service.fleet import Fleet
from forecache.service.session import Session
from forecache_proto.v1 import control_pb2 as pb

log = logging.getLogger("forecache.commands")

_BATCH_ANSWERS_S = 0.01
_RECONNECT_S = 3
"""How long running agents may take to find a controller that has restarted."""
_QUIET_S = 1.0
"""Each confirmation is news for every other agent. That news is held back for this long after a
purge, or until all have confirmed, so that it does not slow the purge down."""


class Purging:
    """Keeps every agent up to date with the purge log, independently of slots and plans."""

    def __init__(self, fleet: Fleet, book: CommandBook) -> None:
        self._fleet = fleet
        self._book = book
        self._giving = asyncio.Lock()  # held from numbering a purge until it is in the log
        self._due = asyncio.Event()
        self._delivered = asyncio.Event()
        self._quiet: asyncio.TimerHandle | None = None  # It runs while news is held back.
        self._disbelieved: dict[str, int] = {}  # the purge numbers that are ahead of the log's
        fleet.watchers.append(self._due.set)
        fleet.on_ready = self._on_ready
        self._may_have_lost_purges = not book.is_durable or bool(book.loss)
        self._first_number = next_number(book.current.purges, (), book.now())
        self._heeded: set[str] = set()  # the nodes that have had their say on lost purges
        self._is_listening = self._may_have_lost_purges  # whether some may yet have their say

    async def give(
        self, name: str, is_prefix: bool, also: Callable[[Commands, Purge], Commands]
    ) -> Purge:
        """Save a new purge together with the change that `also` makes, and start to deliver it."""
        async with self._giving:
            purge = self._numbered(name, is_prefix)
            await self._book.change(lambda commands: also(self._with(commands, purge), purge))
        self._quiet = self._quiet or asyncio.get_running_loop().call_later(
            _QUIET_S, self._end_quiet
        )
        self._deliver()
        return purge

    def _stop_listening(self) -> None:
        self._is_listening = False
        self._due.set()

    def _end_quiet(self) -> None:
        self._quiet = None
        self._due.set()

    def _numbered(self, name: str, is_prefix: bool) -> Purge:
        stated = (session.purges.number for session in self._fleet.sessions.values())
        return Purge(
            next_number(self._book.current.purges, stated, self._book.now()), name, is_prefix
        )

    def _with(self, commands: Commands, purge: Purge) -> Commands:
        return replace(commands, purges=commands.purges.with_purge(purge, self._fleet.expected))

    async def confirmed(self, purge: Purge, timeout_s: float) -> None:
        """Wait until every node that can purge has confirmed a purge, or until the timeout."""

        def is_awaited(node: str, number: int) -> bool:
            session = self._fleet.sessions.get(node)
            return bool(session and number < purge.number and not cannot_purge(session))

        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while any(is_awaited(*each) for each in self._book.current.purges.behind.items()):
                    self._delivered.clear()
                    await self._delivered.wait()

    def overdue(self) -> list[str]:
        """Return the routers that lack a purge, and are not merely about to confirm it."""
        routers = self._fleet.routers
        behind = (routers[node] for node in self._book.current.purges.behind if node in routers)
        return [s.node for s in behind if not s.connected or cannot_purge(s) or s.purges.error]

    def why_pending(self, session: Session) -> str:
        """Return the reason why a router has not confirmed a purge."""
        if cannot_purge(session):
            return "its agent is of an earlier release and cannot purge, until it is upgraded"
        if not session.connected:
            return "its agent is not connected, and will purge when it returns"
        if session.node in self._disbelieved:
            return "its agent has seen purges that this controller has lost, so purge again"
        if self._awaits_wiring(session):
            return "its agent has not yet taken an origin's new url, and will purge after that"
        return session.purges.error[:300] or "its agent has not answered yet"

    async def keep_delivering(self) -> None:
        """Follow the agents' answers, their comings and goings, and reloads, until cancelled."""
        asyncio.get_running_loop().call_later(_RECONNECT_S, self._stop_listening)
        while await self._due.wait():
            await asyncio.sleep(_BATCH_ANSWERS_S)
            async with self._giving:
                self._due.clear()
                self._purge_moved_origins()
            self._deliver()

    def _purge_moved_origins(self) -> None:
        """Purge each prefix whose origin has another URL than it had."""
        if not self._fleet.reaches_origins:
            return
        old = self._book.current.origin_urls
        new = origin_moves.origin_urls(self._fleet.network)
        if new.items() <= old.items() and origin_moves.remembered_urls(old, new) == old:
            return
        # The URLs are saved along with the purges. After a crash, the change is noticed again.
        for prefix in origin_moves.moved_prefixes(old, new):
            log.info("the origin of %r has a new url, so its prefix is purged", prefix)
            purge = self._numbered(origin_moves.uri_of(prefix), is_prefix=True)
            commands = self._with(self._book.current, purge)
            purges = replace(commands.purges, origin_move=purge.number)
            self._book.note(replace(commands, purges=purges))
        urls = origin_moves.remembered_urls(old, new)
        self._book.note(replace(self._book.current, origin_urls=urls))

    def _deliver(self) -> None:
        """Record the confirmations that have come, and send each agent what it has yet to hear."""
        sessions = self._fleet.sessions
        commands = self._book.current
        numbers = self._stated_numbers()
        reachable = {n for n, each in sessions.items() if each.connected and each.purges.can_purge}
        purges = commands.purges.with_confirmations(numbers, self._fleet.routers, reachable)
        if purges is not commands.purges:
            self._book.note(replace(commands, purges=purges))
        for session in sessions.values():
            self._tell(session, only_purges=bool(self._quiet and purges.behind))
        self._delivered.set()

    def _on_ready(self, session: Session) -> None:
        self._recover_lost_purge(session)
        self._tell(session, only_purges=True)

    def _tell(self, session: Session, only_purges: bool = False) -> None:
        if self._is_listening and self._fleet.awaits_agents and self._book.current.purges.purges:
            return  # A new purge would raise this agent's number, and hide a purge that it missed.
        is_ready = session.connected and not self._awaits_wiring(session)
        if is_ready and (
            news := session.purges.next_message(self._book.current.purges, only_purges)
        ):
            session.send(pb.ControllerMessage(purges=news))

    def _recover_lost_purge(self, session: Session) -> None:
        """After the purge log was lost, make any router that missed a purge empty its cache.

        Each agent states the number of the last purge that it carried out. The highest of those
        becomes the log's floor, and an agent whose number is below the floor drops all that it has.
        That gives an agent power over the others' caches. So each is heeded only when it first
        connects, and only about purges from before this controller started.
        """
        if not self._may_have_lost_purges or session.node in self._heeded:
            return
        self._heeded.add(session.node)
        commands = self._book.current
        if commands.purges.floor < session.purges.number < self._first_number:
            log.warning(
                "%r knows of a purge that this controller does not, so any router that missed that "
                "purge will empty its cache",
                session.node,
            )
            stated = {node: each.purges.number for node, each in self._fleet.expected.items()}
            purges = commands.purges.with_lost_purge(session.purges.number, stated)
            self._book.note(replace(commands, purges=purges))

    def _stated_numbers(self) -> dict[str, int]:
        """Return the number up to which each connected agent has confirmed the log's purges.

        Purges are numbered by the time. If the log was lost and the clock was then set back, an
        agent's number may be above the whole log. Such an agent has skipped those purges, and so
        counts as having confirmed none.
        """
        newest = self._book.current.purges.newest
        stated = {n: s.purges.number for n, s in self._fleet.sessions.items() if s.connected}
        self._disbelieved = {node: number for node, number in stated.items() if number > newest}
        return stated | dict.fromkeys(self._disbelieved, 0)

    def _awaits_wiring(self, session: Session) -> bool:
        """Whether a purge has to wait, because the router would refill from an origin's old URL."""
        if session.purges.number >= self._book.current.purges.origin_move:
            return False
        urls = origin_moves.origin_urls(self._fleet.network)
        return self._fleet.reaches_origins and session.sync.running.wiring.urls != urls


def cannot_purge(session: Session) -> bool:
    """Whether a node's agent is known to be of a release that has no purges."""
    return session.connected and not session.purges.can_purge
