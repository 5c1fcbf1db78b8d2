"""Turning Interests and Data into counts of requests.

A consumer sends many Interests to fetch one file, but the controller plans by objects. So only one
of them counts as the request. That is the Interest for the file's first segment, or a CanBePrefix
Interest that is answered with one of its segments. An object without segments takes just one
Interest. An Interest that is answered by RDR metadata only discovers the file's version, and is not
a request.

Which of these an Interest was may become clear only from its answer. A request is therefore counted
when it ends, and toward the object that answered it.
"""

from forecache_agent.counting.counters import Counters
from forecache_agent.counting.sketch import HeavyHitters
from forecache_agent.faces.face import Face
from forecache_agent.tables.pending_interests import Downstream, Pending
from forecache_agent.wire.link_protocol import FILL, Frame, Source
from forecache_agent.wire.packets import LOCALHOST, SCOPES, Data, Name, announced_version
from forecache_proto.limits import MAX_NAME_BYTES

MAX_DISCOVERIES = 256
"""The most entries in a face's `discoveries`, which keep one fetch from being counted twice."""


class Accounting:
    """Updates the counters and the sketch as the forwarder handles packets.

    Totals such as hits and latency are counted only at the router where a request entered the
    network. Cache lookups are counted at every router that the request reaches.
    """

    def __init__(self, counters: Counters, sketch: HeavyHitters) -> None:
        self._counters = counters
        self._sketch = sketch

    def on_interest(self, face: Face, downstream: Downstream, lane: bytes, now: float) -> None:
        """Mark a new Interest as a request, if it is one, by setting its `asked_at`."""
        name = downstream.interest.name
        counted = face.discoveries.pop(name.base, None) if face.discoveries else None
        if name.segment or counted or lane.startswith(FILL) or name.wire.startswith(LOCALHOST):
            return
        downstream.asked_at = now
        downstream.discovered = counted is not None

    def on_origin_load(self, name: Name, lane: bytes) -> None:
        """Count an Interest that was passed to a producer, if it is the first of its object."""
        if not (name.segment or name.is_metadata or name.wire.startswith(LOCALHOST)):
            self._counters.origin_fills += lane.startswith(FILL)
            self._counters.origin_requests += not lane.startswith(FILL)

    def on_produced(self, data: Data, asked: list[Pending]) -> None:
        """Count a producer's Data. `asked` has the pending entries that were sent to it."""
        self._counters.origin_bytes += data.content_bytes
        for entry in asked:
            if entry.interest.can_be_prefix:
                self.on_origin_load(data.name, entry.lane)

    def on_failure(self, face: Face, downstream: Downstream) -> None:
        """Count an Interest that got a Nack, or expired."""
        if downstream.asked_at is not None:
            self._counters.cache_lookups += 1
            if not face.is_link:
                self._counters.requests += 1
                self._counters.failures += 1

    def on_answer(
        self, face: Face, downstream: Downstream, data: Data, frame: Frame, now: float
    ) -> None:
        """Count a Data packet that is being sent to a consumer or a neighbour."""
        counters = self._counters
        asked_at = downstream.asked_at
        if data.name.is_metadata:
            asked_at = None
        counters.cache_lookups += asked_at is not None
        by_prefix = downstream.interest.name.segment is None and data.name.segment is not None
        if by_prefix and asked_at is not None:
            _note_discovery(face, data.name.base, counted=True)
        if face.is_link or face.is_filler:
            return
        hit = frame.source != Source.ORIGIN
        counters.delivered_bytes += data.content_bytes
        counters.hit_bytes += hit * data.content_bytes
        if asked_at is not None:
            counters.requests += 1
            counters.hits += hit
            counters.misses += not hit
            counters.peer_hits += frame.source == Source.PEER
            counters.latency_us += frame.latency_us
            counters.response_us += round((now - asked_at) * 1e6)
        if data.is_nack or frame.no_cache or data.name.wire.startswith(SCOPES):
            return
        if data.name.is_metadata:
            _note_discovery(face, announced_version(data), counted=False)
        elif asked_at is not None:
            self._count_demand(face, downstream, data, now)
        elif data.name.segment is not None:
            self._sketch.row(data.name.base).measure(data)

    def _count_demand(self, face: Face, downstream: Downstream, data: Data, now: float) -> None:
        """Add a request to the sketch, with what a fill would need to fetch the object again."""
        interest = downstream.interest
        name = data.name
        by_prefix = len(interest.name.wire) < len(name.wire)
        # A pin could not serve either of these. A fill cannot repeat an Interest's parameters, and
        # Data with no FreshnessPeriod never satisfies MustBeFresh from a cache.
        never_fresh = interest.must_be_fresh and not data.freshness_ms and not by_prefix
        if interest.has_parameters or never_fresh:
            return
        by_digest = interest.name.digest and name.segment is None
        row = self._sketch.add(data.full_name() if by_digest else name.base, now)
        row.measure(data)
        hint_bytes = sum(2 + len(hint) for hint in interest.hints)
        row.hints = interest.hints if hint_bytes <= MAX_NAME_BYTES else ()
        row.must_be_fresh |= interest.must_be_fresh
        row.by_prefix |= by_prefix and interest.name.wire == name.key
        row.discovered += downstream.discovered or len(interest.name.wire) < len(name.base)


def _note_discovery(face: Face, version: bytes | None, counted: bool) -> None:
    """Remember that a face has learned of a version, and whether that counted as its request."""
    if version and len(version) <= MAX_NAME_BYTES:
        face.discoveries[version] = counted
        if len(face.discoveries) > MAX_DISCOVERIES:
            del face.discoveries[next(iter(face.discoveries))]
