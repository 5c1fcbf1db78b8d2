"""Forwarders joined in memory, with a clock that the test moves. python-ndn makes the packets."""

import hashlib
from collections import deque
from itertools import count
from random import Random

from ndn import encoding, security

from forecache_agent.counting.sketch import HeavyHitters
from forecache_agent.faces.face import Face, Kind
from forecache_agent.forwarding.forwarder import Forwarder
from forecache_agent.management import Management
from forecache_agent.tables.content_store import Store
from forecache_agent.wire.link_protocol import scan_frame
from forecache_proto import tlv
from forecache_proto.units import Capacity

_nonces = count(1)


def wire_name(uri):
    return b"".join(bytes(part) for part in encoding.Name.normalize(uri))


def interest(uri, **fields):
    fields = {"nonce": next(_nonces), "lifetime": 4000} | fields
    return bytes(encoding.make_interest(uri, encoding.InterestParam(**fields)))


def data(uri, content=b"content", freshness=None, last=None, kind=0):
    final = None if last is None else encoding.Component.from_segment(last)
    meta = encoding.MetaInfo(content_type=kind, freshness_period=freshness, final_block_id=final)
    return bytes(encoding.make_data(uri, meta, content, security.DigestSha256Signer()))


def metadata(uri, version, freshness=10):
    """The RDR packet that gives a file's latest version."""
    latest = encoding.Name.to_bytes(f"{uri}/v={version}")
    return data(f"{uri}/32=metadata/v={version}/seg=0", latest, freshness)


def by_digest(packet, **fields):
    name = encoding.Name.to_str(encoding.parse_data(packet)[0])
    return interest(f"{name}/sha256digest={hashlib.sha256(packet).hexdigest()}", **fields)


def framed(packet, *fields):
    """An LpPacket with these (type, value) fields."""
    return tlv.element(100, b"".join(tlv.element(*field) for field in (*fields, (80, packet))))


def nack(packet, reason=150):
    return framed(packet, (800, tlv.element(801, bytes([reason]))))


class App:
    """One end of a face, which keeps what it is sent."""

    def __init__(self, bench, forwarder, kind):
        self._bench, self._forwarder, self.inbox = bench, forwarder, []
        self.face = forwarder.add_face(Face(kind, self.inbox.append))

    def send(self, wire):
        self._forwarder.receive(self.face, wire)
        self._bench.flush()

    def frames(self):
        frames = [scan_frame(wire) for wire in self.inbox]
        self.inbox.clear()
        return frames

    def packets(self):
        return [frame.packet for frame in self.frames() if frame.nack is None]

    def nacks(self):
        return [frame.nack for frame in self.frames()]


class Bench:
    def __init__(self):
        self.now = 0.0
        self.forwarders, self.hops, self.cut = {}, [], set()
        self._in_flight = deque()

    def forwarder(self, name="r", cache=10):
        store = Store(Capacity.parse(str(cache)))
        self.forwarders[name] = Forwarder(store, HeavyHitters(), lambda: self.now, Random(name))
        Management(self.forwarders[name], wall_clock=lambda: 1_800_000_000 + self.now)
        return self.forwarders[name]

    def app(self, name="r", kind=Kind.LOCAL, prefix=None):
        app = App(self, self.forwarders[name], kind)
        if prefix:
            self.forwarders[name].routes.register(wire_name(prefix), app.face)
        return app

    def link(self, a, b, delay_ms=1):
        """The face at `a` and the face at `b`."""
        faces = {}
        for here, there in ((a, b), (b, a)):

            def send(wire, here=here, there=there):
                self._in_flight.append((here, there, faces[there], wire))

            face = Face(Kind.LINK, send, delay_us=round(delay_ms * 1000))
            faces[here] = self.forwarders[here].add_face(face)
        return faces[a], faces[b]

    def flush(self):
        while self._in_flight:
            here, there, face, wire = self._in_flight.popleft()
            frame = scan_frame(wire)
            if frame.packet[0] == 5 and frame.nack is None:
                self.hops.append((here, there))
            if there not in self.cut:
                self.forwarders[there].receive(face, wire)

    def wait(self, seconds):
        self.now += seconds
        for forwarder in self.forwarders.values():
            forwarder.tick()
        self.flush()


class Single(Bench):
    """One router, with a producer of /p and two consumers."""

    def __init__(self, cache=10):
        super().__init__()
        self.router = self.forwarder(cache=cache)
        self.producer, self.alice, self.bob = self.app(prefix="/p"), self.app(), self.app()
        self.counters = self.router.counters

    def cache(self, name, **fields):
        return self.exchange(interest(name), data(name, **fields))

    def exchange(self, asked, packet):
        """Alice asks, and gets this packet. The producer sends it if the Interest gets there."""
        self.alice.send(asked)
        if self.producer.frames():
            self.producer.send(packet)
        assert self.alice.packets() == [packet]
        return packet
