"""The commands that change the RIB and the choice of strategy."""

import logging
import math
from collections.abc import Callable
from datetime import UTC, datetime

from forecache_agent.faces.face import Face
from forecache_agent.forwarding.forwarder import Forwarder
from forecache_agent.management.protocol import (
    Command,
    CommandError,
    Field,
    Response,
    Value,
    checked_prefix,
)
from forecache_agent.tables.rib import CHILD_INHERIT, Route, RouteOrigin
from forecache_agent.wire.packets import DATA, NAME, Data, scan_data
from forecache_proto import names, tlv

log = logging.getLogger("forecache.agent")

_STRATEGY_VERSION = tlv.element(names.VERSION, tlv.integer(5))
STRATEGY_NAMES = {
    multicast: names.from_text(f"/localhost/nfd/strategy/{name}") + _STRATEGY_VERSION
    for multicast, name in ((False, "best-route"), (True, "multicast"))
}
_ANNOUNCEMENT = tlv.element(names.KEYWORD, b"PA")
_ANNOUNCEMENT_TYPE = 5
_ANNOUNCEMENT_COST = 2048
_VALIDITY_PERIOD = 253
_NOT_BEFORE = 254
_NOT_AFTER = 255


class RouteCommands:
    """The handlers of the `rib` and `strategy-choice` commands."""

    def __init__(self, forwarder: Forwarder, wall_clock: Callable[[], float]) -> None:
        self._forwarder = forwarder
        self._routes = forwarder.routes
        self._wall_clock = wall_clock

    def register(self, command: Command) -> Response:
        prefix = command.prefix()
        lifetime_ms = None
        if Field.EXPIRATION_PERIOD in command.fields:
            lifetime_ms = command.integer(Field.EXPIRATION_PERIOD)
        if (face := self._face(command)) is None:
            raise CommandError(410, "there is no such face")
        route = Route(
            face,
            origin=command.integer(Field.ORIGIN, RouteOrigin.APP),
            cost=command.integer(Field.COST, 0),
            flags=command.integer(Field.FLAGS, CHILD_INHERIT),
            expires=self._expiry(lifetime_ms),
        )
        return self._add(prefix, route, lifetime_ms)

    def announce(self, command: Command) -> Response:
        """Add a route from the prefix announcement in a command, without checking its signature."""
        packet = dict(tlv.elements(command.interest.parameters())).get(DATA)
        if packet is None:
            raise CommandError(400, "the command has no prefix announcement")
        announcement = scan_data(tlv.element(DATA, packet))
        name = announcement.name
        lifetime_ms = self._lifetime_ms(announcement)
        is_well_named = name.key.endswith(_ANNOUNCEMENT) and name.key != name.base != name.wire
        if not is_well_named or announcement.content_type != _ANNOUNCEMENT_TYPE:
            raise CommandError(400, "the Data is not a prefix announcement")
        route = Route(
            command.face,
            RouteOrigin.ANNOUNCEMENT,
            cost=_ANNOUNCEMENT_COST,
            expires=self._expiry(lifetime_ms),
        )
        return self._add(checked_prefix(name.key.removesuffix(_ANNOUNCEMENT)), route, lifetime_ms)

    def unregister(self, command: Command) -> Response:
        prefix = command.prefix()
        origin = command.integer(Field.ORIGIN, RouteOrigin.APP)
        if face := self._face(command):
            self._routes.rib.remove(prefix, face, origin)
        face_id = command.integer(Field.FACE_ID, 0) or command.face.id
        return Response(body={Field.NAME: prefix, Field.FACE_ID: face_id, Field.ORIGIN: origin})

    def set_strategy(self, command: Command) -> Response:
        prefix = command.prefix()
        asked = dict(tlv.elements(command.required(Field.STRATEGY))).get(NAME)
        for multicast, name in STRATEGY_NAMES.items():
            if asked in (name, name.removesuffix(_STRATEGY_VERSION)):
                if not self._routes.choose_strategy(prefix, multicast):
                    raise CommandError(503, "too many prefixes have a strategy of their own")
                return Response(body={Field.NAME: prefix, Field.STRATEGY: tlv.element(NAME, name)})
        raise CommandError(404, "the strategies are best-route and multicast, with no parameters")

    def unset_strategy(self, command: Command) -> Response:
        if not (prefix := command.prefix()):
            raise CommandError(400, "the root prefix must keep a strategy")
        self._routes.choose_strategy(prefix, None)
        return Response(body={Field.NAME: prefix})

    def _face(self, command: Command) -> Face | None:
        face_id = command.integer(Field.FACE_ID, 0)
        return self._forwarder.faces.get(face_id) if face_id else command.face

    def _expiry(self, lifetime_ms: int | None) -> float:
        return math.inf if lifetime_ms is None else self._forwarder.clock() + lifetime_ms / 1000

    def _add(self, prefix: bytes, route: Route, lifetime_ms: int | None) -> Response:
        if not self._routes.rib.add(prefix, route):
            raise CommandError(503, "too many routes are registered")
        body: dict[Field, Value] = {
            Field.NAME: prefix,
            Field.FACE_ID: route.face.id,
            Field.ORIGIN: route.origin,
            Field.COST: route.cost,
            Field.FLAGS: route.flags,
        }
        if lifetime_ms is not None:
            body[Field.EXPIRATION_PERIOD] = lifetime_ms
        # If the network file gives this prefix to another node, no Interest is routed here. The
        # route is still kept, because the network may change, and a forwarding hint may lead here.
        if (declared := self._routes.held_elsewhere(prefix)) is not None:
            cause = f"the origin of {names.to_uri(declared)}, on another node, holds these names"
            log.warning("no Interest will be routed to %s here: %s", names.to_uri(prefix), cause)
            return Response(text=f"Registered, but not in use: {cause}", body=body)
        return Response(body=body)

    def _lifetime_ms(self, announcement: Data) -> int:
        """Return an announcement's lifetime, cut short by its validity period if it has one."""
        fields = dict(tlv.elements(announcement.content()))
        lifetime_ms = tlv.read_integer(fields.get(Field.EXPIRATION_PERIOD, b""))
        if _VALIDITY_PERIOD not in fields:
            return lifetime_ms
        period = dict(tlv.elements(fields[_VALIDITY_PERIOD]))
        now = self._wall_clock()
        start, end = (_read_time(period.get(kind, b"")) for kind in (_NOT_BEFORE, _NOT_AFTER))
        return min(lifetime_ms, int((end - now) * 1000)) if start <= now <= end else 0


def _read_time(text: bytes) -> float:
    try:
        return datetime.strptime(text.decode(), "%Y%m%dT%H%M%S").replace(tzinfo=UTC).timestamp()
    except ValueError:
        raise tlv.MalformedError("a ValidityPeriod has no valid time") from None
