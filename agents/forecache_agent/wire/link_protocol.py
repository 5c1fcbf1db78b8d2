"""NDNLPv2, the protocol that frames a packet for one hop, with Forecache's extra fields.

Agents add these fields to the packets that they send to each other:

- An Interest's lane says how the request is being routed. The lanes are listed below.
- A Data packet's provenance says whether a cache served it, and the delay of the links since.
- The trail lists the caches on the path, for the reactive strategies that need to know them.
- After a purge, a Data packet's purge number shows that it is not an old copy.
"""

import math
import struct
from dataclasses import dataclass
from enum import IntEnum

from forecache_agent.wire.packets import MAX_PACKET_BYTES
from forecache_proto import tlv
from forecache_proto.tlv import MalformedError

LP_PACKET = 100
MAX_FRAME_BYTES = MAX_PACKET_BYTES + 1200
MAX_FRAGMENTS = 64
MAX_PARTIAL_PACKETS = 8

_FRAGMENT = 80
_SEQUENCE = 81
_FRAGMENT_INDEX = 82
_FRAGMENT_COUNT = 83
_PIT_TOKEN = 98
_NACK = 800
_NACK_REASON = 801
_CACHE_POLICY = 820
_CACHE_POLICY_TYPE = 821
_CONGESTION_MARK = 832
# Forecache's own fields. NDNLPv2 tells other software to ignore an unknown field if its type is
# from 800 to 959 and is a multiple of 4.
_ECHO_PROBE = 920
_ECHO_REPLY = 924
_LANE = 940
_PROVENANCE = 944
_TRAIL = 948
_KEEPALIVE = 952
_PURGE_NUMBER = 956
_PROVENANCE_VALUE = struct.Struct(">BQ")
# Most Data between agents has only the provenance field. Its header then has this fixed layout,
# which is much faster to read and write than general TLV.
_PLAIN_DATA = struct.Struct(">2sH4sBQ2sH")
_PROVENANCE_HEADER = tlv.number(_PROVENANCE) + tlv.number(_PROVENANCE_VALUE.size)
_LONG_PACKET = bytes([LP_PACKET, 253])
_LONG_FRAGMENT = bytes([_FRAGMENT, 253])
_NUMBERING = struct.Struct(">BBQ6B")  # a fragment's sequence, index and count
_FRAGMENT_OVERHEAD_BYTES = _NUMBERING.size + 8
_NO_CACHE = tlv.element(_CACHE_POLICY, tlv.element(_CACHE_POLICY_TYPE, b"\1"))
# The two keepalive frames, indexed by whether the sender hears the receiver. They carry no packet.
KEEPALIVES = tuple(tlv.element(LP_PACKET, tlv.element(_KEEPALIVE, bytes([b]))) for b in (0, 1))

# An echo probe carries its sender's clock, and the reply carries that time back.
_ECHO_TIME = struct.Struct(">d")
ECHO_PROBE, ECHO_REPLY = (
    tlv.element(LP_PACKET, tlv.element(kind, _ECHO_TIME.pack(0)))[: -_ECHO_TIME.size]
    for kind in (_ECHO_PROBE, _ECHO_REPLY)
)
LINK_CHECKS = (*KEEPALIVES, ECHO_PROBE, ECHO_REPLY)
"""The first bytes of each kind of datagram that only checks a link, and carries no packet."""

# The lanes. A request starts free, may be steered, and after a miss at its cache becomes direct. It
# may then cross a router for a second time, where it must not be aggregated with its own pending
# entry. So Interests are aggregated only within one lane, and none returns to an earlier lane. A
# fill stays in its lane, and any other Interest may move to a backup tree when a link fails.
FREE = b""
"""Toward the origin. A router on the way may still steer the request to a cache."""
STEERED = b"s"
"""Toward a cache. The name of that cache's router follows."""
DIRECT = b"d"
"""Toward the origin, and not to be steered again."""
FILL = b"f"
"""A router's fetch of an object to pin: toward the origin, or the router whose name follows."""
BACKUP = b"b"
"""Along a backup tree, round a failed link. One byte follows, with the tree's number."""


class Reason(IntEnum):
    """The reason in a Nack."""

    NONE = 0
    CONGESTION = 50
    DUPLICATE = 100
    NO_ROUTE = 150


class Source(IntEnum):
    """What served a Data packet."""

    ORIGIN = 0
    CACHE = 1
    PEER = 2  # a cache that the request was steered to


@dataclass(slots=True)
class Frame:
    """A decoded frame: a packet or a fragment of one, and the fields that came with it."""

    packet: bytes
    token: bytes = b""  # the PitToken, which the reply must echo
    nack: int | None = None  # the Reason, if the frame is a Nack
    no_cache: bool = False
    congestion_mark: int = 0
    lane: bytes = FREE
    # A Data packet's provenance: its Source, and the round-trip delay of the links it has crossed.
    source: int = Source.ORIGIN
    latency_us: int = 0
    trail: bytes = b""  # ReactiveCaching describes its format.
    # For Data, the highest purge for which it is known not to be an old copy. For an Interest, the
    # forwarder sets this to the purge that it needs. `forwarding.old_copies` has the rules.
    purge_number: int = 0
    # For a fragment: its sequence number, its place in the packet, and the number of fragments.
    sequence: int = 0
    index: int = 0
    count: int = 1


def scan_frame(wire: bytes) -> Frame:
    """Read an LpPacket or a bare packet. A frame that carries nothing has an empty packet."""
    if not wire or wire[0] != LP_PACKET:
        return Frame(wire)
    if wire[1:2] == b"\xfd" and len(wire) > _PLAIN_DATA.size:
        _, length, opening, source, latency_us, fragment, inner = _PLAIN_DATA.unpack_from(wire)
        is_whole = length + 4 == inner + _PLAIN_DATA.size == len(wire)
        if is_whole and opening == _PROVENANCE_HEADER and fragment == _LONG_FRAGMENT:
            return Frame(wire[_PLAIN_DATA.size :], source=source, latency_us=latency_us)
    outer = tlv.spans(wire, 0, len(wire))
    if len(outer) != 1:
        raise MalformedError("bytes follow an LpPacket")
    frame = Frame(b"")
    for kind, _, start, stop in tlv.spans(wire, outer[0][2], len(wire)):
        _read_field(frame, kind, wire[start:stop])
    if not frame.index < frame.count <= MAX_FRAGMENTS:
        raise MalformedError(f"fragment {frame.index} of {frame.count}")
    return frame


def _read_field(frame: Frame, kind: int, value: bytes) -> None:
    """Store one field in a frame. Raises MalformedError for an unknown field that is critical."""
    if kind == _FRAGMENT:
        frame.packet = value
    elif kind == _LANE:
        frame.lane = value
    elif kind == _PROVENANCE and len(value) == _PROVENANCE_VALUE.size:
        frame.source, frame.latency_us = _PROVENANCE_VALUE.unpack(value)
    elif kind == _TRAIL:
        frame.trail = value
    elif kind == _PIT_TOKEN and 0 < len(value) <= 32:
        frame.token = value
    elif kind == _PURGE_NUMBER:
        frame.purge_number = tlv.read_integer(value)
    elif kind == _NACK:
        frame.nack = tlv.read_integer(dict(tlv.elements(value)).get(_NACK_REASON, b"\0"))
    elif kind == _CACHE_POLICY:
        frame.no_cache = (
            tlv.read_integer(dict(tlv.elements(value)).get(_CACHE_POLICY_TYPE, b"")) == 1
        )
    elif kind == _CONGESTION_MARK:
        frame.congestion_mark = tlv.read_integer(value)
    elif kind == _SEQUENCE:
        frame.sequence = tlv.read_integer(value)
    elif kind == _FRAGMENT_INDEX:
        frame.index = tlv.read_integer(value)
    elif kind == _FRAGMENT_COUNT:
        frame.count = tlv.read_integer(value)
    elif not 800 <= kind <= 959 or kind % 4:
        raise MalformedError(f"link field {kind} is unknown or invalid")


def frame_interest(
    interest: bytes, lane: bytes, trail: bytes = b"", needed_purge: int = 0
) -> bytes:
    """Frame an Interest for a neighbouring agent. The purge that it needs is its PitToken."""
    if not (lane or trail or needed_purge):
        return interest
    token = tlv.element(_PIT_TOKEN, needed_purge.to_bytes(8)) if needed_purge else b""
    return _wrap(token + _field(_LANE, lane) + _field(_TRAIL, trail), interest)


def purge_in_token(token: bytes) -> int:
    """Return the purge number in a PitToken between two agents, or 0 if there is none."""
    return int.from_bytes(token) if len(token) == 8 else 0


def frame_data(data: bytes, token: bytes) -> bytes:
    """Frame a Data packet for a consumer."""
    return _wrap(_field(_PIT_TOKEN, token), data) if token else data


def frame_link_data(frame: Frame, token: bytes) -> bytes:
    """Frame a Data packet for a neighbouring agent, with its provenance and trail."""
    size = len(frame.packet)
    latency_us = min(frame.latency_us, 1 << 40)
    if size >= 253 and not (token or frame.no_cache or frame.trail or frame.purge_number):
        header = _PLAIN_DATA.pack(
            _LONG_PACKET,
            size + _PLAIN_DATA.size - 4,
            _PROVENANCE_HEADER,
            frame.source,
            latency_us,
            _LONG_FRAGMENT,
            size,
        )
        return header + frame.packet
    provenance = _PROVENANCE_VALUE.pack(frame.source, latency_us)
    fields = _field(_PIT_TOKEN, token) + _NO_CACHE * frame.no_cache
    fields += tlv.element(_PROVENANCE, provenance) + _field(_TRAIL, frame.trail)
    if frame.purge_number:
        fields += tlv.element(_PURGE_NUMBER, tlv.integer(frame.purge_number))
    return _wrap(fields, frame.packet)


def frame_nack(interest: bytes, token: bytes, reason: int, lane: bytes) -> bytes:
    nack = tlv.element(_NACK, tlv.element(_NACK_REASON, tlv.integer(reason)))
    return _wrap(_field(_PIT_TOKEN, token) + nack + _field(_LANE, lane), interest)


def marked(wire: bytes, mark: int = 1) -> bytes:
    """Return a frame with a congestion mark added.

    The frame is left unmarked if the mark would make it longer than other NDN programs accept.
    """
    fields, packet = _unwrap(wire)
    fields.setdefault(_CONGESTION_MARK, tlv.integer(mark))
    longer = _wrap(b"".join(tlv.element(kind, fields[kind]) for kind in sorted(fields)), packet)
    return longer if len(longer) <= MAX_PACKET_BYTES or _PROVENANCE in fields else wire


def fragments(wire: bytes, most_bytes: int, sequence: int) -> list[bytes]:
    """Split a frame into fragments of at most `most_bytes`, numbered from `sequence`."""
    fields, packet = _unwrap(wire)
    header = b"".join(tlv.element(kind, value) for kind, value in fields.items())
    room = most_bytes - _FRAGMENT_OVERHEAD_BYTES
    first = max(room - len(header), 1)  # Only the first has the frame's own fields.
    parts = [packet[:first], *(packet[at : at + room] for at in range(first, len(packet), room))]
    return [
        _wrap(
            _NUMBERING.pack(
                _SEQUENCE,
                8,
                sequence + index,
                _FRAGMENT_INDEX,
                1,
                index,
                _FRAGMENT_COUNT,
                1,
                len(parts),
            )
            + (b"" if index else header),
            part,
        )
        for index, part in enumerate(parts)
    ]


def _unwrap(wire: bytes) -> tuple[dict[int, bytes], bytes]:
    """Return a frame's fields by type, and its packet."""
    if wire[0] != LP_PACKET:
        return {}, wire
    fields = dict(tlv.elements(wire[tlv.read_header(wire, 0)[1] :]))
    return fields, fields.pop(_FRAGMENT)


def _field(kind: int, value: bytes) -> bytes:
    return tlv.element(kind, value) if value else b""


def _wrap(fields: bytes, packet: bytes) -> bytes:
    return tlv.element(LP_PACKET, fields + tlv.element(_FRAGMENT, packet)) if fields else packet


class Reassembler:
    """Joins the fragments that arrive on one face.

    If too many packets are incomplete at once, the oldest is dropped.
    """

    def __init__(self) -> None:
        self._partial: dict[tuple[int, int], dict[int, Frame]] = {}

    def add(self, fragment: Frame) -> Frame | None:
        """Take one fragment, and return the whole frame if this completes it."""
        key = (fragment.sequence - fragment.index) % (1 << 64), fragment.count
        parts = self._partial.setdefault(key, {})
        parts[fragment.index] = fragment
        if sum(len(part.packet) for part in parts.values()) > MAX_PACKET_BYTES:
            del self._partial[key]
            raise MalformedError("fragments add up to more than a packet")
        if len(parts) == fragment.count:
            del self._partial[key]
            parts[0].packet = b"".join(parts[index].packet for index in range(fragment.count))
            return parts[0]
        if len(self._partial) > MAX_PARTIAL_PACKETS:
            del self._partial[next(iter(self._partial))]
        return None


def echo_probe(now_s: float) -> bytes:
    return ECHO_PROBE + _ECHO_TIME.pack(now_s)


def echo_reply(probe: bytes) -> bytes:
    return ECHO_REPLY + probe[len(ECHO_PROBE) :][: _ECHO_TIME.size]


def echoed_time(reply: bytes) -> float:
    """Return when the probe that a reply answers was sent, or NaN if the reply is malformed."""
    value = reply[len(ECHO_REPLY) :]
    return float(_ECHO_TIME.unpack(value)[0]) if len(value) == _ECHO_TIME.size else math.nan
