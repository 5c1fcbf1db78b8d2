"""The forwarding pipelines. No I/O: faces carry the packets, and time and chance are passed in."""

from collections.abc import Callable
from dataclasses import asdict
from itertools import count
from random import Random

from forecache_agent import link, management
from forecache_agent.accounting import Accounting
from forecache_agent.counters import Counters
from forecache_agent.face import Face, Kind
from forecache_agent.link import DIRECT, FILL, FREE, STEERED, Frame, Reason, Source
from forecache_agent.packets import (
    DATA,
    INTEREST,
    LOCALHOP,
    LOCALHOST,
    Data,
    Interest,
    scan_data,
    scan_interest,
)
from forecache_agent.pending import MAX_LIFETIME_S, Downstream, Pending, PendingTable
from forecache_agent.reacting import Reacting, is_trail
from forecache_agent.reactive import Everywhere
from forecache_agent.routes import Routes, choose
from forecache_agent.sketch import HeavyHitters
from forecache_agent.store import Store
from forecache_proto.tlv import MalformedError

STEER_TIMEOUT_S = 1.0
"""How long a steered request waits for its cache, or half its lifetime if that is less."""
_RETRANSMIT_GAP_S = 0.01
_NEVER = float("inf")


class Forwarder:
    def __init__(
        self, store: Store, sketch: HeavyHitters, clock: Callable[[], float], random: Random
    ) -> None:
        self.store, self.sketch, self.clock = store, sketch, clock
        self.routes, self.pending, self.counters = Routes(), PendingTable(), Counters()
        self.accounting = Accounting(self.counters, sketch)
        self.on_pending: Callable[[], None] = lambda: None  # Called when `tick` has work ahead.
        self.random, self.reacting = random, Reacting(Everywhere(), random)
        self._face_ids = count(256)  # NFD keeps lower numbers for itself.

    def add_face(self, face: Face) -> Face:
        face.id = next(self._face_ids)
        return face

    def remove_face(self, face: Face) -> None:
        self.routes.rib.remove_face(face)
        for entry in self.pending:
            if downstream := entry.downstreams.get(face):
                self.accounting.on_failure(face, downstream)
                self.pending.leave(entry, face)
            if entry.upstream is face and entry.downstreams:
                self._forward(entry, self._fallback_lane(entry))
            elif entry.upstream is face:
                self.pending.remove(entry)

    def status(self) -> dict[str, object]:
        tables = {"pinned": self.store.pinned_weight, "reactive": self.store.reactive_weight}
        return {**asdict(self.counters), **tables, "pending": len(self.pending)}

    def receive(self, face: Face, wire: bytes) -> None:
        """Handle one frame. One that is malformed is dropped and counted."""
        try:
            frame: Frame | None = link.scan_frame(wire)
            if frame and frame.count > 1:
                frame = face.fragments.add(frame)
            if not frame or not frame.packet:
                return
            if frame.packet[0] == INTEREST:
                packet: Interest | Data = scan_interest(frame.packet)
            elif frame.packet[0] == DATA and frame.nack is None:
                packet = scan_data(frame.packet)
            else:
                raise MalformedError("neither an Interest, a Data packet nor a Nack")
        except MalformedError:
            self.counters.malformed_packets += 1
            return
        if face.kind is not Kind.LINK:  # Only agents may steer, or claim a hit.
            frame.lane, frame.source, frame.latency_us = (
                FILL if face.is_filler else FREE,
                Source.ORIGIN,
                0,
            )
        if frame.trail and not (
            face.kind is Kind.LINK and is_trail(frame.trail, isinstance(packet, Data))
        ):
            frame.trail = b""
        if face.kind is not Kind.LOCAL and packet.name.wire.startswith(LOCALHOST):
            return
        if isinstance(packet, Data):
            self._on_data(face, packet, frame)
        elif frame.nack is None:
            self._on_interest(face, packet, frame)
        else:
            self._on_nack(face, packet, frame)

    def tick(self) -> None:
        """Expire Interests, and give up on caches that do not answer."""
        now = self.clock()
        for entry in self.pending.due(now):
            for face, downstream in list(entry.downstreams.items()):
                if downstream.expires <= now:
                    self.accounting.on_failure(face, downstream)
                    self.pending.leave(entry, face)
            if not entry.downstreams:
                self.pending.remove(entry)
                continue
            self.pending.wake(entry, min(d.expires for d in entry.downstreams.values()))
            if entry.fallback_at <= now:
                self._forward(entry, self._fallback_lane(entry))
            else:
                self.pending.wake(entry, entry.fallback_at)

    def _on_interest(self, face: Face, interest: Interest, frame: Frame) -> None:
        if interest.name.wire.startswith(management.PREFIXES):
            reply = management.answer(interest, face, self.routes, self.status)
            face.send(link.frame_data(reply, frame.token))
            return
        if interest.hop_limit_at and not interest.wire[interest.hop_limit_at]:
            return
        now, lane = self.clock(), frame.lane
        entry = self.pending.find(interest, lane)
        earlier = entry.downstreams.get(face) if entry else None
        expires = now + min(interest.lifetime_ms / 1000, MAX_LIFETIME_S)
        downstream = Downstream(interest, frame.token, expires)
        if entry and not earlier and self._is_loop(entry, interest):
            self._nack(face, downstream, Reason.DUPLICATE, lane)
            return
        if earlier:
            downstream.asked_at, downstream.discovered = earlier.asked_at, earlier.discovered
        else:
            self.accounting.on_interest(face, downstream, lane, now)
        counted = not earlier and downstream.asked_at is not None
        may_hit = not earlier and face.kind is not Kind.FILLER
        if may_hit and (data := self.store.lookup(interest, now, other_objects=lane != FILL)):
            self.counters.cache_hits += counted and not data.name.is_metadata
            source = Source.PEER if lane.startswith(STEERED) else Source.CACHE
            served = Frame(data.wire, source=source)
            served.trail = self.reacting.trail_down(b"")
            self._deliver(face, downstream, lane, data, served)
        elif not earlier and self.pending.full():
            self._nack(face, downstream, Reason.CONGESTION, lane)
        elif entry is None:
            self._on_new_interest(face, downstream, frame)
        else:
            self.pending.join(entry, face, downstream)
            if self._is_worth_resending(entry, downstream, earlier is not None, now):
                entry.interest = interest
                self._forward(entry, self._fallback_lane(entry))
            else:
                self.counters.aggregated += counted and not interest.name.is_metadata

    def _is_worth_resending(self, entry: Pending, new: Downstream, again: bool, now: float) -> bool:
        """A retransmission is, and so is an Interest that will long outlive the one upstream."""
        if again:
            return now - entry.sent >= _RETRANSMIT_GAP_S
        return entry.sent + entry.interest.lifetime_ms / 1000 < (now + new.expires) / 2

    def _is_loop(self, entry: Pending, interest: Interest) -> bool:
        seen = [entry.upstream_nonce, *(d.interest.nonce for d in entry.downstreams.values())]
        return bool(interest.nonce) and interest.nonce in seen

    def _on_new_interest(self, face: Face, downstream: Downstream, frame: Frame) -> None:
        entry = self.pending.add(downstream.interest, frame.lane)
        entry.trail = frame.trail
        self.pending.join(entry, face, downstream)
        self.on_pending()
        self._forward(entry, frame.lane or self._steer(entry.interest, face))

    def _steer(self, interest: Interest, came_from: Face) -> bytes:
        """The lane for a free request: by its route, or else toward its home."""
        routes, reacting, key = self.routes, self.reacting, interest.name.key
        entered = came_from.kind is not Kind.LINK
        if choices := routes.steering.get(key) or (reacting.spread if entered else None):
            return choose(choices, self.random.random())
        # It stays free while the ways to its home and to its origin are the same.
        home = reacting.home(key)
        onward = home and self._next_hop(interest, came_from)
        return home if home and routes.next_hops.get(home) is not onward else FREE

    def _forward(self, entry: Pending, lane: bytes) -> None:
        interest, now = entry.interest, self.clock()
        came_from = next(iter(entry.downstreams)) if len(entry.downstreams) == 1 else None
        face = self._next_hop(interest, came_from)
        if lane.startswith(STEERED):
            # At its target, or with no way there, a request is steered no longer.
            hop = self.routes.next_hops.get(lane)
            face, lane = (hop, lane) if hop else (face, DIRECT)
        if face is None or not self._may_cross(entry, face, came_from, lane):
            self._reject(entry, Reason.NO_ROUTE)
            return
        entry.fallback_at = _NEVER
        if entry.lane == FREE and lane.startswith(STEERED):
            self.counters.steered += not interest.name.segment
            entry.fallback_at = now + min(STEER_TIMEOUT_S, interest.lifetime_ms / 2000)
            self.pending.wake(entry, entry.fallback_at)
        turned = lane == DIRECT and entry.lane != DIRECT
        nonce = self.random.randbytes(4) if turned or not interest.nonce else interest.nonce
        entry.upstream, entry.upstream_lane, entry.upstream_nonce = face, lane, nonce
        entry.sent = now
        if face.kind is Kind.LINK:
            trail = self.reacting.trail_up(entry.trail) if lane == FREE else b""
            face.send(link.frame_interest(interest.outgoing(nonce), lane, trail))
            return
        if not interest.can_be_prefix:  # Otherwise its answer shows what it was for.
            self.accounting.on_origin_load(interest.name, lane)
        face.send(interest.outgoing(nonce))

    def _next_hop(self, interest: Interest, came_from: Face | None) -> Face | None:
        faces = self.routes.lookup(interest).faces
        return next((f for f in faces if f is not came_from or f.kind is Kind.LINK), None)

    def _may_cross(self, entry: Pending, face: Face, came_from: Face | None, lane: bytes) -> bool:
        if face.kind is Kind.LOCAL:
            return True
        interest = entry.interest
        name = interest.name.wire
        return not (
            name.startswith(LOCALHOST)
            or (
                name.startswith(LOCALHOP)
                and all(f.kind is not Kind.LOCAL for f in entry.downstreams)
            )
            or (interest.hop_limit_at and interest.wire[interest.hop_limit_at] <= 1)
            or (face is came_from and lane == entry.lane)
        )

    def _fallback_lane(self, entry: Pending) -> bytes:
        """The lane for a second try. A route is only a hint, so a steered request goes direct."""
        if not entry.upstream_lane.startswith(STEERED):
            return entry.upstream_lane
        self.counters.steer_fallbacks += not entry.interest.name.segment
        return DIRECT

    def _on_data(self, face: Face, data: Data, frame: Frame) -> None:
        entries = self.pending.matching(data)
        if not any(entry.upstream is face for entry in entries):
            self.counters.unsolicited_data += 1
            return
        frame.latency_us += 2 * face.delay_us
        if face.kind is not Kind.LINK:
            self.counters.origin_bytes += data.content_bytes
            for entry in entries:
                if entry.interest.can_be_prefix:
                    self.accounting.on_origin_load(data.name, entry.lane)
            frame.trail = self.reacting.from_producer()
        if not frame.no_cache and any(entry.lane != FILL for entry in entries):
            key = data.name.key  # An object is kept or not by its first segment.
            admit = not data.name.segment and any(
                self.reacting.keeps(e, key, frame.trail) for e in entries
            )
            self.store.offer(data, self.clock(), admit or not self.reacting.is_selective)
        frame.trail = self.reacting.trail_down(frame.trail)
        for entry in entries:
            # A steered request waits for its own answer, which comes back the way that it went.
            if entry.alive and (
                entry.upstream is face or not entry.upstream_lane.startswith(STEERED)
            ):
                for consumer, downstream in self.pending.remove(entry).items():
                    self._deliver(consumer, downstream, entry.lane, data, frame)

    def _deliver(
        self, face: Face, downstream: Downstream, lane: bytes, data: Data, frame: Frame
    ) -> None:
        if face.is_filler:
            face.send(link.frame_link_data(frame, b""))
            return
        self.accounting.on_answer(face, downstream, data, frame, self.clock())
        if face.is_link:
            send = (face.send_steered if lane.startswith(STEERED) else None) or face.send
            send(link.frame_link_data(frame, downstream.token))
        else:
            face.send(link.frame_data(data.wire, downstream.token))

    def _on_nack(self, face: Face, interest: Interest, frame: Frame) -> None:
        for entry in self.pending.named(interest.name.wire):
            same_lane = face.kind is not Kind.LINK or entry.upstream_lane == frame.lane
            if entry.upstream is face and entry.upstream_nonce == interest.nonce and same_lane:
                if entry.upstream_lane.startswith(STEERED) and entry.downstreams:
                    self._forward(entry, self._fallback_lane(entry))
                else:
                    self._reject(entry, frame.nack or Reason.NONE)

    def _reject(self, entry: Pending, reason: int) -> None:
        for face, downstream in self.pending.remove(entry).items():
            self._nack(face, downstream, reason, entry.lane)

    def _nack(self, face: Face, downstream: Downstream, reason: int, lane: bytes) -> None:
        self.accounting.on_failure(face, downstream)
        lane = lane if face.kind is Kind.LINK else FREE
        face.send(link.frame_nack(downstream.interest.wire, downstream.token, reason, lane))
