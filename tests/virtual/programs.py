"""The origins and consumers of a simulated fleet."""

import asyncio
from dataclasses import dataclass
from functools import lru_cache

from forecache_agent.faces.face import Face, Kind
from forecache_agent.wire.link_protocol import scan_frame
from forecache_agent.wire.packets import make_data, make_interest, scan_data, scan_interest
from forecache_proto import names
from tests.virtual.loop import now

LIFETIME_S = 1
_SEGMENTS = 3


def is_segmented(name):
    """Whether an object is one of those, one in five, that have several segments."""
    return name.endswith((b"4", b"5"))


@lru_cache(maxsize=4096)
def packet(name, segment, edition):
    """Return the one right Data packet of a name. A first segment needs two datagrams.

    The edition is the number of purges that had been given when the packet left its origin.
    """
    full_name = name if segment is None else names.segment(name, segment)
    content = (b"%04d" % edition + full_name).ljust(1500 if segment == 0 else 300, b".")
    return make_data(full_name, content, 3_600_000, None if segment is None else _SEGMENTS - 1)


def edition_of(data):
    return int(data.content()[:4])


class Origin:
    """Answers every Interest under its prefix at once, and counts the objects asked of it."""

    def __init__(self, host, prefix, purges=()):
        self._purges = purges
        self._host = host
        self._forwarder = host.agent.forwarder
        self._prefix = names.from_text(prefix)
        self._face = None
        self.requests = 0

    def start(self):
        self._face = self._forwarder.add_face(Face(Kind.LOCAL, self._answer))
        self._forwarder.routes.register(self._prefix, self._face)

    def stop(self):
        self._forwarder.remove_face(self._face)

    def _answer(self, wire):
        name = scan_interest(scan_frame(wire).packet).name
        segment = (name.segment or 0) if is_segmented(name.key) else None
        self.requests += not segment
        reply = packet(name.key, segment, len(self._purges))
        self._host.process.call_later(0, self._forwarder.receive, self._face, reply)


@dataclass
class Request:
    node: str
    uri: str
    name: bytes
    segment: int | None
    asked_at: float
    """When the segment that it is waiting for was first asked for."""
    least_edition: int = 0
    """The edition that its router had promised when the request was made."""
    timer: asyncio.TimerHandle | None = None


class Consumer:
    """Fetches objects at one node, and asks again each second until it has every packet."""

    def __init__(self, node, hosts, checks):
        self._node = node
        self._hosts = hosts
        self._checks = checks
        self._faces = {}  # by agent
        self.waiting = {}  # by object
        self.served = 0
        self.retransmissions = 0

    def fetch(self, uri):
        """Start to fetch an object, unless that is already under way."""
        if (name := names.from_text(uri)) not in self.waiting:
            segment = 0 if is_segmented(name) else None
            promised = self._checks.purges.least_edition(self._node, name)
            self.waiting[name] = Request(self._node, uri, name, segment, now(), promised)
            self._express(self.waiting[name])

    def _express(self, request):
        # The timer is not the agent's, so it also runs while the agent is frozen.
        request.timer = self._checks.process.call_later(LIFETIME_S, self._time_out, request)
        host = self._hosts[self._node]
        if host.process.is_running:
            forwarder = host.agent.forwarder
            if host not in self._faces:
                self._faces[host] = forwarder.add_face(Face(Kind.LOCAL, self._on_packet))
            name = request.name
            full_name = name if request.segment is None else names.segment(name, request.segment)
            interest = make_interest(full_name, 1000 * LIFETIME_S)
            host.process.call_later(0, forwarder.receive, self._faces[host], interest)

    def _time_out(self, request):
        self.retransmissions += 1
        self._checks.on_unanswered(request)
        self._express(request)

    def _on_packet(self, wire):
        if (frame := scan_frame(wire)).nack is not None:
            return
        data = scan_data(frame.packet)
        name = data.name
        expected = packet(name.key, name.segment, edition_of(data))
        self._checks.on_data(self._node, frame.packet, expected)
        request = self.waiting.get(name.key)
        if request is None or request.segment != name.segment:
            return
        self._checks.purges.on_answer(request, edition_of(data))
        request.timer.cancel()
        if request.segment in (None, _SEGMENTS - 1):
            del self.waiting[name.key]
            self.served += 1
        else:
            request.segment += 1
            request.asked_at = now()
            self._express(request)
