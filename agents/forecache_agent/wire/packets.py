"""Interest and Data (NDN packet format 0.3). The scanner reads only what a router needs."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from forecache_proto import names, tlv
from forecache_proto.tlv import MalformedError

MAX_PACKET_BYTES = 8800
DEFAULT_LIFETIME_MS = 4000

INTEREST, DATA, NAME = 5, 6, 7
_NONCE, _LIFETIME, _MUST_BE_FRESH, _HINT, _CAN_BE_PREFIX, _HOP_LIMIT = 10, 12, 18, 30, 33, 34
_PARAMETERS = 36
_META_INFO, _CONTENT, _SIGNATURE_INFO, _SIGNATURE = 20, 21, 22, 23
_CONTENT_TYPE, _FRESHNESS, _FINAL_BLOCK, _SIGNATURE_TYPE = 24, 25, 26, 27
_APPLICATION_NACK = 3  # a ContentType

LOCALHOST = names.from_text("/localhost")
LOCALHOP = names.from_text("/localhop")
SCOPES = LOCALHOST, LOCALHOP

PLAIN_FIELDS = re.compile(
    rb"(\x21\x00)?(\x12\x00)?(?:\x0a\x04(....))?"
    rb"(?:\x0c(\x02..|\x01.|\x04....))?(\x22\x01[^\x00])?",
    re.DOTALL,
)
"""What follows the name in most Interests: CanBePrefix, MustBeFresh, Nonce, lifetime, HopLimit."""

_INTEREST_ORDER = {
    kind: rank
    for rank, kind in enumerate(
        (_CAN_BE_PREFIX, _MUST_BE_FRESH, _HINT, _NONCE, _LIFETIME, _HOP_LIMIT, _PARAMETERS)
    )
}
_DATA_ORDER = {_META_INFO: 0, _CONTENT: 1, _SIGNATURE_INFO: 2, _SIGNATURE: 3}


@dataclass(slots=True)
class Name:
    """A packet's name, and the object that it belongs to: `key`[/version][/segment]."""

    wire: bytes  # without any implicit digest
    key: bytes
    base: bytes  # the key and the version
    segment: int | None = None
    digest: bytes = b""
    is_metadata: bool = False  # whether it is an RDR packet's, which names a file's latest version


@dataclass(slots=True)
class Interest:
    wire: bytes
    name: Name
    can_be_prefix: bool = False
    must_be_fresh: bool = False
    lifetime_ms: int = DEFAULT_LIFETIME_MS
    nonce: bytes = b""
    nonce_at: int = 0  # where the Nonce element starts, or where one belongs
    hop_limit_at: int = 0  # where the HopLimit's value is, or 0
    parameters_at: int = 0  # where the ApplicationParameters element starts, or 0
    hints: tuple[bytes, ...] = ()
    congestion_mark: int = 0  # of the frame that it came in

    @property
    def has_parameters(self) -> bool:
        return self.parameters_at > 0

    def parameters(self) -> bytes:
        if not self.parameters_at:
            return b""
        _, start, stop = tlv.read_header(self.wire, self.parameters_at)
        return self.wire[start:stop]

    def outgoing(self, nonce: bytes) -> bytes:
        """The packet to send on: with this nonce, and one hop less to go."""
        wire, at = self.wire, self.hop_limit_at
        if at:
            wire = wire[:at] + bytes((max(wire[at] - 1, 0),)) + wire[at + 1 :]
        if nonce == self.nonce:
            return wire
        rest = wire[tlv.read_header(wire, self.nonce_at)[2] if self.nonce else self.nonce_at :]
        body = wire[tlv.read_header(wire, 0)[1] : self.nonce_at]
        return tlv.element(INTEREST, body + tlv.element(_NONCE, nonce) + rest)


@dataclass(slots=True)
class Data:
    wire: bytes
    name: Name
    content_bytes: int = 0
    freshness_ms: int = 0
    last_segment: int | None = None
    content_type: int = 0
    is_nack: bool = False  # The producer says with it that there is no such content.
    content_at: int = 0

    def content(self) -> bytes:
        return self.wire[self.content_at : self.content_at + self.content_bytes]

    def digest(self) -> bytes:
        return hashlib.sha256(self.wire).digest()

    def full_name(self) -> bytes:
        return self.name.wire + tlv.element(names.IMPLICIT_DIGEST, self.digest())


def scan_name(wire: bytes) -> Name:
    # A file's segments come in runs, so all but the last component has usually just been read.
    if len(wire) > 4 and (wire[-3] == names.SEGMENT or wire[-4] == names.SEGMENT):
        width = 1 if wire[-3] == names.SEGMENT else 2
        if wire[-1 - width] == width and (first := _first_segment(wire[: -2 - width])):
            segment = int.from_bytes(wire[-width:])
            return Name(wire, first.key, first.base, segment, b"", first.is_metadata)
    return _scan_components(wire)


@lru_cache(maxsize=256)
def _first_segment(base: bytes) -> Name | None:
    """None unless `base` is whole components."""
    try:
        tlv.spans(base, 0, len(base))
        return _scan_components(names.segment(base, 0))
    except MalformedError:
        return None


def _scan_components(wire: bytes) -> Name:
    at, end = 0, len(wire)
    # The start, type and value's start of the last three components.
    third = second = last = (0, 0, 0)
    while at < end:
        try:
            kind, length = wire[at], wire[at + 1]
            if kind < 253 and length < 253:
                start = at + 2
                stop = start + length
            else:
                kind, start, stop = tlv.read_header(wire, at)
        except IndexError:
            raise MalformedError("a name component is cut short") from None
        if stop > end or not 0 < kind < 65536 or (kind <= 2 and stop - start != 32):
            raise MalformedError("a name component is invalid")
        third, second, last = second, last, (at, kind, start)
        at = stop
    if last[1] == names.GENERIC:
        return Name(wire, wire, wire)
    digest = b""
    if last[1] == names.IMPLICIT_DIGEST:
        wire, digest, last, second = wire[: last[0]], wire[last[2] :], second, third
    base, segment = wire, None
    if last[1] == names.SEGMENT and len(wire) - last[2] in (1, 2, 4, 8):
        base, segment, last = wire[: last[0]], int.from_bytes(wire[last[2] :]), second
    key = base[: last[0]] if last[1] == names.VERSION else base
    return Name(wire, key, base, segment, digest, key.endswith(names.METADATA))


def scan_interest(wire: bytes) -> Interest:
    name, at = _open(wire)
    if (plain := PLAIN_FIELDS.fullmatch(wire, at)) and name.wire and plain[3] and not plain[5]:
        lifetime_ms = DEFAULT_LIFETIME_MS if plain[4] is None else int.from_bytes(plain[4][1:])
        can_be_prefix, must_be_fresh = plain[1] is not None, plain[2] is not None
        nonce_at = plain.start(3) - 2
        return Interest(wire, name, can_be_prefix, must_be_fresh, lifetime_ms, plain[3], nonce_at)
    if not name.wire and not name.digest:
        raise MalformedError("an Interest has an empty name")
    interest, rank = Interest(wire, name, nonce_at=at), -1
    for kind, first, start, stop in tlv.spans(wire, at, len(wire)):
        if _INTEREST_ORDER.get(kind, -1) <= rank:
            _check_ignorable(kind)
            continue
        rank = _INTEREST_ORDER[kind]
        if kind == _NONCE:
            interest.nonce, interest.nonce_at = _sized(wire[start:stop], 4), first
        elif kind == _LIFETIME:
            interest.lifetime_ms = tlv.read_integer(wire[start:stop])
        elif kind == _CAN_BE_PREFIX:
            interest.can_be_prefix, interest.nonce_at = not _sized(wire[start:stop], 0), stop
        elif kind == _MUST_BE_FRESH:
            interest.must_be_fresh, interest.nonce_at = not _sized(wire[start:stop], 0), stop
        elif kind == _HINT:
            hints = (value for inner, value in tlv.elements(wire[start:stop]) if inner == NAME)
            interest.hints, interest.nonce_at = tuple(scan_name(h).wire for h in hints), stop
        elif kind == _HOP_LIMIT:
            _sized(wire[start:stop], 1)
            interest.hop_limit_at = start
        elif kind == _PARAMETERS:
            interest.parameters_at = first
    return interest


def scan_data(wire: bytes) -> Data:
    name, at = _open(wire)
    if name.digest:
        raise MalformedError("a Data name ends in an implicit digest")
    data, rank, signed = Data(wire, name), -1, False
    for kind, _, start, stop in tlv.spans(wire, at, len(wire)):
        if _DATA_ORDER.get(kind, -1) <= rank:
            _check_ignorable(kind)
            continue
        rank = _DATA_ORDER[kind]
        if kind == _CONTENT:
            data.content_at, data.content_bytes = start, stop - start
        elif kind == _META_INFO:
            data.content_type, data.freshness_ms, data.last_segment = _meta_info(wire[start:stop])
            data.is_nack = data.content_type == _APPLICATION_NACK
        elif kind == _SIGNATURE_INFO:
            signed = True
    if not signed or rank != _DATA_ORDER[_SIGNATURE]:
        raise MalformedError("a Data packet has no signature")
    return data


@lru_cache(maxsize=256)
def _meta_info(wire: bytes) -> tuple[int, int, int | None]:
    """The ContentType, the FreshnessPeriod, and the segment that the FinalBlockId names."""
    fields = dict(tlv.elements(wire))
    return (
        int.from_bytes(fields.get(_CONTENT_TYPE, b"")),
        tlv.read_integer(fields.get(_FRESHNESS, b"\0")),
        scan_name(fields.get(_FINAL_BLOCK, b"")).segment,
    )


def announced_version(metadata: Data) -> bytes | None:
    """The versioned name that an RDR metadata packet holds."""
    try:
        found = (value for kind, value in tlv.elements(metadata.content()) if kind == NAME)
        return scan_name(next(found, b"")).base or None
    except MalformedError:
        return None


def _open(wire: bytes) -> tuple[Name, int]:
    """The name that a packet starts with, and where the rest of it starts."""
    try:
        _, start, end = tlv.read_header(wire, 0)
        kind, start, stop = tlv.read_header(wire, start)
    except IndexError:
        raise MalformedError("a packet is cut short") from None
    if end != len(wire) or end > MAX_PACKET_BYTES:
        raise MalformedError("a packet has the wrong length")
    if kind != NAME or stop > end:
        raise MalformedError("a packet does not start with a name")
    return scan_name(wire[start:stop]), stop


def _check_ignorable(kind: int) -> None:
    if kind < 32 or kind & 1:
        raise MalformedError(f"critical element {kind} is unknown or out of order")


def _sized(value: bytes, size: int) -> bytes:
    if len(value) != size:
        raise MalformedError(f"a field of {size} bytes has {len(value)}")
    return value


def make_interest(
    name: bytes,
    lifetime_ms: int,
    can_be_prefix: bool = False,
    must_be_fresh: bool = False,
    hints: Sequence[bytes] = (),
) -> bytes:
    """An Interest with no nonce. The forwarder adds one."""
    return tlv.element(
        INTEREST,
        tlv.element(NAME, name)
        + tlv.element(_CAN_BE_PREFIX) * can_be_prefix
        + tlv.element(_MUST_BE_FRESH) * must_be_fresh
        + tlv.element(_HINT, b"".join(tlv.element(NAME, hint) for hint in hints)) * bool(hints)
        + tlv.element(_LIFETIME, tlv.integer(lifetime_ms)),
    )


def make_data(
    name: bytes,
    content: bytes,
    freshness_ms: int = 0,
    last_segment: int | None = None,
    is_nack: bool = False,
) -> bytes:
    """A Data packet that is signed with a SHA-256 digest."""
    meta_info = tlv.element(_CONTENT_TYPE, tlv.integer(_APPLICATION_NACK * is_nack))
    if freshness_ms:
        meta_info += tlv.element(_FRESHNESS, tlv.integer(freshness_ms))
    if last_segment is not None:
        meta_info += tlv.element(_FINAL_BLOCK, names.segment(b"", last_segment))
    signed = (
        tlv.element(NAME, name)
        + tlv.element(_META_INFO, meta_info)
        + tlv.element(_CONTENT, content)
        + tlv.element(_SIGNATURE_INFO, tlv.element(_SIGNATURE_TYPE, b"\0"))
    )
    return tlv.element(DATA, signed + tlv.element(_SIGNATURE, hashlib.sha256(signed).digest()))
