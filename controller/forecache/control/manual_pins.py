"""The objects that operators pin by hand, and the routers that hold them at the moment.

A manual pin names its routers once, when it is given. If one of them is drained, is removed from
the network file or loses the room, the nearest cache with room stands in for it until it is back.

A new pin is fetched in two stages, so that its origin is asked only once. The first of its routers
fetches it from the origin. The pin is then *seeded*, and the other routers fetch it from that one.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from forecache.model import Capacity, Network

MAX_PINS = 10_000
"""The most objects that can be pinned by hand at one time."""
LARGEST_SIZE_BYTES = 1 << 50
"""A size above this is a mistake, whether an operator or an agent gives it."""


@dataclass(frozen=True)
class ManualPin:
    """An operator's order to keep one object."""

    routers: tuple[str, ...]
    size_bytes: int = 0
    """The object's size, or 0 if it is unknown. Only caches of bytes need it."""
    expires_at: float | None = None
    """When the pin ends by itself, in seconds since 1970."""
    is_seeded: bool = False
    """Whether a router has fetched the object, so that the others can fetch it from that router."""


class Copies(NamedTuple):
    """Where one manual pin is kept now."""

    size_bytes: int
    routers: tuple[str, ...]
    """The routers that set room aside for the object. Those that are connected come first."""
    pinned_at: tuple[str, ...]
    """The routers that are told to hold it. Until the pin is seeded, that is only the first."""
    sources: tuple[str, ...]
    """The routers that should already have the object, the surest first."""


class Room:
    """The room that manual pins leave in each cache."""

    def __init__(self, caches: Mapping[str, Capacity]) -> None:
        self.caches = caches
        self.left = {router: cache.amount for router, cache in caches.items()}

    def fits(self, router: str, size_bytes: int) -> bool:
        """Whether the router has a cache with room for another object of this size."""
        return router in self.left and self.caches[router].weight(size_bytes) <= self.left[router]

    def take(self, router: str, size_bytes: int) -> bool:
        """Set room aside for an object, and return False if there is too little."""
        if not self.fits(router, size_bytes):
            return False
        self.left[router] -= self.caches[router].weight(size_bytes)
        return True


def assign(
    pins: Mapping[str, ManualPin],
    network: Network,
    caches: Mapping[str, Capacity],
    drained: Collection[str],
    away: Collection[str],
) -> dict[str, Copies]:
    """Return where each manual pin is kept, given which routers are drained or away.

    A router is `away` if it is disconnected or down. It keeps its pins for when it returns, and
    gets a stand-in only for an object that no working router holds. Older pins get room first.
    """
    room = Room({router: cache for router, cache in caches.items() if router not in drained})
    kept = {
        name: [router for router in pin.routers if room.take(router, pin.size_bytes)]
        for name, pin in pins.items()
    }
    assignment = {}
    for name, pin in pins.items():
        routers = kept[name]
        lost = [router for router in pin.routers if router not in routers]
        if not lost and all(router in away for router in routers):
            lost = routers[:1]
        for router in lost:
            others = (each for each in _nearest_first(network, router) if each not in away)
            free = (each for each in others if each not in routers)
            if stand_in := next((each for each in free if room.take(each, pin.size_bytes)), None):
                routers.append(stand_in)
        routers.sort(key=lambda router: router in away)
        pinned_at = routers if pin.is_seeded else routers[:1]
        own = [each for each in pin.routers if each in network.index and each not in away]
        sources = dict.fromkeys([*own, *routers]) if pin.is_seeded else {}
        assignment[name] = Copies(pin.size_bytes, tuple(routers), tuple(pinned_at), tuple(sources))
    return assignment


def _nearest_first(network: Network, router: str) -> Iterable[str]:
    """Return the network's caches by their distance from a router, which may have left it."""
    if router not in network.index:
        return (network.names[cache] for cache in network.caches)
    return (network.names[cache] for cache in network.caches_by_distance[network.index[router]])


def next_expiry(pins: Mapping[str, ManualPin]) -> float:
    """Return when the first of the pins expires, or infinity if none does."""
    return min((pin.expires_at or math.inf for pin in pins.values()), default=math.inf)
