"""Keeping the newest plan amended for the commands in force and the routers that are there."""

from collections.abc import Mapping
from dataclasses import replace

from forecache.control import amending
from forecache.control.amending import ManualPins, States
from forecache.control.manual_pins import Copies, assign
from forecache.control.object_names import Naming
from forecache.control.purges import Coverage
from forecache.control.rewiring import usable_cache
from forecache.model import Capacity, Network
from forecache.service.command_book import CommandBook
from forecache.service.fleet import Fleet
from forecache.service.planning import Overrides, Planning


class Amendments:
    """Gathers the inputs of `forecache.control.amending` from a running controller.

    `states` returns the very same object for as long as those inputs stay the same, which tells the
    controller that there is nothing to roll out.
    """

    def __init__(
        self, fleet: Fleet, book: CommandBook, planning: Planning, planned: States
    ) -> None:
        self._fleet = fleet
        self._book = book
        self._planning = planning
        self.planned = planned
        """The strategy's newest plan, before it is amended."""
        self._assigned_from: tuple[object, ...] = ()
        self._copies: Mapping[str, Copies] = {}
        self._inputs: tuple[object, ...] = ()
        self._stripped = planned, 0, planned  # a plan, the last purge applied, and the result
        self._amended = planned
        self._amended_from: States | None = None

    @property
    def naming(self) -> Naming:
        """How this network's operators write names. Until an agent calls, the origins decide."""
        fleet = self._fleet
        is_known = fleet.abilities or any(session.address for session in fleet.sessions.values())
        has_urls = all(node.url for node in fleet.network.nodes if node.prefix)
        return Naming(fleet.network, fleet.reaches_origins if is_known else has_urls)

    @property
    def network(self) -> Network:
        """The working network, or the whole one while it is too early to tell what works."""
        fleet = self._fleet
        is_current = not fleet.awaits_agents and fleet.live.names == fleet.network.names
        return fleet.live if is_current else fleet.network

    @property
    def coverage(self) -> Coverage:
        """The purged objects that the strategy must still be made to forget."""
        return Coverage(self._book.current.to_forget, self._fleet.reaches_origins)

    def caches(self) -> dict[str, Capacity]:
        """Return each router's cache, as its agent last gave it or else as the network has it."""
        network = self._fleet.network
        caches = {}
        for node in (network.nodes[cache] for cache in network.caches):
            session = self._fleet.sessions[node.name]
            caches[node.name] = usable_cache(
                node.cache, session.cache if session.address else node.cache
            )
        return {router: cache for router, cache in caches.items() if cache.amount}

    def away(self) -> frozenset[str]:
        """Return the nodes whose agent is disconnected or whose router is down.

        Just after a start, agents have had no time to connect, so the result is empty.
        """
        sessions = () if self._fleet.awaits_agents else self._fleet.sessions.values()
        return frozenset(each.node for each in sessions if not each.connected or each.health.down)

    def manual_pins(self) -> ManualPins:
        """Return the manual pins as routers should hold them now."""
        commands = self._book.current
        if not commands.pins:
            return ManualPins({}, {}, {})
        caches = self.caches()
        away = self.away()
        inputs = commands.pins, self._fleet.network, caches, commands.drained, away
        if inputs != self._assigned_from:
            self._assigned_from = inputs
            self._copies = assign(*inputs)
        copies = self._copies
        described = self._planning.loop.fetches.described
        purged = self.coverage
        fetches = {
            name: fetch
            for name in copies
            if (fetch := described(name)) and name + fetch.version not in purged
        }
        return ManualPins(copies, fetches, caches, away)

    def states(self) -> States:
        """Return the state that each node should run."""
        manual = self.manual_pins()
        drained = self._book.current.drained
        network = self.network
        unpurged = self._without_purged()
        inputs = manual, drained, network.links if manual.copies else ()
        if unpurged is not self._amended_from or inputs != self._inputs:
            self._inputs = inputs
            self._amended_from = unpurged
            states = amending.without_drained(unpurged, drained)
            self._amended = amending.with_manual_pins(states, network, manual)
        return self._amended

    def _without_purged(self) -> States:
        """Return the plan without purged pins. Each purge is applied to each plan only once."""
        planned, applied, states = self._stripped
        if planned is not self.planned:
            applied = 0
            states = self.planned
        if new := [purge for purge in self._book.current.to_forget if purge.number > applied]:
            states = amending.without_purged(states, Coverage(new, self._fleet.reaches_origins))
            applied = new[-1].number
        self._stripped = self.planned, applied, states
        return states

    def mark_forgotten(self, number: int) -> None:
        """Note that the strategy has forgotten the purges up to a number, and their requests."""
        commands = self._book.current
        left = tuple(purge for purge in commands.to_forget if purge.number > number)
        if left != commands.to_forget:
            self._book.note(replace(commands, to_forget=left))

    def overrides(self) -> Overrides:
        """Return what the next plan needs to know of the commands."""
        amended = None if self._amended is self.planned else self._amended
        return Overrides(self.coverage, self._book.current.pins.keys(), amended)

    def for_strategy(self, live: Network) -> Network:
        """Return the working network with only the room that the strategy may use."""
        emptied: Mapping[str, Capacity] = dict.fromkeys(self._book.current.drained, Capacity())
        live = live.with_caches(emptied) if emptied else live
        return amending.room_for_strategy(live, self.manual_pins(), self.planned)
