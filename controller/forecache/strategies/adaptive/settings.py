"""The ways in which `adaptive` may run a network."""

import itertools
from typing import NamedTuple

from forecache.model import Reaction, Routing
from forecache.strategies.homes import Homes

# Ties go to the first, so to begin with every pin that pays is made.
PINNED_SHARES = (1.0, 0.85, 0.7, 0.5)
REACH = {"near": 0.08, "wide": 0.25, "widest": 1.0}  # of the modes that use homes
EVEN = "hash-routing"


class Setting(NamedTuple):
    pinned: float  # the share of each cache
    mode: str  # a reactive strategy, or a reach of homes
    eviction: str

    @property
    def uses_homes(self) -> bool:
        return self.mode in (*REACH, EVEN)

    def given(self, leaves_room: bool) -> "Setting":
        """Homes that pins have filled would only be detours."""
        return self if leaves_room or not self.uses_homes else self._replace(mode="lcd")

    def reaction(self, homes: dict[str, Homes]) -> Reaction:
        """`homes` are by mode."""
        admission = "none" if self.uses_homes else self.mode
        return Reaction(admission, self.eviction, 1.0, homes.get(self.mode, {}), report_times=True)


def all_settings(routing: Routing, eviction: str | None) -> list[Setting]:
    """The first is the one to start with."""
    modes = [*(REACH if routing == Routing.ANY else ()), "lcd", "lce"]
    evictions = [eviction] if eviction else ["lru", "slru", "s3fifo"]
    with_pins = itertools.product(PINNED_SHARES, modes, evictions[:2])
    without = itertools.product(
        [0.0],
        [*modes, *[EVEN] * (routing == Routing.ANY), "random", "cl4m", "probcache"],
        evictions,
    )
    return [Setting(*setting) for setting in (*with_pins, *without)]
