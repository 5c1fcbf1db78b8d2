"""Applying the controller's directives to the NDN router, and building its reports."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, NamedTuple, Protocol

from forecache_agent.control.pin_list import PinList
from forecache_agent.control.router import DirectedRouter
from forecache_agent.counting import reporting
from forecache_agent.counting.sketch import Counted
from forecache_agent.directed import commands
from forecache_agent.directed.filler import Filler, Wanted
from forecache_agent.directed.steps import Steps, at_once, batches, in_turns
from forecache_agent.forwarding.forwarder import Forwarder
from forecache_agent.forwarding.reactive_caching import ReactiveCaching
from forecache_agent.policies import admission, eviction
from forecache_agent.policies.eviction.wrappers import SecondHit, Split
from forecache_agent.tables.guarded_eviction import create_guarded
from forecache_agent.wire.link_protocol import STEERED
from forecache_agent.wire.packets import SCOPES, scan_name
from forecache_proto import names
from forecache_proto.limits import MAX_NAME_BYTES, MAX_PREFIX_BYTES, MAX_REPORT_NAMES
from forecache_proto.parts import MAX_BYTES
from forecache_proto.v1 import control_pb2 as pb
from forecache_runtime import plugins

if TYPE_CHECKING:
    from forecache_agent.disk.database import Database

_GRACE_REPORTS = 4
"""Objects from before a restart are kept for this many reports, even if they are not pinned again.

The plans that were made while the router was away have no pins for it, but the next ones may have.
"""


class Wirer(Protocol):
    """What the state needs of the agent's links to its neighbours."""

    async def look_up(self, wiring: pb.Wiring) -> None: ...
    def prepare(self, wiring: pb.Wiring) -> Callable[[], None]: ...
    def sent_bytes(self) -> Mapping[str, int]: ...
    def addresses(self) -> Mapping[str, str]: ...
    def silent(self) -> Sequence[str]: ...
    def round_trips_ms(self) -> Mapping[str, float]: ...


class Pin(NamedTuple):
    """An object that the controller has pinned here, with the size that the plan assumed."""

    wanted: Wanted
    size_bytes: int


class ControlledState(DirectedRouter):
    """The NDN router as the controller sees it.

    A directive is applied in two phases. The first checks it and prepares every change, and may be
    spread over many turns of the event loop. The second commits the changes in one turn and cannot
    fail. An invalid directive therefore changes nothing. A single bad pin does not make a
    directive invalid: it is left out, and counts as missing.

    This class does no I/O itself: `fills` fetches objects, and `links` handles the sockets.
    """

    def __init__(
        self,
        forwarder: Forwarder,
        fills: Filler,
        links: Wirer,
        node: str = "",
        database: "Database | None" = None,
    ) -> None:
        self._database = database
        self._forwarder = forwarder
        self._store = forwarder.store
        self._store.leave_discovery_to_producers()
        self._fills = fills
        self._links = links
        self._node = node
        self._reaction = pb.Reaction()
        self._sequence = 0
        self._opened_at = forwarder.clock()
        self._pin_list = PinList[Pin]()  # keyed by the name in the controller's Pin
        # The arguments of `_create_eviction` that describe the policy in use.
        self._eviction = type(self._store.eviction), False, 0.0
        self._lookups = 0  # the count of cache lookups at the last report
        self._quiet_slots = 0  # how many slots in a row have had no request

    @property
    def pins(self) -> Mapping[bytes, Pin]:
        """The pins that are in force."""
        return self._pin_list.taken

    def apply(self, directive: pb.Directive) -> pb.AgentMessage:
        """Apply a directive without pausing, and return the Ack or the Nack."""
        return at_once(self._applying(directive))

    def _applying(self, directive: pb.Directive) -> Steps[pb.AgentMessage]:
        try:
            if self.is_new(directive):
                commit = yield from self._prepare(directive)
                commit()
        except ValueError as error:
            return self.nack(directive.version, str(error))
        return self.ack(directive)

    async def on_directive(self, directive: pb.Directive) -> pb.AgentMessage:
        if directive.HasField("wiring"):
            await self._links.look_up(directive.wiring)
        return await in_turns(self._applying(directive))

    async def on_poll(self, slot: int) -> pb.Report:
        return await in_turns(self._reporting(slot))

    async def on_purges(self, message: pb.Purges) -> pb.Purged:
        cause = ""
        try:
            if await commands.purge(self._forwarder, self._fills, self._database, message):
                self._quiet_slots = 0  # Even an idle router fetches purged pins at the next poll.
        except OSError as error:
            cause = f"cannot delete {error.filename or 'the store'}: {error.strerror}"
        if self._store.disk:
            self._store.disk.is_withheld = False
        return pb.Purged(number=self._forwarder.purges.number, error=cause)

    async def on_lookup(self, lookup: pb.Lookup) -> list[pb.Holding]:
        pins = self.pins
        fill_names = {name: pins[name].wanted.name for name in lookup.names if name in pins}
        return await commands.look_up(self._forwarder, self._fills, lookup, fill_names)

    async def after_fills(self) -> int:
        await self._fills.settled()
        return self.missing()

    def _prepare(self, directive: pb.Directive) -> Steps[Callable[[], None]]:
        """Return a function that applies a directive, or raise ValueError if it is invalid."""
        is_whole_state = not directive.base_version
        pin_list = yield from self._pins_after(directive, is_whole_state)
        pins = pin_list.taken
        steering = {}
        for batch in batches(directive.routes):
            steering.update({route.name: _choices(route.choices, route.name) for route in batch})
            yield
        react = (
            self._prepare_reaction(directive.reaction) if directive.HasField("reaction") else None
        )
        rewire = self._links.prepare(directive.wiring) if directive.HasField("wiring") else None

        def commit() -> None:
            """Put the prepared changes into force, within one turn of the event loop."""
            kept = {pin.wanted.name for pin in pins.values()}
            dropped = [p.wanted.name for p in self.pins.values() if p.wanted.name not in kept]
            changed = (*self._pin_list.without_room, *(pin.name for pin in directive.pin))
            self._pin_list = pin_list
            self._quiet_slots = 0 if directive.pin else self._quiet_slots
            self._fills.cancel(dropped)
            for name in dropped:
                self._store.retire(name)
            # Pins are taken first, because the new settings may shrink the reactive part, and so
            # evict objects that could have been pinned without a fetch.
            self._fills.fill(pins[key].wanted for key in changed if key in pins)
            if rewire:
                rewire()
            routes = self._forwarder.routes
            merged = steering if is_whole_state else routes.steering | steering
            routes.steering = {key: choices for key, choices in merged.items() if choices}
            if directive.release:
                self._store.release()
            if react:
                react()

        return commit

    def _prepare_reaction(self, reaction: pb.Reaction) -> Callable[[], None]:
        """Return a function that applies a Reaction, or raise ValueError if it is invalid.

        A Reaction is the part of a directive with the router's own settings: its reactive strategy,
        its eviction policy, what it reports, and the limit on fills.
        """
        forwarder = self._forwarder
        capacity = self._store.capacity.amount
        kind = admission.STRATEGIES.get(reaction.admission or "none")
        policy = eviction.POLICIES.get(reaction.eviction or "lru")
        if kind is None or policy is None:
            name = reaction.eviction if kind else reaction.admission
            raise ValueError(f"this agent knows no {name!r}: start it with --plugin")
        if not (0 <= reaction.share <= 1 and 0 <= reaction.local_share <= 1):
            raise ValueError(
                f"the reactive share is {reaction.share}, {reaction.local_share} of it local"
            )
        if not reaction.fill_mbps >= 0:
            raise ValueError(f"the limit on fills is {reaction.fill_mbps}")
        lanes = [STEERED + router.encode() for router in reaction.routers]
        if any(place >= len(lanes) for homes in reaction.homes for place in homes.buckets):
            raise ValueError("a bucket names a router that is not listed")
        homes = {each.prefix: [lanes[place] for place in each.buckets] for each in reaction.homes}
        old = forwarder.caching.strategy
        hop = admission.Hop(capacity, reaction.centrality)
        try:
            strategy = old if type(old) is kind else kind()
        except (Exception, SystemExit) as error:
            raise ValueError(f"{kind.name!r} failed to start: {plugins.describe(error)}") from None
        caching = ReactiveCaching(
            strategy,
            forwarder.random,
            node=self._node,
            hop=hop,
            homes=homes,
            spread=_choices(reaction.spread, b""),
        )

        def commit() -> None:
            self._reaction = pb.Reaction()
            self._reaction.CopyFrom(reaction)  # A reference would keep the directive in memory.
            forwarder.caching = caching
            if (chosen := (policy, reaction.second_hit, reaction.local_share)) != self._eviction:
                self._eviction = chosen
                self._store.set_eviction(self._create_eviction(*chosen))
            self._fills.limit(reaction.fill_mbps)
            self._store.limit_reactive(round(capacity * reaction.share))
            forwarder.sketch.resize(reaction.counted_names)

        return commit

    def _create_eviction(
        self, policy: type[eviction.Eviction], second_hit: bool, local_share: float
    ) -> eviction.Eviction:
        """Create an eviction policy inside the wrappers that the Reaction asks for."""
        capacity = self._store.capacity

        def part() -> eviction.Eviction:
            made = create_guarded(policy, capacity.amount, self._forwarder.random)
            return SecondHit(made, capacity.in_bytes) if second_hit else made

        return Split(part(), part(), local_share) if local_share else part()

    def _pins_after(self, directive: pb.Directive, is_whole_state: bool) -> Steps[PinList[Pin]]:
        """Return the controller's pins as they will be after a directive."""
        pinned: dict[bytes, Pin | ValueError] = {}
        for batch in batches(directive.pin):
            for pin in batch:
                try:
                    pinned[pin.name] = Pin(_wanted(pin), pin.size_bytes)
                except ValueError as error:
                    pinned[pin.name] = error
            yield
        before = PinList[Pin]() if is_whole_state else self._pin_list
        return before.after(directive.unpin, pinned, self._store.capacity)

    def missing(self) -> int:
        """Return how many of the controller's pins the store does not hold."""
        lacking = sum(not self._store.is_pinned(pin.wanted.name) for pin in self.pins.values())
        return lacking + self._pin_list.left_out

    def greeting(self) -> pb.Hello:
        neighbours = self._links.addresses()
        counters = self.counters()
        return pb.Hello(
            epoch=self.epoch,
            version=self.version,
            counters=counters,
            neighbours=neighbours,
            prefixes=self.prefixes(),
            round_trips=self.round_trips(),
            can_purge=True,
            purge_number=self._forwarder.purges.number,
            can_look_up=True,
        )

    def announcements(self) -> list[pb.AgentMessage]:
        return [
            pb.AgentMessage(silent=self.silent()),
            pb.AgentMessage(prefixes=self.prefixes()),
            pb.AgentMessage(round_trips=self.round_trips()),
        ]

    def watch_announcements(self, watcher: Callable[[], None]) -> None:
        self._forwarder.routes.watchers.append(watcher)

    def prefixes(self) -> pb.Prefixes:
        """Return the prefixes and strategies that programs have registered at this router.

        The controller routes these prefixes here from the rest of the network. Routes that lead
        over a link are left out, since announcing them would create a loop.
        """
        routes = self._forwarder.routes
        message = pb.Prefixes()
        used_bytes = 0
        for prefix in dict.fromkeys(p for p, route in routes.rib if not route.face.is_link):
            if _is_routable(prefix):
                used_bytes += len(prefix)
                if used_bytes <= MAX_PREFIX_BYTES:
                    message.registered.append(prefix)
        for prefix, multicast in routes.multicast.items():
            if _is_routable(prefix):
                message.strategies.add(prefix=prefix, multicast=multicast)
        return message

    def silent(self) -> pb.Silent:
        return pb.Silent(neighbours=self._links.silent())

    def round_trips(self) -> pb.RoundTrips:
        message = pb.RoundTrips()
        for neighbour, ms in self._links.round_trips_ms().items():
            message.links.add(neighbour=neighbour, microseconds=round(ms * 1000))
        return message

    def counters(self) -> pb.Counters:
        counters = self._forwarder.counters
        totals = {field.name: getattr(counters, field.name) for field in fields(counters)}
        return pb.Counters(**totals, link_bytes=self._links.sent_bytes())

    def report(self, slot: int) -> pb.Report:
        """Return the slot's report without pausing, and start counting for the next slot."""
        return at_once(self._reporting(slot))

    def _reporting(self, slot: int) -> Steps[pb.Report]:
        self._sequence += 1
        counted = _trim_to_fit(self._forwarder.sketch.drain())
        self._fill_again()
        if self._sequence == _GRACE_REPORTS and (disk := self._store.disk):
            self._store.drop_from_disk(entry for entry in disk if entry.is_restored)
        opened = self._opened_at
        self._opened_at = self._forwarder.clock()
        report = pb.Report(
            sequence=self._sequence,
            slot=slot,
            held=self._store.reactive_keys()[:MAX_REPORT_NAMES]
            if self._reaction.report_contents
            else [],
            counters=self.counters(),
            occupancy=pb.Occupancy(
                pinned=self._store.pinned_weight, reactive=self._store.reactive_weight
            ),
        )
        for batch in batches(counted.items()):
            keys = [scan_name(name).key for name, _ in batch]
            rows = [row for _, row in batch]
            report.details.extend(_details(keys, batch, first_row=len(report.names)))
            report.names.extend(keys)
            reporting.add_counts(report, rows)
            if self._reaction.report_times:
                reporting.add_times(report, rows, opened, self._opened_at)
            yield
        return report

    def _fill_again(self) -> None:
        """Fetch the pins that are missing or outdated.

        An idle router tries only once, and then waits for requests to resume.
        """
        lookups = self._forwarder.counters.cache_lookups
        self._quiet_slots = self._quiet_slots + 1 if lookups == self._lookups else 0
        self._lookups = lookups
        if self._quiet_slots <= 1:
            self._fills.fill(pin.wanted for pin in self.pins.values())


def _is_routable(prefix: bytes) -> bool:
    return len(prefix) <= MAX_NAME_BYTES and not prefix.startswith(SCOPES)


def _wanted(pin: pb.Pin) -> Wanted:
    """Convert a Pin message for the filler. Raises ValueError if its name or hints are invalid."""
    fetch = pin.fetch
    described = pin.HasField("fetch")
    name = pin.name + fetch.version
    hints = tuple(scan_name(hint).wire for hint in fetch.hints)
    last_segment = fetch.last_segment if fetch.HasField("last_segment") else None
    parts = scan_name(name)
    is_empty = not name and last_segment is None
    if is_empty or (not described and parts.key != name):
        raise ValueError(f"{names.to_uri(name)} is not the name of an object")
    if len(name) + sum(2 + len(hint) for hint in hints) > 4 * MAX_NAME_BYTES:
        raise ValueError(f"the name or the hints of {names.to_uri(name)[:80]} are too long")
    return Wanted(
        name,
        described,
        last_segment,
        hints,
        fetch.must_be_fresh,
        fetch.by_prefix,
        pin.source.encode(),
    )


def _trim_to_fit(counted: dict[bytes, Counted]) -> dict[bytes, Counted]:
    """Drop the least requested objects if their forwarding hints would make a report too large."""
    room = MAX_BYTES // 4
    if sum(len(hint) + 4 for row in counted.values() for hint in row.hints) <= room:
        return counted
    ranked = sorted(counted.items(), key=lambda item: -item[1].requests)
    kept = {}
    for name, row in ranked:
        room -= sum(len(hint) + 4 for hint in row.hints)
        if room < 0:
            break
        kept[name] = row
    return kept


def _details(
    keys: Sequence[bytes], counted: Sequence[tuple[bytes, Counted]], first_row: int
) -> Iterable[pb.Detail]:
    """Yield a Detail for each row of a report whose name alone is not enough to fetch it."""
    for index, (key, (name, row)) in enumerate(zip(keys, counted, strict=True), first_row):
        if name != key or row.last_segment is not None or row.hints or row.must_be_fresh:
            fetch = pb.Fetch(
                version=name[len(key) :],
                last_segment=row.last_segment,
                final=row.final,
                hints=row.hints,
                must_be_fresh=row.must_be_fresh,
                by_prefix=row.by_prefix,
            )
            yield pb.Detail(row=index, fetch=fetch, discovered=2 * row.discovered > row.requests)


def _choices(choices: Sequence[pb.Choice], name: bytes) -> list[tuple[bytes, float]]:
    """Convert a route's choices to lanes with probabilities. Raises ValueError if those are
    invalid.
    """
    chances = [choice.probability for choice in choices]
    if not (all(chance >= 0 for chance in chances) and sum(chances) <= 1 + 1e-9):
        raise ValueError(f"the probabilities for {names.to_uri(name)} are {chances}")
    return [(STEERED + choice.target.encode(), choice.probability) for choice in choices]
