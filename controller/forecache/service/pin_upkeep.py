"""Following manual pins once they are given: their fills and their expiry.

A new pin goes to only one router at first, so that its origin is asked once. When that router has
the object, the pin is marked as *seeded*, and its other routers are told to fetch it from there.
"""

import asyncio
import contextlib
import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

from forecache.control.manual_pins import LARGEST_SIZE_BYTES, Room, next_expiry
from forecache.service.amendments import Amendments
from forecache.service.command_book import CommandBook
from forecache.service.fleet import Fleet
from forecache.service.session import Session
from forecache_proto.v1 import control_pb2 as pb

log = logging.getLogger("forecache.commands")

_FIRST_CHECK_S = 0.05
_LONGEST_CHECK_GAP_S = 1.0


async def holdings(
    fleet: Fleet, copies: Iterable[tuple[str, str]]
) -> dict[str, Mapping[str, pb.Holding]]:
    """Return, by router and name, what is known of some copies. Each is a router and a name."""
    names_at = defaultdict(list)
    for router, name in copies:
        names_at[router].append(name)
    sessions = [fleet.sessions[router] for router in names_at if router in fleet.sessions]
    answers = await asyncio.gather(*(_holdings_at(each, names_at[each.node]) for each in sessions))
    return defaultdict(dict, zip((each.node for each in sessions), answers, strict=True))


async def _holdings_at(session: Session, names: list[str]) -> Mapping[str, pb.Holding]:
    """Ask one agent. An older agent cannot be asked, but reports when all its fills are done."""
    if session.lookups.is_supported:
        return await session.lookups.ask(names)
    if not (session.connected and session.filled) or session.missing_pins:
        return {}
    pinned = pb.Holding(held=True, whole=True, pinned=True)
    return {name: pinned for name in names if name in session.sync.running.pins}


class PinUpkeep:
    """Checks on the manual pins: often just after a command, and then once a second.

    `publish` rolls out whatever has changed.
    """

    def __init__(
        self,
        fleet: Fleet,
        book: CommandBook,
        amendments: Amendments,
        publish: Callable[[], object],
    ) -> None:
        self._fleet = fleet
        self._book = book
        self._amendments = amendments
        self._publish = publish
        self._is_new = asyncio.Event()

    def check_soon(self) -> None:
        """Note that there are new pins, whose first fills may end at any moment."""
        self._is_new.set()

    async def run(self) -> None:
        """Keep checking, until cancelled."""
        gap_s = _LONGEST_CHECK_GAP_S
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(gap_s if self._book.current.pins else None):
                    await self._is_new.wait()
            gap_s = min(1.5 * gap_s, _LONGEST_CHECK_GAP_S)
            if self._is_new.is_set():
                self._is_new.clear()
                gap_s = _FIRST_CHECK_S
            self._expire()
            await self._mark_seeded()
            self._publish()  # This also follows routers that have gone or come back.

    def _expire(self) -> None:
        commands = self._book.current
        now = self._book.now()
        if next_expiry(commands.pins) <= now:
            kept = {
                n: p for n, p in commands.pins.items() if not p.expires_at or p.expires_at > now
            }
            log.info("%d of the manual pins have expired", len(commands.pins) - len(kept))
            self._book.note(replace(commands, pins=kept))
            self._fleet.changed.set()

    async def _mark_seeded(self) -> None:
        """Find the pins that their first router has fetched, and record their true sizes."""
        asked = {name: pin for name, pin in self._book.current.pins.items() if not pin.is_seeded}
        if not asked:
            return
        manual = self._amendments.manual_pins()
        firsts = [(router, name) for name in asked for router in manual.copies[name].pinned_at]
        found = await holdings(self._fleet, firsts)
        pins = dict(self._book.current.pins)
        empty = Room(manual.caches)
        seeded = {}
        for router, name in firsts:
            holding = found[router].get(name)
            if holding and holding.pinned and pins.get(name) is asked[name]:
                is_sane = 0 < holding.size_bytes <= LARGEST_SIZE_BYTES
                fits = empty.fits(router, holding.size_bytes)
                size_bytes = holding.size_bytes if is_sane and fits else pins[name].size_bytes
                seeded[name] = replace(pins[name], size_bytes=size_bytes, is_seeded=True)
        if seeded:
            self._book.note(replace(self._book.current, pins=pins | seeded))
