"""Reading and writing Interest and Data packets, in NDN packet format 0.3.

The `scan_` functions decode only the fields that a router needs, and keep the packet's bytes so
that it can be forwarded unchanged. They raise MalformedError for an invalid packet.
"""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from forecache_proto import names, tlv
from forecache_proto.tlv import MalformedError

MAX_PACKET_BYTES = 8800
DEFAULT_LIFETIME_MS = 4000

INTEREST = 5
DATA = 6
NAME = 7
_NONCE = 10
_LIFETIME = 12
_MUST_BE_FRESH = 18
_HINT = 30
_CAN_BE_PREFIX = 33
_HOP_LIMIT = 34
_PARAMETERS = 36
_META_INFO = 20
_CONTENT = 21
_SIGNATURE_INFO = 22
_SIGNATURE = 23
_CONTENT_TYPE = 24
_FRESHNESS = 25
_FINAL_BLOCK = 26
_SIGNATURE_TYPE = 27
_APPLICATION_NACK = 3  # a ContentType

LOCALHOST = names.from_text("/localhost")
LOCALHOP = names.from_text("/localhop")
SCOPES = LOCALHOST, LOCALHOP
"""The prefixes whose packets stay on one machine, or within one hop."""

PLAIN_FIELDS = re.compile(
    rb"(\x21\x00)?(\x12\x00)?(?:\x0a\x04(....))?"
    rb"(?:\x0c(\x02..|\x01.|\x04....))?(\x22\x01[^\x00])?",
    re.DOTALL,
)
"""A pattern for all that follows the name in most Interests, which is faster than decoding TLV.

Its groups are CanBePrefix, MustBeFresh, Nonce, InterestLifetime and HopLimit.
"""

_INTEREST_ORDER = {
    kind: rank
    for rank, kind in enumerate(
        (_CAN_BE_PREFIX, _MUST_BE_FRESH, _HINT, _NONCE, _LIFETIME, _HOP_LIMIT, _PARAMETERS)
    )
}
_DATA_ORDER = {_META_INFO: 0, _CONTENT: 1, _SIGNATURE_INFO: 2, _SIGNATURE: 3}


@dataclass(slots=True)
class Name:
    """A packet's name, and the names of the object that the packet belongs to.

    For `/film/v=3/seg=7`, `key` is `/film`, `base` is `/film/v=3`, and `segment` is 7. The version
    and the segment are both optional. All names are in their wire form.
    """

    wire: bytes  # the whole name, except for any implicit digest
    key: bytes  # the name without its version and segment
    base: bytes  # the name without its segment
    segment: int | None = None
    digest: bytes = b""  # the implicit SHA-256 digest, if an Interest names one
    # Whether this names a metadata packet of the Realtime Data Retrieval protocol (RDR). Such a
    # packet tells consumers the latest version of a file.
    is_metadata: bool = False


@dataclass(slots=True)
class Interest:
    """An Interest's bytes, with the fields that forwarding reads. Offsets are into `wire`."""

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
    congestion_mark: int = 0  # copied from the frame that carried it

    @property
    def has_parameters(self) -> bool:
        return self.parameters_at > 0

    def parameters(self) -> bytes:
        if not self.parameters_at:
            return b""
        _, start, stop = tlv.read_header(self.wire, self.parameters_at)
        return self.wire[start:stop]

    def outgoing(self, nonce: bytes) -> bytes:
        """Return the packet to send upstream, with this nonce and its HopLimit reduced by one."""
        wire = self.wire
        at = self.hop_limit_at
        if at:
            wire = wire[:at] + bytes((max(wire[at] - 1, 0),)) + wire[at + 1 :]
        if nonce == self.nonce:
            return wire
        rest = wire[tlv.read_header(wire, self.nonce_at)[2] if self.nonce else self.nonce_at :]
        body = wire[tlv.read_header(wire, 0)[1] : self.nonce_at]
        return tlv.element(INTEREST, body + tlv.element(_NONCE, nonce) + rest)


@dataclass(slots=True)
class Data:
    """A Data packet's bytes, with the fields that forwarding and caching read."""

    wire: bytes
    name: Name
    content_bytes: int = 0
    freshness_ms: int = 0
    last_segment: int | None = None  # from the FinalBlockId
    content_type: int = 0
    is_nack: bool = False  # whether it is the producer's statement that there is no such content
    content_at: int = 0  # the content's offset in `wire`

    def content(self) -> bytes:
        return self.wire[self.content_at : self.content_at + self.content_bytes]

    def digest(self) -> bytes:
        return hashlib.sha256(self.wire).digest()

    def full_name(self) -> bytes:
        return self.name.wire + tlv.element(names.IMPLICIT_DIGEST, self.digest())


def scan_name(wire: bytes) -> Name:
    """Check a name, and split it into its key, version, segment and digest."""
    # A file's segments arrive together, so the name before the segment is usually in the cache.
    if len(wire) > 4 and (wire[-3] == names.SEGMENT or wire[-4] == names.SEGMENT):
        width = 1 if wire[-3] == names.SEGMENT else 2
        if wire[-1 - width] == width and (first := _first_segment(wire[: -2 - width])):
            segment = int.from_bytes(wire[-width:])
            return Name(wire, first.key, first.base, segment, b"", first.is_metadata)
    return _scan_components(wire)


@lru_cache(maxsize=256)
def _first_segment(base: bytes) -> Name | None:
    """Return the name of segment 0 of `base`, or None if `base` is not a valid name."""
    try:
        tlv.spans(base, 0, len(base))
        return _scan_components(names.segment(base, 0))
    except MalformedError:
        return None


def _scan_components(wire: bytes) -> Name:
    at = 0
    end = len(wire)
    # For each of the last three components: its offset, its type, and the offset of its value.
    third = second = last = (0, 0, 0)
    while at < end:
        try:
            kind = wire[at]
            length = wire[at + 1]
            if kind < 253 and length < 253:
                start = at + 2
                stop = start + length
            else:
                kind, start, stop = tlv.read_header(wire, at)
        except IndexError:
            raise MalformedError("a name component is cut short") from None
        if stop > end or not 0 < kind < 65536 or (kind <= 2 and stop - start != 32):
            raise MalformedError("a name component is invalid")
        third = second
        second = last
        last = (at, kind, start)
        at = stop
    if last[1] == names.GENERIC:
        return Name(wire, wire, wire)
    digest = b""
    if last[1] == names.IMPLICIT_DIGEST:
        digest = wire[last[2] :]
        wire = wire[: last[0]]
        last = second
        second = third
    base = wire
    segment = None
    if last[1] == names.SEGMENT and len(wire) - last[2] in (1, 2, 4, 8):
        base = wire[: last[0]]
        segment = int.from_bytes(wire[last[2] :])
        last = second
    key = base[: last[0]] if last[1] == names.VERSION else base
    return Name(wire, key, base, segment, digest, key.endswith(names.METADATA))


def scan_interest(wire: bytes) -> Interest:
    """Decode an Interest, or raise MalformedError."""
    name, at = _open(wire)
    if (plain := PLAIN_FIELDS.fullmatch(wire, at)) and name.wire and plain[3] and not plain[5]:
        lifetime_ms = DEFAULT_LIFETIME_MS if plain[4] is None else int.from_bytes(plain[4][1:])
        can_be_prefix = plain[1] is not None
        must_be_fresh = plain[2] is not None
        nonce_at = plain.start(3) - 2
        return Interest(wire, name, can_be_prefix, must_be_fresh, lifetime_ms, plain[3], nonce_at)
    if not name.wire and not name.digest:
        raise MalformedError("an Interest has an empty name")
    interest = Interest(wire, name, nonce_at=at)
    rank = -1
    for kind, first, start, stop in tlv.spans(wire, at, len(wire)):
        if _INTEREST_ORDER.get(kind, -1) <= rank:
            _check_ignorable(kind)
            continue
        rank = _INTEREST_ORDER[kind]
        if kind == _NONCE:
            interest.nonce = _sized(wire[start:stop], 4)
            interest.nonce_at = first
        elif kind == _LIFETIME:
            interest.lifetime_ms = tlv.read_integer(wire[start:stop])
        elif kind == _CAN_BE_PREFIX:
            interest.can_be_prefix = not _sized(wire[start:stop], 0)
            interest.nonce_at = stop
        elif kind == _MUST_BE_FRESH:
            interest.must_be_fresh = not _sized(wire[start:stop], 0)
            interest.nonce_at = stop
        elif kind == _HINT:
            hints = (value for inner, value in tlv.elements(wire[start:stop]) if inner == NAME)
            interest.hints = tuple(scan_name(h).wire for h in hints)
            interest.nonce_at = stop
        elif kind == _HOP_LIMIT:
            _sized(wire[start:stop], 1)
            interest.hop_limit_at = start
        elif kind == _PARAMETERS:
            interest.parameters_at = first
    return interest


def scan_data(wire: bytes) -> Data:
    """Decode a Data packet, or raise MalformedError. The signature is not verified."""
    name, at = _open(wire)
    if name.digest:
        raise MalformedError("a Data name ends in an implicit digest")
    data = Data(wire, name)
    rank = -1
    signed = False
    for kind, _, start, stop in tlv.spans(wire, at, len(wire)):
        if _DATA_ORDER.get(kind, -1) <= rank:
            _check_ignorable(kind)
            continue
        rank = _DATA_ORDER[kind]
        if kind == _CONTENT:
            data.content_at = start
            data.content_bytes = stop - start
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
    """Return the ContentType, the FreshnessPeriod, and the segment in the FinalBlockId."""
    fields = dict(tlv.elements(wire))
    return (
        int.from_bytes(fields.get(_CONTENT_TYPE, b"")),
        tlv.read_integer(fields.get(_FRESHNESS, b"\0")),
        scan_name(fields.get(_FINAL_BLOCK, b"")).segment,
    )


def announced_version(metadata: Data) -> bytes | None:
    """Return the versioned name in an RDR metadata packet, or None if it holds no valid name."""
    try:
        found = (value for kind, value in tlv.elements(metadata.content()) if kind == NAME)
        return scan_name(next(found, b"")).base or None
    except MalformedError:
        return None


def _open(wire: bytes) -> tuple[Name, int]:
    """Return a packet's name, and the offset of the element that follows it."""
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
    """Raise MalformedError if the format does not allow an element of this type to be skipped."""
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
    """Return an Interest with no nonce, which the forwarder adds when it sends the Interest."""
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
    """Return a Data packet that is signed with a SHA-256 digest."""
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
