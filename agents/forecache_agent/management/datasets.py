"""NFD's status datasets, which are the listings that `nfdc status` shows."""

import math
from collections.abc import Callable, Iterable, Iterator
from importlib import metadata

from forecache_agent.faces.face import Face, Traffic
from forecache_agent.forwarding.forwarder import Forwarder
from forecache_agent.management.face_commands import FIXED_PROPERTIES
from forecache_agent.management.protocol import Field, Value, encode
from forecache_agent.management.route_commands import STRATEGY_NAMES
from forecache_agent.tables.rib import Route, RouteOrigin
from forecache_agent.wire.packets import NAME
from forecache_proto import tlv
from forecache_proto.addresses import Address

# The TLV types of the datasets' elements. Each dataset numbers its own, so the numbers repeat.
_ENTRY = 128  # an item of any list
_RECORD = 129  # a route or a next hop within an item
_CHANNEL = 130
_VERSION, _STARTED, _NOW, _NAME_TREE, _FIB, _PIT, _MEASUREMENTS, _PACKETS = range(128, 136)
_IN_INTERESTS, _IN_DATA, _OUT_INTERESTS, _OUT_DATA, _IN_BYTES, _OUT_BYTES = range(144, 150)
_IN_NACKS, _OUT_NACKS, _SATISFIED, _UNSATISFIED = range(151, 155)
_SCHEME = 131
_SCOPE = 132
_LINK_TYPE = 134
_QUERY = 150
_HITS = 129
_MISSES = 130
_POINT_TO_POINT = 0
_ADMITS_AND_SERVES = 0b11


class Datasets:
    """Encodes each dataset as TLV elements, with its fields in the same order as NFD's."""

    def __init__(self, forwarder: Forwarder, wall_clock: Callable[[], float]) -> None:
        self._forwarder = forwarder
        self._routes = forwarder.routes
        self._wall_clock = wall_clock
        self._started = wall_clock()

    def general(self) -> bytes:
        forwarder = self._forwarder
        prefixes = len(self._prefixes())
        return encode(
            (_VERSION, f"Forecache {_installed_version()}"),
            (_STARTED, int(self._started * 1000)),
            (_NOW, int(self._wall_clock() * 1000)),
            (_NAME_TREE, prefixes + len(forwarder.pending.by_name)),
            (_FIB, prefixes),
            (_PIT, len(forwarder.pending)),
            (_MEASUREMENTS, 0),
            (_PACKETS, forwarder.store.packet_count()),
            *_packet_counts(forwarder.faces.total_traffic()),
            (_SATISFIED, forwarder.outcomes.store_hits + forwarder.outcomes.satisfied),
            (_UNSATISFIED, forwarder.outcomes.unsatisfied),
        )

    def faces(self, query: bytes | None = None) -> bytes:
        """Return the status of the faces that match a FaceQueryFilter, or of all faces.

        Raises MalformedError if `query` is given and is no such filter.
        """
        wanted: dict[int, bytes] = {}
        if query is not None:
            if _QUERY not in (outer := dict(tlv.elements(query))):
                raise tlv.MalformedError("the name has no FaceQueryFilter")
            wanted = dict(tlv.elements(outer[_QUERY]))
        faces = (face for face in self._forwarder.faces if _matches(face, wanted))
        return _listed(_face_status(face) for face in faces)

    def channels(self, addresses: Iterable[Address]) -> bytes:
        return encode(*((_CHANNEL, encode((Field.LOCAL_URI, a.face_uri))) for a in addresses))

    def rib(self) -> bytes:
        return _listed(
            encode((NAME, prefix), *((_RECORD, self._route(r)) for r in self._routes_of(prefix)))
            for prefix in self._prefixes()
        )

    def fib(self) -> bytes:
        return _listed(filter(None, map(self._fib_entry, self._prefixes())))

    def strategies(self) -> bytes:
        return _listed(
            encode((NAME, prefix), (Field.STRATEGY, encode((NAME, STRATEGY_NAMES[multicast]))))
            for prefix, multicast in sorted(self._routes.strategies().items())
        )

    def content_store(self) -> bytes:
        store = self._forwarder.store
        outcomes = self._forwarder.outcomes
        info = encode(
            (Field.CAPACITY, store.capacity.amount),
            (Field.FLAGS, _ADMITS_AND_SERVES),
            (_PACKETS, store.packet_count()),
            (_HITS, outcomes.store_hits),
            (_MISSES, outcomes.store_misses),
        )
        return _listed([info])

    def _prefixes(self) -> list[bytes]:
        return sorted({*self._routes.rib.entries, *self._routes.planned})

    def _routes_of(self, prefix: bytes) -> Iterator[Route]:
        yield from self._routes.rib.entries.get(prefix, {}).values()
        for face in self._routes.planned.get(prefix, ()):
            yield Route(face, RouteOrigin.ROUTING, flags=0)

    def _route(self, route: Route) -> bytes:
        fields = [(Field.FACE_ID, route.face.id), (Field.ORIGIN, route.origin)]
        fields += [(Field.COST, route.cost), (Field.FLAGS, route.flags)]
        if math.isfinite(route.expires):
            left_ms = round((route.expires - self._forwarder.clock()) * 1000)
            fields.append((Field.EXPIRATION_PERIOD, min(max(left_ms, 0), (1 << 63) - 1)))
        return encode(*fields)

    def _fib_entry(self, prefix: bytes) -> bytes:
        costs = self._routes.rib.next_hops(prefix)
        records = [
            (_RECORD, encode((Field.FACE_ID, face.id), (Field.COST, costs.get(face, 0))))
            for face in self._routes.longest_match(prefix).faces
        ]
        return encode((NAME, prefix), *records) if records else b""


def _installed_version() -> str:
    """Return Forecache's version, whether the agent was installed alone or with the controller."""
    try:
        return metadata.version("forecache-agent")
    except metadata.PackageNotFoundError:
        return metadata.version("forecache")


def _listed(entries: Iterable[bytes]) -> bytes:
    return b"".join(tlv.element(_ENTRY, entry) for entry in entries)


def _identity(face: Face) -> dict[int, Value]:
    return {
        Field.FACE_ID: face.id,
        Field.URI: face.remote_uri,
        Field.LOCAL_URI: face.local_uri,
        _SCOPE: int(face.is_local),
        Field.FACE_PERSISTENCY: face.persistency,
        _LINK_TYPE: _POINT_TO_POINT,
    }


def _face_status(face: Face) -> bytes:
    return encode(
        *_identity(face).items(),
        *((kind, value) for kind, value in FIXED_PROPERTIES.items() if kind is not Field.FLAGS),
        *_packet_counts(face.traffic),
        (_IN_BYTES, face.received_bytes),
        (_OUT_BYTES, face.sent_bytes),
        (Field.FLAGS, FIXED_PROPERTIES[Field.FLAGS]),
    )


def _matches(face: Face, wanted: dict[int, bytes]) -> bool:
    """Return whether a face has every property that a query asks for."""
    schemes = {uri.partition(":")[0].encode() for uri in (face.remote_uri, face.local_uri)}
    if _SCHEME in wanted and wanted[_SCHEME] not in schemes:
        return False
    return all(
        wanted[kind] == value.encode()
        if isinstance(value, str)
        else tlv.read_integer(wanted[kind]) == value
        for kind, value in _identity(face).items()
        if kind in wanted
    )


def _packet_counts(traffic: Traffic) -> list[tuple[int, int]]:
    return [
        (_IN_INTERESTS, traffic.in_interests),
        (_IN_DATA, traffic.in_data),
        (_IN_NACKS, traffic.in_nacks),
        (_OUT_INTERESTS, traffic.out_interests),
        (_OUT_DATA, traffic.out_data),
        (_OUT_NACKS, traffic.out_nacks),
    ]
