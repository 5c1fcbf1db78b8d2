"""NDNLPv2: the frame round a packet, with the fields that agents add between themselves."""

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

_FRAGMENT, _SEQUENCE, _FRAGMENT_INDEX, _FRAGMENT_COUNT, _PIT_TOKEN = 80, 81, 82, 83, 98
_NACK, _NACK_REASON, _CACHE_POLICY, _CACHE_POLICY_TYPE = 800, 801, 820, 821
_CONGESTION_MARK = 832
# Ours. NDNLPv2 tells other software to ignore unknown fields from 800 to 959 that divide by 4.
_LANE, _PROVENANCE, _TRAIL, _KEEPALIVE = 940, 944, 948, 952
_PROVENANCE_VALUE = struct.Struct(">BQ")
# Most Data between agents has no field but its provenance, and so a header of one fixed form.
_PLAIN_DATA = struct.Struct(">2sH4sBQ2sH")
_PROVENANCE_HEADER = tlv.number(_PROVENANCE) + tlv.number(_PROVENANCE_VALUE.size)
_LONG_PACKET, _LONG_FRAGMENT = bytes([LP_PACKET, 253]), bytes([_FRAGMENT, 253])
_NUMBERING = struct.Struct(">BBQ6B")  # a fragment's sequence, index and count
_FRAGMENT_OVERHEAD_BYTES = _NUMBERING.size + 8
_NO_CACHE = tlv.element(_CACHE_POLICY, tlv.element(_CACHE_POLICY_TYPE, b"\1"))
# By whether the sender hears the receiver. They carry no packet.
KEEPALIVES = tuple(tlv.element(LP_PACKET, tlv.element(_KEEPALIVE, bytes([b]))) for b in (0, 1))

# An Interest's lane is part of its key in the pending table. A request only ever moves down this
# list, so one that crosses a router twice cannot wait for itself.
FREE = b""  # toward the origin, and a routing map may still steer it
STEERED = b"s"  # followed by the name of the router that it is steered to
DIRECT = b"d"  # toward the origin, for good
FILL = b"f"  # to carry out a plan: toward the origin, or the router whose name follows
BACKUP = b"b"  # followed by one byte: along the backup tree with that number, which only rises


class Reason(IntEnum):
    NONE = 0
    CONGESTION = 50
    DUPLICATE = 100
    NO_ROUTE = 150


class Source(IntEnum):
    ORIGIN = 0
    CACHE = 1
    PEER = 2  # a cache that the request was steered to


@dataclass(slots=True)
class Frame:
    packet: bytes
    token: bytes = b""
    nack: int | None = None
    no_cache: bool = False
    congestion_mark: int = 0
    lane: bytes = FREE
    # A Data packet's provenance: what served it, and the round-trip delay of the links since.
    source: int = Source.ORIGIN
    latency_us: int = 0
    trail: bytes = b""  # ReactiveCaching says what it holds.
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


def frame_interest(interest: bytes, lane: bytes, trail: bytes = b"") -> bytes:
    return (
        _wrap(_field(_LANE, lane) + _field(_TRAIL, trail), interest) if lane or trail else interest
    )


def frame_data(data: bytes, token: bytes) -> bytes:
    """For a consumer."""
    return _wrap(_field(_PIT_TOKEN, token), data) if token else data


def frame_link_data(frame: Frame, token: bytes) -> bytes:
    """For a neighbouring agent."""
    size, latency_us = len(frame.packet), min(frame.latency_us, 1 << 40)
    if size >= 253 and not (token or frame.no_cache or frame.trail):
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
    return _wrap(fields, frame.packet)


def frame_nack(interest: bytes, token: bytes, reason: int, lane: bytes) -> bytes:
    nack = tlv.element(_NACK, tlv.element(_NACK_REASON, tlv.integer(reason)))
    return _wrap(_field(_PIT_TOKEN, token) + nack + _field(_LANE, lane), interest)


def marked(wire: bytes, mark: int = 1) -> bytes:
    """A frame with a congestion mark, if that leaves it short enough for every NDN program."""
    fields, packet = _unwrap(wire)
    fields.setdefault(_CONGESTION_MARK, tlv.integer(mark))
    longer = _wrap(b"".join(tlv.element(kind, fields[kind]) for kind in sorted(fields)), packet)
    return longer if len(longer) <= MAX_PACKET_BYTES or _PROVENANCE in fields else wire


def fragments(wire: bytes, most_bytes: int, sequence: int) -> list[bytes]:
    """A frame as several of at most that size. They are numbered from `sequence`."""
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
    """A frame's fields, and its packet."""
    if wire[0] != LP_PACKET:
        return {}, wire
    fields = dict(tlv.elements(wire[tlv.read_header(wire, 0)[1] :]))
    return fields, fields.pop(_FRAGMENT)


def _field(kind: int, value: bytes) -> bytes:
    return tlv.element(kind, value) if value else b""


def _wrap(fields: bytes, packet: bytes) -> bytes:
    return tlv.element(LP_PACKET, fields + tlv.element(_FRAGMENT, packet)) if fields else packet


class Reassembler:
    """Joins the fragments that arrive on one face. Past its limit it forgets the oldest packet."""

    def __init__(self) -> None:
        self._partial: dict[tuple[int, int], dict[int, Frame]] = {}

    def add(self, fragment: Frame) -> Frame | None:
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
