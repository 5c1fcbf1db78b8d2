"""The state that the controller directs, and the reports that go back. No I/O."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields
from typing import NamedTuple, Protocol

from forecache_agent.control.router import DirectedRouter
from forecache_agent.counting import reporting
from forecache_agent.counting.sketch import Counted
from forecache_agent.directed.filler import Wanted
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


class Fills(Protocol):
    def fill(self, objects: Iterable[Wanted]) -> None: ...
    def cancel(self, objects: Iterable[bytes]) -> None: ...
    def limit(self, mbps: float) -> None: ...
    async def settled(self) -> None: ...


class Wirer(Protocol):
    async def look_up(self, wiring: pb.Wiring) -> None: ...
    def prepare(self, wiring: pb.Wiring) -> Callable[[], None]: ...
    def sent_bytes(self) -> Mapping[str, int]: ...
    def addresses(self) -> Mapping[str, str]: ...
    def silent(self) -> Sequence[str]: ...


class Pin(NamedTuple):
    wanted: Wanted
    size_bytes: int


class ControlledState(DirectedRouter):
    def __init__(self, forwarder: Forwarder, fills: Fills, links: Wirer, node: str = "") -> None:
        self._forwarder, self._store = forwarder, forwarder.store
        self._store.leave_discovery_to_producers()
        self._fills, self._links = fills, links
        self._node, self._reaction = node, pb.Reaction()
        self._sequence, self._opened_at = 0, forwarder.clock()
        self.pins: dict[bytes, Pin] = {}  # by the controller's name for each
        self._eviction = type(self._store.eviction), False, 0.0
        self._lookups = self._quiet_slots = 0

    def apply(self, directive: pb.Directive) -> pb.AgentMessage:
        """Apply all of a directive or none of it, and return the Ack or the Nack."""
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

    async def after_fills(self) -> int:
        await self._fills.settled()
        return self.missing()

    def _prepare(self, directive: pb.Directive) -> Steps[Callable[[], None]]:
        """Check a directive, and return the function that applies it. Raises ValueError."""
        whole = not directive.base_version
        pins = yield from self._pins_after(directive, whole)
        steering = {}
        for batch in batches(directive.routes):
            steering.update({route.name: _choices(route.choices, route.name) for route in batch})
            yield
        react = (
            self._prepare_reaction(directive.reaction) if directive.HasField("reaction") else None
        )
        rewire = self._links.prepare(directive.wiring) if directive.HasField("wiring") else None

        def commit() -> None:
            kept = {pin.wanted.name for pin in pins.values()}
            dropped = [p.wanted.name for p in self.pins.values() if p.wanted.name not in kept]
            self.pins, self._quiet_slots = pins, 0 if directive.pin else self._quiet_slots
            self._fills.cancel(dropped)
            for name in dropped:
                self._store.retire(name)
            # Before the reaction, which may empty the reactive part of objects that are now pinned.
            self._fills.fill(pins[pin.name].wanted for pin in directive.pin)
            if rewire:
                rewire()
            routes = self._forwarder.routes
            merged = steering if whole else routes.steering | steering
            routes.steering = {key: choices for key, choices in merged.items() if choices}
            if directive.release:
                self._store.release()
            if react:
                react()

        return commit

    def _prepare_reaction(self, reaction: pb.Reaction) -> Callable[[], None]:
        forwarder, capacity = self._forwarder, self._store.capacity.amount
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
        old, hop = forwarder.caching.strategy, admission.Hop(capacity, reaction.centrality)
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
            self._reaction, forwarder.caching = reaction, caching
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
        capacity = self._store.capacity

        def part() -> eviction.Eviction:
            made = create_guarded(policy, capacity.amount, self._forwarder.random)
            return SecondHit(made, capacity.in_bytes) if second_hit else made

        return Split(part(), part(), local_share) if local_share else part()

    def _pins_after(self, directive: pb.Directive, whole: bool) -> Steps[dict[bytes, Pin]]:
        pins = {} if whole else dict(self.pins)
        for key in directive.unpin:
            pins.pop(key, None)
        for batch in batches(directive.pin):
            pins.update({pin.name: Pin(_wanted(pin), pin.size_bytes) for pin in batch})
            yield
        capacity = self._store.capacity
        if (
            needed := sum(capacity.weight(pin.size_bytes) for pin in pins.values())
        ) > capacity.amount:
            raise ValueError(f"the pins need {needed}, and the cache holds {capacity}")
        return pins

    def missing(self) -> int:
        return sum(not self._store.is_pinned(pin.wanted.name) for pin in self.pins.values())

    def greeting(self) -> pb.Hello:
        """The part of a Hello that changes."""
        neighbours, counters = self._links.addresses(), self.counters()
        return pb.Hello(
            epoch=self.epoch,
            version=self.version,
            counters=counters,
            neighbours=neighbours,
            prefixes=self.prefixes(),
        )

    def announcements(self) -> list[pb.AgentMessage]:
        return [pb.AgentMessage(silent=self.silent()), pb.AgentMessage(prefixes=self.prefixes())]

    def watch_announcements(self, watcher: Callable[[], None]) -> None:
        self._forwarder.routes.watchers.append(watcher)

    def prefixes(self) -> pb.Prefixes:
        """What the rest of the network should route here. A route over a link would loop."""
        routes, message, used_bytes = self._forwarder.routes, pb.Prefixes(), 0
        for prefix in dict.fromkeys(p for p, route in routes.rib if not route.face.is_link):
            if (
                _is_routable(prefix)
                and (used_bytes := used_bytes + len(prefix)) <= MAX_PREFIX_BYTES
            ):
                message.registered.append(prefix)
        for prefix, multicast in routes.multicast.items():
            if _is_routable(prefix):
                message.strategies.add(prefix=prefix, multicast=multicast)
        return message

    def silent(self) -> pb.Silent:
        return pb.Silent(neighbours=self._links.silent())

    def counters(self) -> pb.Counters:
        counters = self._forwarder.counters
        totals = {field.name: getattr(counters, field.name) for field in fields(counters)}
        return pb.Counters(**totals, link_bytes=self._links.sent_bytes())

    def report(self, slot: int) -> pb.Report:
        """Close the slot's counts."""
        return at_once(self._reporting(slot))

    def _reporting(self, slot: int) -> Steps[pb.Report]:
        self._sequence += 1
        counted = _fitting(self._forwarder.sketch.drain())
        self._fill_again()
        opened, self._opened_at = self._opened_at, self._forwarder.clock()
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
        """Pins that are missing or outdated are fetched, but only once if no request comes by."""
        lookups = self._forwarder.counters.cache_lookups
        self._quiet_slots = self._quiet_slots + 1 if lookups == self._lookups else 0
        self._lookups = lookups
        if self._quiet_slots <= 1:
            self._fills.fill(pin.wanted for pin in self.pins.values())


def _is_routable(prefix: bytes) -> bool:
    return len(prefix) <= MAX_NAME_BYTES and not prefix.startswith(SCOPES)


def _wanted(pin: pb.Pin) -> Wanted:
    fetch, described = pin.fetch, pin.HasField("fetch")
    name, hints = pin.name + fetch.version, tuple(scan_name(hint).wire for hint in fetch.hints)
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


def _fitting(counted: dict[bytes, Counted]) -> dict[bytes, Counted]:
    """The most requested, if long hints would make a report of all of them too large."""
    room = MAX_BYTES // 4
    if sum(len(hint) + 4 for row in counted.values() for hint in row.hints) <= room:
        return counted
    ranked = sorted(counted.items(), key=lambda item: -item[1].requests)
    return {n: row for n, row in ranked if (room := room - sum(len(h) + 4 for h in row.hints)) >= 0}


def _details(
    keys: Sequence[bytes], counted: Sequence[tuple[bytes, Counted]], first_row: int
) -> Iterable[pb.Detail]:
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
    chances = [choice.probability for choice in choices]
    if not (all(chance >= 0 for chance in chances) and sum(chances) <= 1 + 1e-9):
        raise ValueError(f"the probabilities for {names.to_uri(name)} are {chances}")
    return [(STEERED + choice.target.encode(), choice.probability) for choice in choices]
