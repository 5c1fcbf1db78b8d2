"""The commands that make, change and close faces."""

import ipaddress
from collections.abc import Callable, Sequence
from typing import Protocol

from forecache_agent.faces import congestion
from forecache_agent.faces.face import Face, FaceTable, Persistency
from forecache_agent.management.protocol import Command, CommandError, Field, Response, Value
from forecache_agent.wire.packets import MAX_PACKET_BYTES
from forecache_proto.addresses import Address

_OPTIONS = ("local fields", "link reliability", "congestion marking")  # by bit of a face's flags
FIXED_PROPERTIES = {
    Field.FLAGS: 1 << _OPTIONS.index("congestion marking"),
    Field.MARKING_INTERVAL: round(congestion.INTERVAL_S * 1e9),
    Field.CONGESTION_THRESHOLD: congestion.THRESHOLD_BYTES,
    Field.MTU: MAX_PACKET_BYTES,
}
"""The properties that are the same on every face, and cannot be changed."""


class Sockets(Protocol):
    """What the commands need of the agent's listeners."""

    addresses: list[Address]

    def dial(
        self, address: Address, persistency: Persistency, done: Callable[[Face | OSError], None]
    ) -> None: ...


class FaceCommands:
    """The handlers of `faces/create`, `faces/update` and `faces/destroy`."""

    def __init__(self, faces: FaceTable, sockets: Sockets | None) -> None:
        self._faces = faces
        self._sockets = sockets

    @property
    def channels(self) -> Sequence[Address]:
        return self._sockets.addresses if self._sockets else ()

    def create(self, command: Command) -> None:
        """Start to create a face. The reply is sent once it is connected, or has failed."""
        address = _remote_address(command.required(Field.URI))
        persistency = _persistency(command, Persistency.PERSISTENT)
        if self._sockets is None or Field.LOCAL_URI in command.fields:
            raise CommandError(406, "a face cannot be made with this local address")
        if persistency is Persistency.ON_DEMAND:
            raise CommandError(406, "a face that is made on command cannot be on-demand")
        _check_properties(command, code=406)
        same = [face for face in self._faces if face.remote_uri == address.face_uri]
        if same:
            raise CommandError(409, "the face exists already", _described(same[-1], uris=True))

        def done(made: Face | OSError) -> None:
            if isinstance(made, OSError):
                cause = made.strerror or "it did not answer"
                command.reply(Response(504, f"cannot reach {address.face_uri}: {cause}"))
            else:
                command.reply(Response(body=_described(made, uris=True)))

        self._sockets.dial(address, persistency, done)

    def update(self, command: Command) -> Response:
        face = self._faces.get(command.integer(Field.FACE_ID, 0) or command.face.id)
        if face is None:
            raise CommandError(404, "there is no such face")
        _check_properties(command, code=409)
        if (persistency := _persistency(command, face.persistency)) is not face.persistency:
            # A connection that the other end opened cannot be opened again from here.
            is_accepted = face.persistency is Persistency.ON_DEMAND and "udp" not in face.remote_uri
            if face.is_link or is_accepted or persistency is Persistency.ON_DEMAND:
                body = {Field.FACE_PERSISTENCY: persistency}
                raise CommandError(409, "this face cannot have that persistency", body)
            face.persistency = persistency
        return Response(body=_described(face, uris=False))

    def destroy(self, command: Command) -> None:
        """Close a face. The reply is sent first, since it may have to go out on that face."""
        if not (face_id := command.integer(Field.FACE_ID)):
            raise CommandError(400, "the FaceId is 0")
        face = self._faces.get(face_id)
        if face and face.is_link:
            raise CommandError(403, "the controller keeps the links between agents")
        command.reply(Response(body={Field.FACE_ID: face_id}))
        if face and face.close:
            face.close()


def _remote_address(uri: bytes) -> Address:
    text = uri.decode(errors="replace")
    scheme, separator, _ = text.partition("://")
    if separator and scheme not in ("udp", "udp4", "udp6", "tcp", "tcp4", "tcp6"):
        raise CommandError(406, "only UDP and TCP faces can be made")
    try:
        address = Address.parse(text)
        host = ipaddress.ip_address(address.host)
        if not separator or not address.port:
            raise ValueError
    except ValueError:
        raise CommandError(400, "write the URI as udp4://192.0.2.1:6363") from None
    if host.is_multicast or host.is_unspecified:
        raise CommandError(406, "a face needs the address of one host")
    return Address(address.scheme, str(host), address.port)


def _persistency(command: Command, default: Persistency) -> Persistency:
    try:
        return Persistency(command.integer(Field.FACE_PERSISTENCY, default))
    except ValueError:
        raise CommandError(400, "the FacePersistency is not 0, 1 or 2") from None


def _check_properties(command: Command, code: int) -> None:
    """Raise CommandError if a command asks for a property that our faces do not have."""
    fixed = FIXED_PROPERTIES[Field.FLAGS]
    differing = (command.integer(Field.FLAGS, fixed) ^ fixed) & command.integer(Field.MASK, 0)
    refused = [option for bit, option in enumerate(_OPTIONS) if differing >> bit & 1]
    refused += [
        kind.name.lower().replace("_", " ")
        for kind, value in FIXED_PROPERTIES.items()
        if kind is not Field.FLAGS and command.integer(kind, value) != value
    ]
    if refused:
        raise CommandError(code, f"this cannot be changed on a face: {', '.join(refused)}")


def _described(face: Face, uris: bool) -> dict[Field, Value]:
    body: dict[Field, Value] = {Field.FACE_ID: face.id, Field.FACE_PERSISTENCY: face.persistency}
    if uris:
        body |= {Field.URI: face.remote_uri, Field.LOCAL_URI: face.local_uri}
    # The other properties are optional here, and python-ndn cannot read a reply that has them.
    return body | {Field.FLAGS: FIXED_PROPERTIES[Field.FLAGS]}
