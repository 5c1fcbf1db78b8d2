"""Passing each management Interest to its command or dataset."""

import json
import time
from collections.abc import Callable

from forecache_agent.faces.face import Face
from forecache_agent.forwarding.forwarder import Forwarder
from forecache_agent.management.datasets import Datasets
from forecache_agent.management.face_commands import FaceCommands, Sockets
from forecache_agent.management.protocol import (
    Command,
    CommandError,
    Field,
    Response,
    read_parameters,
)
from forecache_agent.management.route_commands import RouteCommands
from forecache_agent.wire.packets import MAX_PACKET_BYTES, Interest, make_data, scan_name
from forecache_proto import names, tlv

# Each dataset is kept so that its later segments can be fetched. Past a limit, the oldest goes.
MAX_KEPT_DATASETS = 16
MAX_KEPT_BYTES = 16 << 20

_NFD = names.from_text("/localhost/nfd"), names.from_text("/localhop/nfd")
_STATUS = names.from_text("/localhost/forecache/status")
_SEGMENT_BYTES = 4400
_DATASET_FRESHNESS_MS = 1000

Send = Callable[[bytes], None]


class Management:
    """Answers the Interests that are addressed to the router itself.

    Creating it registers it with the forwarder. Only programs on this machine may use it, and the
    signatures of their commands are not checked.
    """

    def __init__(
        self,
        forwarder: Forwarder,
        sockets: Sockets | None = None,
        wall_clock: Callable[[], float] = time.time,
    ) -> None:
        self._forwarder = forwarder
        self._wall_clock = wall_clock
        routes = RouteCommands(forwarder, wall_clock)
        faces = FaceCommands(forwarder.faces, sockets)
        datasets = Datasets(forwarder, wall_clock)
        # A command that returns None sends its own reply.
        self._commands: dict[bytes, Callable[[Command], Response | None]] = {
            b"rib/register": routes.register,
            b"rib/unregister": routes.unregister,
            b"rib/announce": routes.announce,
            b"strategy-choice/set": routes.set_strategy,
            b"strategy-choice/unset": routes.unset_strategy,
            b"faces/create": faces.create,
            b"faces/update": faces.update,
            b"faces/destroy": faces.destroy,
            b"cs/erase": self._erase,
        }
        # Each function is given the name component that follows its verb.
        self._datasets: dict[bytes, Callable[[bytes], bytes]] = {
            b"status/general": lambda _: datasets.general(),
            b"faces/list": lambda _: datasets.faces(),
            b"faces/query": datasets.faces,
            b"faces/channels": lambda _: datasets.channels(faces.channels),
            b"fib/list": lambda _: datasets.fib(),
            b"rib/list": lambda _: datasets.rib(),
            b"strategy-choice/list": lambda _: datasets.strategies(),
            b"cs/info": lambda _: datasets.content_store(),
        }
        self._kept: dict[bytes, bytes] = {}  # by versioned name, the oldest first
        self._version = 0
        forwarder.serve((*_NFD, _STATUS), self._on_interest)

    def _on_interest(self, face: Face, interest: Interest, send: Send) -> None:
        def reply(response: Response) -> None:
            too_long = Response(414, "the name is too long")
            packets = (make_data(interest.name.wire, r.encode()) for r in (response, too_long))
            if packet := next((p for p in packets if len(p) <= MAX_PACKET_BYTES), None):
                send(packet)

        try:
            self._dispatch(face, interest, send, reply)
        except CommandError as error:
            reply(error.response)
        except tlv.MalformedError as error:
            reply(Response(400, f"malformed command: {error}"))

    def _dispatch(
        self, face: Face, interest: Interest, send: Send, reply: Callable[[Response], None]
    ) -> None:
        name = interest.name.wire
        components = [value for _, value in tlv.elements(name)]
        verb = b"/".join(components[2:4])
        argument = b"".join(components[4:5])
        if not face.is_local:
            raise CommandError(403, "only programs on this machine may manage the router")
        if verb in self._commands:
            fields = {} if verb == b"rib/announce" else read_parameters(argument)
            if response := self._commands[verb](Command(face, interest, fields, reply)):
                reply(response)
        elif len(name) > _SEGMENT_BYTES - 200:
            raise CommandError(414, "the name is too long")
        elif name.startswith(_STATUS):
            send(make_data(name, json.dumps(self._forwarder.status()).encode()))
        elif verb in self._datasets:
            send(self._segment(interest, lambda: self._datasets[verb](argument)))
        elif verb != b"faces/events":  # A subscriber would read any reply as a bad event.
            raise CommandError(501, "this router has no such command or dataset")

    def _erase(self, command: Command) -> Response:
        prefix = command.required(Field.NAME)
        if not (limit := command.integer(Field.COUNT, 1 << 62)):
            raise CommandError(400, "the Count is 0")
        erased = self._forwarder.store.erase(scan_name(prefix), min(limit, 1 << 62))
        return Response(body={Field.NAME: prefix, Field.COUNT: erased})

    def _segment(self, interest: Interest, produce: Callable[[], bytes]) -> bytes:
        """Return one segment of a dataset. An Interest with no segment starts a new version."""
        base = interest.name.base
        index = interest.name.segment
        if index is None:
            if not interest.can_be_prefix:
                raise CommandError(400, "an Interest for a dataset needs CanBePrefix")
            self._version = max(self._version + 1, int(self._wall_clock() * 1000))
            base = base + tlv.element(names.VERSION, tlv.integer(self._version))
            index = 0
            content = produce()
            self._keep(base, content)
        else:
            content = self._kept.get(base, b"")
        last = max(len(content) - 1, 0) // _SEGMENT_BYTES
        if index > last or base not in self._kept:
            return make_data(interest.name.wire, b"", is_nack=True)
        return make_data(
            names.segment(base, index),
            content[index * _SEGMENT_BYTES : (index + 1) * _SEGMENT_BYTES],
            freshness_ms=_DATASET_FRESHNESS_MS,
            last_segment=last,
        )

    def _keep(self, name: bytes, content: bytes) -> None:
        kept = self._kept
        while len(kept) >= MAX_KEPT_DATASETS or sum(map(len, kept.values())) > MAX_KEPT_BYTES:
            del kept[next(iter(kept))]
        kept[name] = content
