"""Choosing the routers for new manual pins, or checking the routers that an operator has named.

Without named routers, each object gets a first copy in the cache where a copy saves the most, net
of the price of the room. If requests for the object are expected, more copies are added one at a
time, for as long as one saves more than its room costs. This is the greedy algorithm for facility
location. `valuation` defines savings and prices.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from forecache.control.manual_pins import Room
from forecache.control.valuation import Valuation, savings
from forecache.errors import InputError, quoted
from forecache.model import Network
from forecache.model.arrays import Floats

_MOST_FOR_EXTRA_COPIES = 0.5
"""Once manual pins take this share of a cache, only an object's first copy may be put there."""
_NEGLIGIBLE_RATE_PER_S = 1e-9
"""The rate that is assumed if none is expected. It makes the saving a mere tie-break."""


@dataclass(frozen=True)
class NewPin:
    """An object that is to be pinned."""

    label: str
    """The object's name as the operator wrote it, for messages."""
    origin: int
    size_bytes: int
    rate_per_s: Floats
    """The request rate that is expected at each node. It may be 0 everywhere."""


def place_at(pins: Sequence[NewPin], routers: Sequence[str], room: Room) -> None:
    """Take room for every object at every one of the routers, or raise InputError."""
    for router in routers:
        cache = room.caches[router]
        needed = sum(cache.weight(pin.size_bytes) for pin in pins)
        if needed > room.left[router]:
            unit = "bytes" if cache.in_bytes else "objects"
            raise InputError(
                f"the pins do not fit at {quoted(router)}: they need {needed:,} of its "
                f"{cache.amount:,} {unit}, and other manual pins leave {room.left[router]:,}"
            )
        room.left[router] -= needed


def place_by_value(
    pins: Sequence[NewPin], valuation: Valuation, profile: Floats, room: Room
) -> list[list[str]]:
    """Return the routers for each object, or raise InputError if one fits nowhere.

    `profile` has each node's share of all requests. It places the objects that have no rate.
    """
    network = valuation.network
    routers = list(room.caches)
    places = [network.index[router] for router in routers]
    prices = _prices(valuation, room)
    chosen: list[list[str]] = [[] for _ in pins]

    def add_copy(obj: int, candidates: Sequence[bool]) -> bool:
        """Add the best copy among the candidates. Only a first copy may cost more than it saves."""
        pin = pins[obj]
        holders = [network.index[router] for router in chosen[obj]]
        has_rate = pin.rate_per_s.any()
        rate_per_s = pin.rate_per_s if has_rate else profile * _NEGLIGIBLE_RATE_PER_S
        saved = savings(network, rate_per_s, pin.origin, holders, places)
        cost = [prices[router] * room.caches[router].weight(pin.size_bytes) for router in routers]
        gain = np.where(candidates, saved - np.array(cost) * has_rate, -np.inf)
        if not any(candidates) or (holders and gain.max() <= 0):
            return False
        chosen[obj].append(best := routers[gain.argmax()])
        return room.take(best, pin.size_bytes)

    # The largest go first, so that small objects do not take the only room for a large one.
    for obj in sorted(range(len(pins)), key=lambda obj: -pins[obj].size_bytes):
        pin = pins[obj]
        is_linked = np.isfinite(network.paths.delay_ms[places, pin.origin]).tolist()
        fits = [room.fits(router, pin.size_bytes) for router in routers]
        if not add_copy(obj, [a and b for a, b in zip(is_linked, fits, strict=True)]):
            size = f", which takes {pin.size_bytes:,} bytes" if pin.size_bytes else ""
            raise InputError(f"no cache has room to pin {quoted(pin.label)}{size}")
    growing = [obj for obj, pin in enumerate(pins) if pin.rate_per_s.any()]
    while growing:  # Each object gets one more copy in a round, so all share the room.
        growing = [
            obj
            for obj in growing
            if add_copy(obj, [_may_add(room, r, pins[obj], chosen[obj]) for r in routers])
        ]
    return chosen


def _may_add(room: Room, router: str, pin: NewPin, holders: Sequence[str]) -> bool:
    cache = room.caches[router]
    spare = room.left[router] - cache.weight(pin.size_bytes)
    return router not in holders and spare >= cache.amount * (1 - _MOST_FOR_EXTRA_COPIES)


def _prices(valuation: Valuation, room: Room) -> Mapping[str, float]:
    """Return the price of room at each router. One that has no pins gets the others' median."""
    usual = float(np.median(list(valuation.prices.values()))) if valuation.prices else 0.0
    return {router: valuation.prices.get(router, usual) for router in room.caches}


def seed_first(
    network: Network, origin: int, routers: Sequence[str], holders: Sequence[str]
) -> tuple[str, ...]:
    """Return a pin's routers, led by the one that should fetch the object first.

    That is a router among the present `holders` if there is one, and else the nearest to the
    origin.
    """
    delay_ms = network.paths.delay_ms[:, origin]
    return tuple(sorted(routers, key=lambda r: (r not in holders, delay_ms[network.index[r]])))
