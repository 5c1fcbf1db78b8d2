"""The names that the agent answers itself: NFD's prefix registration, and its own status."""

import json
from collections.abc import Callable, Mapping

from forecache_agent.face import Face, Kind
from forecache_agent.packets import NAME, Interest, make_data, scan_name
from forecache_agent.rib import RouteOrigin
from forecache_agent.routes import Routes
from forecache_proto import names, tlv

_NFD = names.from_text("/localhost/nfd"), names.from_text("/localhop/nfd")
_STATUS = names.from_text("/localhost/forecache/status")
PREFIXES = (*_NFD, _STATUS)

_RESPONSE, _STATUS_CODE, _STATUS_TEXT, _PARAMETERS = 0x65, 0x66, 0x67, 0x68
_FACE_ID, _COST, _FLAGS, _ORIGIN = 0x69, 0x6A, 0x6C, 0x6F


def answer(
    interest: Interest, face: Face, routes: Routes, status: Callable[[], Mapping[str, object]]
) -> bytes:
    """The reply to an Interest under one of PREFIXES."""
    name = interest.name.wire
    if name.startswith(_STATUS):
        return make_data(name, json.dumps(status()).encode())
    command = [value for _, value in tlv.elements(name)][2:5]
    fields: dict[int, bytes] = {}
    try:
        if len(command) == 3:
            fields = dict(tlv.elements(dict(tlv.elements(command[2])).get(_PARAMETERS, b"")))
        code, text = _execute(command[:2], fields, face, routes)
    except tlv.MalformedError:
        code, text, fields = 400, "malformed command", {}
    # python-ndn cannot read a reply without this body, even a refusal.
    body = (
        tlv.element(NAME, fields.get(NAME, b""))
        + tlv.element(_FACE_ID, tlv.integer(face.id))
        + tlv.element(_ORIGIN, fields.get(_ORIGIN, b"\0"))
        + tlv.element(_COST, fields.get(_COST, b"\0"))
        + tlv.element(_FLAGS, fields.get(_FLAGS, b"\1"))
    )
    response = (
        tlv.element(_STATUS_CODE, tlv.integer(code))
        + tlv.element(_STATUS_TEXT, text.encode())
        + tlv.element(_PARAMETERS, body)
    )
    return make_data(name, tlv.element(_RESPONSE, response))


def _execute(
    verb: list[bytes], fields: Mapping[int, bytes], face: Face, routes: Routes
) -> tuple[int, str]:
    if face.kind is not Kind.LOCAL:
        return 403, "only local faces may send commands"
    if verb not in ([b"rib", b"register"], [b"rib", b"unregister"]):
        return 501, "only rib/register and rib/unregister are supported"
    if NAME not in fields:
        return 400, "the command has no name"
    if tlv.read_integer(fields.get(_FACE_ID, b"\0")) not in (0, face.id):
        return 403, "a face may only register itself"
    prefix = scan_name(fields[NAME]).wire
    if verb[1] == b"unregister":
        routes.rib.remove(prefix, face, RouteOrigin.APP)
    elif not routes.register(prefix, face, tlv.read_integer(fields.get(_COST, b"\0"))):
        return 503, "too many prefixes are registered"
    return 200, "OK"
