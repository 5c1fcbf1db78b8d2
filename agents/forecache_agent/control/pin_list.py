"""The pins that a controller has asked for, split into those that a router can take and the rest.

One pin that is invalid, or that does not fit, must not cost a router its other pins. So the router
takes all that it can, and reports the others as missing.
"""

import logging
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Generic, Protocol, TypeVar

from forecache_proto.units import Capacity

log = logging.getLogger("forecache.agent")


class _Sized(Protocol):
    @property
    def size_bytes(self) -> int: ...


P = TypeVar("P", bound=_Sized)


@dataclass(frozen=True)
class PinList(Generic[P]):
    """The controller's pins for one router, by key."""

    taken: Mapping[bytes, P] = field(default_factory=dict)
    """The pins that are in force."""
    without_room: Mapping[bytes, P] = field(default_factory=dict)
    """The valid pins that do not fit. Each is taken as soon as other pins make room for it."""
    invalid: Collection[bytes] = frozenset()

    @property
    def left_out(self) -> int:
        """How many of the pins are not in force."""
        return len(self.without_room) + len(self.invalid)

    def after(
        self,
        unpinned: Collection[bytes],
        pinned: Mapping[bytes, P | ValueError],
        capacity: Capacity,
    ) -> "PinList[P]":
        """Return the list after a directive. An invalid pin is given as the error that it raised.

        Earlier pins have the first claim on the cache.
        """
        wanted = {**self.taken, **self.without_room}
        for key in unpinned:
            wanted.pop(key, None)
        errors = {}
        for key, pin in pinned.items():
            if isinstance(pin, ValueError):
                errors[key] = pin
                wanted.pop(key, None)
            else:
                wanted[key] = pin
        taken, without_room = _fit(wanted, capacity)
        if errors:
            first = next(iter(errors.values()))
            log.warning("left out %d invalid pins, and took the rest: %s", len(errors), first)
        if without_room.keys() - self.without_room.keys():
            log.warning(
                "left out %d pins that a cache of %s lacks room for", len(without_room), capacity
            )
        invalid = set(self.invalid).difference(unpinned, pinned).union(errors)
        return PinList(taken, without_room, invalid)


def _fit(pins: dict[bytes, P], capacity: Capacity) -> tuple[dict[bytes, P], dict[bytes, P]]:
    """Return the pins that fit in a cache when they are taken in order, and those that do not."""
    room = capacity.amount
    without_room = {}
    for key, pin in pins.items():
        if (weight := capacity.weight(pin.size_bytes)) <= room:
            room -= weight
        else:
            without_room[key] = pin
    if without_room:
        pins = {key: pin for key, pin in pins.items() if key not in without_room}
    return pins, without_room
