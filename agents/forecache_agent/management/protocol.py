"""The wire format of control commands and their replies."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum

from forecache_agent.faces.face import Face
from forecache_agent.wire.packets import NAME, Interest, scan_name
from forecache_proto import names, tlv
from forecache_proto.limits import MAX_NAME_BYTES

_RESPONSE = 101
_STATUS_CODE = 102
_STATUS_TEXT = 103
_PARAMETERS = 104
_MAX_COMPONENTS = 32  # of a prefix, as in NFD

Value = int | str | bytes


class Field(IntEnum):
    """The fields of ControlParameters, in the order in which they are sent."""

    NAME = NAME
    FACE_ID = 105
    URI = 114
    LOCAL_URI = 129
    ORIGIN = 111
    COST = 106
    CAPACITY = 131
    COUNT = 132
    FLAGS = 108
    MASK = 112
    STRATEGY = 107
    EXPIRATION_PERIOD = 109
    FACE_PERSISTENCY = 133
    MARKING_INTERVAL = 135
    CONGESTION_THRESHOLD = 136
    MTU = 137


def encode(*fields: tuple[int, Value]) -> bytes:
    """Encode (type, value) pairs as TLV, with numbers as NonNegativeIntegers and text as UTF-8."""
    wire = b""
    for kind, value in fields:
        if isinstance(value, int):
            value = tlv.integer(value)
        wire += tlv.element(kind, value.encode() if isinstance(value, str) else value)
    return wire


@dataclass(frozen=True)
class Response:
    """The reply to a command. Its codes follow HTTP's."""

    code: int = 200
    text: str = "OK"
    body: Mapping[Field, Value] = field(default_factory=dict)

    def encode(self) -> bytes:
        # python-ndn cannot read a reply without ControlParameters, even a refusal.
        body = encode(*((kind, self.body[kind]) for kind in Field if kind in self.body))
        parts = (_STATUS_CODE, self.code), (_STATUS_TEXT, self.text), (_PARAMETERS, body)
        return tlv.element(_RESPONSE, encode(*parts))


class CommandError(Exception):
    """A command was refused. `response` is the reply to send."""

    def __init__(self, code: int, text: str, body: Mapping[Field, Value] | None = None) -> None:
        self.response = Response(code, text, body or {})


@dataclass(frozen=True)
class Command:
    """A received command. Its methods raise CommandError or MalformedError for a bad field."""

    face: Face  # the face that it arrived on
    interest: Interest
    fields: Mapping[int, bytes]
    reply: Callable[[Response], None]

    def integer(self, kind: Field, default: int | None = None) -> int:
        if kind not in self.fields and default is not None:
            return default
        return tlv.read_integer(self.required(kind))

    def required(self, kind: Field) -> bytes:
        if kind not in self.fields:
            raise CommandError(400, f"the command has no {kind.name.title().replace('_', '')}")
        return self.fields[kind]

    def prefix(self) -> bytes:
        return checked_prefix(self.required(Field.NAME))


def read_parameters(component: bytes) -> dict[int, bytes]:
    """Return the fields of the ControlParameters in a name component, by type."""
    outer = dict(tlv.elements(component))
    if _PARAMETERS not in outer:
        raise tlv.MalformedError("the name has no ControlParameters")
    return dict(tlv.elements(outer[_PARAMETERS]))


def checked_prefix(name: bytes) -> bytes:
    """Return a prefix unchanged, or raise an error if it is invalid or too long."""
    scan_name(name)
    if len(name) > MAX_NAME_BYTES or len(names.prefixes(name)) - 1 > _MAX_COMPONENTS:
        limits = f"{_MAX_COMPONENTS} components and {MAX_NAME_BYTES:,} bytes"
        raise CommandError(414, f"a prefix may have at most {limits}")
    return name
