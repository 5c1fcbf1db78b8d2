"""The routing information base (RIB), with the routes from programs, `nfdc` and flags."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import IntEnum

from forecache_agent.faces.face import Face
from forecache_proto import names
from forecache_proto.limits import MAX_PREFIXES

MAX_ROUTES = MAX_PREFIXES

CHILD_INHERIT = 1
"""A flag by which a route also applies to longer prefixes that have routes of their own."""
CAPTURE = 2
"""A flag by which a route stops its prefix from inheriting the routes of shorter ones."""


class RouteOrigin(IntEnum):
    """What created a route. The numbers are those of NFD's management protocol."""

    APP = 0
    ROUTING = 128  # NFD's number for NLSR. The controller's routes are listed under it.
    ANNOUNCEMENT = 129
    STATIC = 255


@dataclass(frozen=True, slots=True)
class Route:
    """One next hop for a prefix."""

    face: Face
    origin: int = RouteOrigin.APP
    cost: int = 0
    flags: int = CHILD_INHERIT
    expires: float = math.inf
    configured: bool = False  # given by the operator with --route, and not by a command


class Rib:
    """The routes of each prefix, with at most one for each pair of face and `RouteOrigin`."""

    def __init__(self, on_change: Callable[[], None]) -> None:
        self.entries: dict[bytes, dict[tuple[Face, int], Route]] = {}
        self.next_expiry = math.inf  # No route expires before this time.
        self._on_change = on_change
        self._size = 0

    def __iter__(self) -> Iterator[tuple[bytes, Route]]:
        return ((prefix, r) for prefix, routes in self.entries.items() for r in routes.values())

    def add(self, prefix: bytes, route: Route) -> bool:
        """Add or replace a route, and return False if the table is full."""
        key = route.face, route.origin
        if key not in self.entries.get(prefix, ()):
            if self._size >= MAX_ROUTES:
                return False
            self._size += 1
        self.entries.setdefault(prefix, {})[key] = route
        self.next_expiry = min(self.next_expiry, route.expires)
        self._on_change()
        return True

    def remove(self, prefix: bytes, face: Face, origin: int) -> None:
        if route := self.entries.get(prefix, {}).get((face, origin)):
            self._withdraw([(prefix, route)])

    def remove_face(self, face: Face) -> None:
        self._withdraw([(prefix, route) for prefix, route in self if route.face is face])

    def expire(self, now: float) -> None:
        if self.next_expiry <= now:
            later = (route.expires for _, route in self if route.expires > now)
            self.next_expiry = min(later, default=math.inf)
            self._withdraw([(prefix, route) for prefix, route in self if route.expires <= now])

    def _withdraw(self, routes: list[tuple[bytes, Route]]) -> None:
        for prefix, route in routes:
            del self.entries[prefix][route.face, route.origin]
            if not self.entries[prefix]:
                del self.entries[prefix]
        self._size -= len(routes)
        if routes:
            self._on_change()

    def next_hops(self, name: bytes) -> dict[Face, int]:
        """Return the cost of each face for a name, cheapest first, including inherited routes."""
        costs: dict[Face, int] = {}
        for prefix in names.prefixes(name):
            routes = sorted(self.entries.get(prefix, {}).values(), key=lambda route: route.cost)
            inheriting = bool(costs)
            for route in routes:
                if not inheriting or route.flags & CHILD_INHERIT:
                    costs.setdefault(route.face, route.cost)
            if any(route.flags & CAPTURE for route in routes):
                break
        return dict(sorted(costs.items(), key=lambda hop: hop[1]))
