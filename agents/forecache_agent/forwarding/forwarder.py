"""The forwarder, which passes each packet through the tables.

Its pipelines are those of NFD, and the methods have their names. An Interest is answered from the
content store, joins a pending entry, or is sent upstream. Data is sent to every face that waits for
it, and may be cached.

Forecache adds steering. A request that misses may be sent toward another cache, and goes on to the
origin if that fails. Between agents, each Interest carries a label, called its lane, that says
whether it is heading for a cache or for the origin. `link_protocol` lists the lanes.

The forwarder does no I/O. Faces carry the packets, and the clock and random numbers are passed in.
"""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from random import Random

from forecache_agent.counting.accounting import Accounting
from forecache_agent.counting.counters import Counters, ForwarderCounters
from forecache_agent.counting.sketch import HeavyHitters
from forecache_agent.faces.face import Face, FaceTable
from forecache_agent.forwarding import old_copies, strategies
from forecache_agent.forwarding.reactive_caching import ReactiveCaching, is_trail
from forecache_agent.forwarding.steering import Steering
from forecache_agent.policies.admission import Everywhere
from forecache_agent.policies.eviction.wrappers import Split
from forecache_agent.purges import PurgeLog
from forecache_agent.tables import dead_nonces
from forecache_agent.tables.content_store import Store
from forecache_agent.tables.fib import NextHops, Routes
from forecache_agent.tables.pending_interests import (
    MAX_LIFETIME_S,
    Downstream,
    Pending,
    PendingTable,
    Upstream,
)
from forecache_agent.wire import link_protocol
from forecache_agent.wire.link_protocol import (
    BACKUP,
    DIRECT,
    FILL,
    FREE,
    STEERED,
    Frame,
    Reason,
    Source,
)
from forecache_agent.wire.packets import (
    DATA,
    INTEREST,
    LOCALHOST,
    Data,
    Interest,
    scan_data,
    scan_interest,
)
from forecache_proto.tlv import MalformedError

Service = Callable[[Face, Interest, Callable[[bytes], None]], None]
"""A handler of Interests for the agent itself. Its last argument sends the Data in reply."""


class Forwarder:
    """An NDN forwarder. Faces pass it frames with `receive`, and a timer calls `tick`."""

    def __init__(
        self, store: Store, sketch: HeavyHitters, clock: Callable[[], float], random: Random
    ) -> None:
        self.store = store
        self.sketch = sketch
        self.clock = clock
        self.routes = Routes()
        self.pending = PendingTable()
        self.counters = Counters()
        self.accounting = Accounting(self.counters, sketch)
        self.dead_nonces = dead_nonces.DeadNonces()
        self.purges = PurgeLog()
        self.on_pending: Callable[[], None] = lambda: None  # called when a pending entry is added
        self.random = random
        self.caching = ReactiveCaching(Everywhere(), random)
        self._steering = Steering(self.routes, self.pending, self.counters, random)
        self.routes.watchers.append(self._on_new_next_hops)
        self.faces = FaceTable()
        self.outcomes = ForwarderCounters()
        self._own_prefixes: tuple[bytes, ...] = ()

    def serve(self, prefixes: tuple[bytes, ...], service: Service) -> None:
        """Pass the Interests under these prefixes to a service, bypassing the tables."""
        self._own_prefixes = prefixes
        self._service = service

    def add_face(self, face: Face) -> Face:
        self.faces.add(face)
        return face

    def remove_face(self, face: Face) -> None:
        """Remove a closed face, and send the Interests that waited on it another way.

        Those that have no other way get a Nack.
        """
        self.faces.remove(face)
        self.routes.rib.remove_face(face)
        now = self.clock()
        for entry in self.pending:
            if not entry.alive:
                continue
            if downstream := self.pending.leave(entry, face):
                self.accounting.on_failure(face, downstream)
            was_asked = entry.upstreams.pop(face, None) and entry not in self.pending.multicast
            if was_asked and not entry.is_awaited(now):
                self._try_again(entry, now)

    def on_silence(self, face: Face) -> None:
        """Send the Interests that wait on a failed link another way."""
        for entry in self.pending:
            upstream = entry.upstreams.get(face)
            if (
                entry.alive
                and upstream
                and upstream.nack is None
                and entry not in self.pending.multicast
            ):
                upstream.nack = Reason.NONE  # Stop waiting, but still accept its Data.
                self._try_again(entry, self.clock())

    def status(self) -> dict[str, object]:
        tables = {"pinned": self.store.pinned_weight, "reactive": self.store.reactive_weight}
        return {**asdict(self.counters), **tables, "pending": len(self.pending)}

    def receive(self, face: Face, wire: bytes) -> None:
        """Handle one frame from a face. A malformed frame is dropped and counted."""
        face.received_bytes += len(wire)
        try:
            frame: Frame | None = link_protocol.scan_frame(wire)
            if frame and frame.count > 1:
                frame = face.fragments.add(frame)
            if not frame or not frame.packet:
                return
            is_data = frame.packet[0] == DATA and frame.nack is None
            if not is_data and frame.packet[0] != INTEREST:
                raise MalformedError("neither an Interest, a Data packet nor a Nack")
            packet = scan_data(frame.packet) if is_data else scan_interest(frame.packet)
        except MalformedError:
            self.counters.malformed_packets += 1
            return
        if not face.is_link:  # Only agents may set the fields that Forecache adds.
            frame.lane = (frame.lane or FILL) if face.is_filler else FREE
            frame.trail = b""
            frame.source = Source.ORIGIN
            frame.latency_us = 0
            frame.purge_number = 0
        elif frame.trail and not is_trail(frame.trail, is_data):
            frame.trail = b""
        if not face.is_local and packet.name.wire.startswith(LOCALHOST):
            return
        if isinstance(packet, Data):
            self._on_incoming_data(face, packet, frame)
        elif frame.nack is None:
            packet.congestion_mark = frame.congestion_mark
            self._on_incoming_interest(face, packet, frame)
        else:
            self._on_incoming_nack(face, packet, frame)

    def tick(self) -> None:
        """Expire pending Interests, and send to the origin those that a cache has not answered."""
        now = self.clock()
        for entry in self.pending.due(now):
            for face, downstream in list(entry.downstreams.items()):
                if downstream.expires <= now:
                    self.pending.leave(entry, face)
                    self.accounting.on_failure(face, downstream)
            if not entry.downstreams:
                self._finalize(entry)
                continue
            self.pending.wake(entry, min(d.expires for d in entry.downstreams.values()))
            if entry.fallback_at <= now:
                self._try_again(entry, now)
            else:
                self.pending.wake(entry, entry.fallback_at)

    # Interests

    def _on_incoming_interest(self, face: Face, interest: Interest, frame: Frame) -> None:
        face.traffic.in_interests += 1
        if interest.name.wire.startswith(self._own_prefixes):
            self._service(face, interest, partial(_send_own_data, face, frame.token))
            return
        if interest.hop_limit_at and not interest.wire[interest.hop_limit_at]:
            return
        now = self.clock()
        lane = frame.lane
        expires = now + min(interest.lifetime_ms / 1000, MAX_LIFETIME_S)
        downstream = Downstream(interest, frame.token, expires)
        if frame.token or now < self.purges.all_settled_at:
            frame.purge_number = self._needed_purge(face, interest, frame.token, now)
        entry = self.pending.find(interest, lane, frame.purge_number)
        if self.dead_nonces.has(interest.name.wire, interest.nonce, now) or (
            entry and strategies.is_looping(entry, face, interest.nonce)
        ):
            self._on_interest_loop(face, downstream, lane)
        elif face.budget and lane.startswith(STEERED) and not face.budget.has_room():
            self.counters.steer_refusals += 1
            self._send_nack(face, downstream, Reason.CONGESTION, lane)
        elif entry and (earlier := entry.downstreams.get(face)):
            downstream.asked_at = earlier.asked_at
            downstream.discovered = earlier.discovered
            self._on_pending_interest(entry, face, downstream, now)
        else:
            self.accounting.on_interest(face, downstream, lane, now)
            is_fill = lane.startswith(FILL)
            may_use_cache = not face.is_filler and (
                is_fill
                or not self.caching.skips_caches
                or self.caching.may_use_cache(lane, frame.trail, not face.is_link)
            )
            may_hit = may_use_cache and frame.purge_number <= self.purges.number
            if may_hit and (data := self.store.lookup(interest, now, is_fill)):
                self._on_content_store_hit(face, downstream, frame, data, now)
            else:
                self._on_content_store_miss(entry, face, downstream, frame, now)

    def _needed_purge(self, face: Face, interest: Interest, token: bytes, now: float) -> int:
        """Return the number of the purge that an Interest's answer must be newer than, or 0.

        This also drops the same consumer's pending Interest from before that purge. Its answer may
        be old, and the consumer could not tell it from the answer to the new Interest.
        """
        needed = old_copies.needed_by(interest, self.purges, now)
        if face.is_link:
            return max(needed, link_protocol.purge_in_token(token))
        for entry in self.pending.named(interest.name.wire):
            if entry.needed_purge < needed:
                self.pending.leave(entry, face)
        return needed

    def _on_interest_loop(self, face: Face, downstream: Downstream, lane: bytes) -> None:
        if not self.routes.lookup(downstream.interest).multicast:
            self._send_nack(face, downstream, Reason.DUPLICATE, lane)

    def _on_content_store_hit(
        self, face: Face, downstream: Downstream, asked: Frame, data: Data, now: float
    ) -> None:
        lane = asked.lane
        self.outcomes.store_hits += 1
        self.counters.cache_hits += downstream.asked_at is not None and not data.name.is_metadata
        frame = Frame(data.wire, trail=self.caching.trail_down(b""))
        frame.purge_number = self.purges.number if asked.purge_number else 0
        frame.source = Source.PEER if lane.startswith(STEERED) else Source.CACHE
        self.accounting.on_answer(face, downstream, data, frame, now)
        self._send_data(face, downstream, lane, frame)

    def _on_content_store_miss(
        self, entry: Pending | None, face: Face, downstream: Downstream, frame: Frame, now: float
    ) -> None:
        interest = downstream.interest
        self.outcomes.store_misses += 1
        if self.pending.full():
            self._send_nack(face, downstream, Reason.CONGESTION, frame.lane)
        elif entry:
            is_request = downstream.asked_at is not None and not interest.name.is_metadata
            self.counters.aggregated += is_request
            self._on_pending_interest(entry, face, downstream, now)
        else:
            entry = self.pending.add(face, downstream, frame.lane, frame.trail, frame.purge_number)
            self.on_pending()
            next_hops = self.routes.lookup(interest)
            if next_hops.multicast:
                self._multicast(entry, face, next_hops, now)
            else:
                lane = frame.lane or self._steering.first_lane(
                    interest, face, next_hops, self.caching
                )
                self._forward(entry, face, lane, next_hops, now)

    def _on_pending_interest(
        self, entry: Pending, face: Face, downstream: Downstream, now: float
    ) -> None:
        """Add an Interest to an existing entry, and send it upstream again unless it is too soon.

        The Interest is a retransmission, or comes from another consumer. In both cases the earlier
        one may have been lost.
        """
        is_repeat = face in entry.downstreams
        self.pending.join(entry, face, downstream)
        next_hops = self.routes.lookup(downstream.interest)
        if next_hops.multicast:
            entry.interest = downstream.interest
            self._multicast(entry, face, next_hops, now)
            return
        if strategies.is_suppressed(entry, downstream, is_repeat, now):
            return
        entry.interest = downstream.interest
        entry.retransmissions += 1
        lane = self._steering.next_lane(entry, now, has_failed=False)
        self._forward(entry, face, lane, next_hops, now)

    def _multicast(self, entry: Pending, ingress: Face, next_hops: NextHops, now: float) -> None:
        """Send an Interest to every next hop, or keep it pending until one appears.

        A multicast Interest is never steered, and its sender gets no Nack.
        """
        self.pending.multicast[entry] = None
        if downstream := entry.downstreams.get(ingress):
            downstream.asked_at = None  # Multicast is used for sync, and is not a request.
        faces = strategies.eligible(next_hops.faces, entry, ingress, entry.lane)
        for face in strategies.multicast(entry, faces, now):
            self._on_outgoing_interest(entry, face, entry.lane, now)

    def _on_new_next_hops(self) -> None:
        """Send pending multicast Interests to the faces that have just joined their groups."""
        for entry in list(self.pending.multicast):
            next_hops = self.routes.lookup(entry.interest)
            for ingress in list(entry.downstreams) if next_hops.multicast else ():
                for face in strategies.eligible(next_hops.faces, entry, ingress, entry.lane):
                    if entry.alive and face not in entry.upstreams:
                        self._on_outgoing_interest(entry, face, entry.lane, self.clock())

    def _try_again(self, entry: Pending, now: float) -> None:
        """Forward an entry again, after its upstream or the cache that it was steered to failed."""
        if not entry.downstreams:
            self._finalize(entry)
            return
        lane = self._steering.next_lane(entry, now, has_failed=True)
        ingress = next(iter(entry.downstreams))
        self._forward(entry, ingress, lane, self.routes.lookup(entry.interest), now)

    def _forward(
        self, entry: Pending, ingress: Face, lane: bytes, next_hops: NextHops, now: float
    ) -> None:
        """Choose the next hop for an entry in a lane and send its Interest, or else reject it."""
        faces: Sequence[Face] = next_hops.faces
        if lane.startswith(STEERED):
            hop = self._steering.next_hop(lane, now)
            faces, lane = ((hop,), lane) if hop else (faces, DIRECT)
        elif lane.startswith(FILL) and lane != FILL:
            # A fill from another router's cache. If this is that router, there is no next hop, so
            # the fill gets a Nack, and its filler then asks the origin.
            hop = self.routes.next_hops.get(STEERED + lane.removeprefix(FILL))
            faces = (hop,) if hop else ()
        if faces is next_hops.faces and next_hops.backups:
            was_on_tree = lane.startswith(BACKUP)
            faces, lane = strategies.avoid_failed_links(next_hops, lane)
            self.counters.reroutes += lane.startswith(BACKUP) and not was_on_tree
        if faces := strategies.eligible(faces, entry, ingress, lane):
            if lane.startswith(STEERED):
                self._steering.begin(entry, now)
            self._on_outgoing_interest(entry, strategies.best_route(entry, faces, now), lane, now)
        elif not entry.is_awaited(now):
            self._reject(entry, list(entry.downstreams), Reason.NO_ROUTE)

    def _on_outgoing_interest(
        self, entry: Pending, face: Face, lane: bytes, now: float, new_nonce: bool = False
    ) -> None:
        interest = entry.interest
        nonce = b"" if new_nonce else interest.nonce
        if (
            interest.hop_limit_at
            and interest.wire[interest.hop_limit_at] <= 1
            and not face.is_local
        ):
            return
        if not nonce or (lane != entry.lane and lane.startswith((DIRECT, BACKUP))):
            nonce = self.random.randbytes(4)
        tries = entry.upstreams[face].retransmissions + 1 if face in entry.upstreams else 0
        entry.upstreams[face] = Upstream(lane, nonce, now, now + interest.lifetime_ms / 1000, tries)
        entry.upstream_lane = lane
        face.traffic.out_interests += 1
        wire = interest.outgoing(nonce)
        if face.is_link:
            trail = self.caching.trail_up(entry.trail) if lane == FREE else b""
            wire = link_protocol.frame_interest(wire, lane, trail, entry.needed_purge)
        elif not interest.can_be_prefix and entry not in self.pending.multicast:
            # An Interest by prefix is counted later, when its answer shows what it was for.
            self.accounting.on_origin_load(interest.name, lane)
        face.send(
            link_protocol.marked(wire, interest.congestion_mark)
            if interest.congestion_mark
            else wire
        )

    def _finalize(self, entry: Pending, data: Data | None = None) -> None:
        """Remove an entry that has been satisfied by `data`, or has failed.

        Its nonces go to the dead nonce list, unless cached Data would stop a looping Interest
        anyway.
        """
        self.pending.remove(entry)
        self.outcomes.satisfied += data is not None
        self.outcomes.unsatisfied += data is None
        interest = entry.interest
        if data is None or (
            interest.must_be_fresh and data.freshness_ms < 1000 * dead_nonces.LIFETIME_S
        ):
            for upstream in entry.upstreams.values():
                self.dead_nonces.add(interest.name.wire, upstream.nonce, self.clock())

    # Data

    def _on_incoming_data(self, face: Face, data: Data, frame: Frame) -> None:
        face.traffic.in_data += 1
        entries = self.pending.matching(data)
        now = self.clock()
        asked = [entry for entry in entries if face in entry.upstreams]
        # Only a program on this machine may answer an Interest that it was not sent.
        if not asked and not (entries and face.is_local):
            self.counters.unsolicited_data += 1
            return
        frame.latency_us += 2 * face.delay_us
        if not face.is_link:
            self.accounting.on_produced(data, asked)
            frame.trail = self.caching.from_producer()
        refused: Sequence[Pending] = ()
        if now < self.purges.all_settled_at or any(entry.needed_purge for entry in entries):
            verdict = old_copies.judge(data, frame, face, asked or entries, self.purges, now)
            refused = [entry for entry in entries if not verdict.satisfies(entry)]
            entries = [entry for entry in entries if verdict.satisfies(entry)]
            is_needed = any(entry.needed_purge for entry in entries)
            frame.purge_number = verdict.is_newer_than if is_needed else 0
            frame.no_cache |= verdict.may_be_old
        if not frame.no_cache:
            self._offer_to_store(data, entries, frame, now)
        frame.trail = self.caching.trail_down(frame.trail)
        served = set()
        for entry in entries:
            # A steered request takes only the answer that comes from the face it was sent to.
            steered_elsewhere = entry.upstream_lane.startswith(STEERED) and entry not in asked
            if not entry.alive or (asked and steered_elsewhere):
                continue
            self._finalize(entry, data)
            for consumer, downstream in entry.downstreams.items():
                if consumer is face and not face.is_link:
                    continue
                self.accounting.on_answer(consumer, downstream, data, frame, now)
                if (copy := (consumer, downstream.token, entry.lane)) not in served:
                    served.add(copy)
                    self._send_data(consumer, downstream, entry.lane, frame)
        for entry in refused:
            if entry.alive and face in entry.upstreams:
                self._on_old_copy(entry, face, verdict, now)

    def _on_old_copy(
        self, entry: Pending, face: Face, verdict: old_copies.Verdict, now: float
    ) -> None:
        """Ask again for an entry that has refused some Data, unless its own answer is coming."""
        if not face.is_link:  # A forwarder there may have aggregated our two Interests.
            self._on_outgoing_interest(entry, face, entry.upstream_lane, now, new_nonce=True)
        elif verdict.asked_for_purge >= entry.needed_purge:
            # This is the entry's own answer, so it was steered to an agent that cannot purge.
            self._try_again(entry, now)

    def _offer_to_store(self, data: Data, entries: list[Pending], frame: Frame, now: float) -> None:
        """Offer Data to the content store, unless it only answers fills or may be forged."""
        wanted = [entry for entry in entries if not entry.lane.startswith(FILL)]
        for entry in wanted:
            if entry.interest.hints and self.routes.could_poison_cache(entry.interest):
                return
        if not wanted:
            return
        caching = self.caching
        name = data.name
        # The strategy decides once for a file, at its first segment. It decides at each segment of
        # a stream, whose viewers may start anywhere.
        admit = not caching.is_selective or (
            (not name.segment or data.last_segment is None)
            and any(caching.keeps(entry, name.key, frame.trail) for entry in wanted)
        )
        eviction = self.store.eviction
        eviction.saving_us = frame.latency_us
        if isinstance(eviction, Split):
            eviction.is_local = not any(caching.is_home(entry, name.key) for entry in wanted)
        self.store.offer(data, now, admit, asked=wanted[-1].interest)

    def _send_data(self, face: Face, downstream: Downstream, lane: bytes, frame: Frame) -> None:
        face.traffic.out_data += 1
        if face.is_link or face.is_filler:
            wire = link_protocol.frame_link_data(frame, downstream.token)
        else:
            wire = link_protocol.frame_data(frame.packet, downstream.token)
        send = face.send_steered if face.send_steered and lane.startswith(STEERED) else face.send
        send(link_protocol.marked(wire, frame.congestion_mark) if frame.congestion_mark else wire)

    # Nacks

    def _on_incoming_nack(self, face: Face, interest: Interest, frame: Frame) -> None:
        face.traffic.in_nacks += 1
        for entry in self.pending.named(interest.name.wire):
            upstream = entry.upstreams.get(face)
            if not upstream or upstream.nonce != interest.nonce or upstream.nack is not None:
                continue
            if face.is_link and upstream.lane != frame.lane:
                continue
            upstream.nack = frame.nack
            if upstream.lane.startswith(STEERED):
                self._steering.on_nack(face, frame.nack, self.clock())
                self._try_again(entry, self.clock())
            elif entry not in self.pending.multicast:
                self._reject(entry, *strategies.after_nack(entry))
            elif not entry.is_awaited(self.clock()):
                self._finalize(entry)

    def _reject(self, entry: Pending, faces: list[Face], reason: int) -> None:
        """Send a Nack to some of an entry's downstreams, and remove the entry if none is left."""
        refused = [(face, self.pending.leave(entry, face)) for face in faces]
        if not entry.downstreams:
            self._finalize(entry)
        for face, downstream in refused:
            if downstream:
                self._send_nack(face, downstream, reason, entry.lane)

    def _send_nack(self, face: Face, downstream: Downstream, reason: int, lane: bytes) -> None:
        self.accounting.on_failure(face, downstream)
        face.traffic.out_nacks += 1
        lane = lane if face.is_link else FREE
        face.send(
            link_protocol.frame_nack(downstream.interest.wire, downstream.token, reason, lane)
        )


def _send_own_data(face: Face, token: bytes, data: bytes) -> None:
    face.traffic.out_data += 1
    face.send(link_protocol.frame_data(data, token))
