"""The settings that `adaptive` chooses among. Each is one way to run a network's caches."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from forecache.model import Abilities, Objective, Reaction, Routing
from forecache.strategies.homes import Homes
from forecache.strategies.reactive import DEFAULT_LOCAL_SHARE

EVEN = "hash-routing"
"""The scheme of homes that gives every cache its share of all names, however far away it is."""
WIDE = "wide"
"""The scheme of homes that gives most of an origin's names to the caches that cost little detour.
It is named "wide" because it uses many such caches, and not only the nearest."""
SIZE_AWARE = ("saved-delay", "gdsf")
"""The eviction policies that prefer to keep small objects."""


class Setting(NamedTuple):
    """One way to run the network: how much is pinned, and what the rest of each cache does."""

    pinned: float
    """The share of each cache that pins may take."""
    mode: str
    """Where reactive copies are kept: the name of a reactive strategy, such as `lce`, or of a
    scheme of homes. With `split+` before the scheme, part of every cache keeps local copies too."""
    eviction: str
    """The eviction policy for reactive copies."""

    def __str__(self) -> str:
        return f"{self.pinned:.0%} pinned, {self.mode}, {self.eviction}"

    @property
    def homes(self) -> str | None:
        """The scheme by which names are hashed to caches, or None if this setting uses none."""
        kind = self.mode.rpartition("+")[2]
        return kind if kind in (WIDE, EVEN) else None

    def as_carried_out(self, leaves_room: bool) -> "Setting":
        """Return this setting, or if its pins leave no room worth a detour, `lcd` with no homes."""
        return self if leaves_room or not self.homes else self._replace(mode="lcd")

    def reaction(self, homes: Mapping[str, Homes], base: Reaction) -> Reaction:
        """Return what the caches do by themselves, given the homes of each scheme.

        `base` has the user's choices, such as a limit on fills.
        """
        is_split = self.mode.startswith("split+")
        beside_homes = "lce" if is_split else "none"
        return replace(
            base,
            admission=beside_homes if self.homes else self.mode,
            eviction=self.eviction,
            share=1.0,
            homes=homes[self.homes] if self.homes else {},
            local_share=DEFAULT_LOCAL_SHARE if is_split else 0.0,
            report_times=True,
        )


_FOR_LATENCY = (
    Setting(1.0, WIDE, "saved-delay"),
    Setting(1.0, "lce", "gdsf"),
    Setting(0.7, WIDE, "slru"),
    Setting(0.7, "lce", "gdsf"),
    Setting(0.0, EVEN, "s3fifo"),
    Setting(0.0, EVEN, "w-tinylfu"),
    Setting(0.0, EVEN, "slru"),
    Setting(0.0, f"split+{EVEN}", "gdsf"),
    # These suit demand that comes in short bursts, where only recency says anything.
    Setting(0.0, WIDE, "lru"),
    Setting(0.0, "lce", "lru"),
    Setting(0.0, "random", "lru"),
)
# For origin load, a detour costs nothing and a second copy is waste. For origin load and for cost,
# a fill weighs as much as a miss, so the setting to start with has no pins.
_FOR_ORIGIN_LOAD = (
    Setting(0.0, EVEN, "saved-delay"),
    Setting(0.0, EVEN, "s3fifo"),
    Setting(0.0, EVEN, "w-tinylfu"),
    Setting(0.0, EVEN, "gdsf"),
    Setting(0.0, EVEN, "slru"),
    Setting(0.0, "lcd", "saved-delay"),
    Setting(0.85, EVEN, "saved-delay"),
    Setting(0.85, "lcd", "saved-delay"),
)
# A large object saves as much traffic for its size as a small one. Most of these settings therefore
# use a policy that ignores sizes.
_FOR_COST = (
    Setting(0.0, EVEN, "w-tinylfu"),
    Setting(0.0, EVEN, "s3fifo"),
    Setting(0.0, EVEN, "slru"),
    Setting(0.0, f"split+{EVEN}", "s3fifo"),
    Setting(0.0, f"split+{EVEN}", "gdsf"),
    Setting(0.0, WIDE, "lfu"),
    Setting(0.0, "lcd", "lfu"),
    Setting(0.0, "lce", "w-tinylfu"),
    Setting(1.0, WIDE, "lfu"),
    Setting(1.0, "lcd", "slru"),
    Setting(0.7, WIDE, "slru"),
    Setting(0.7, "lce", "gdsf"),
)


def all_settings(routing: Routing, eviction: str | None, objective: Objective) -> list[Setting]:
    """Return the settings to choose among, with the one to start with first.

    An `eviction` policy that the user has chosen takes the place of each setting's own.
    """
    settings = {
        Objective.LATENCY: _FOR_LATENCY,
        Objective.HIT_RATE: _FOR_ORIGIN_LOAD,
        Objective.COST: _FOR_COST,
    }[objective]
    allowed = (each for each in settings if routing == Routing.ANY or not each.homes)
    return list(
        dict.fromkeys(each._replace(eviction=eviction or each.eviction) for each in allowed)
    )


def runnable(
    settings: Sequence[Setting], abilities: Abilities, base: Reaction, may_change_eviction: bool
) -> list[Setting]:
    """Return the settings that routers with these abilities can run.

    With `may_change_eviction`, a policy that the routers lack is replaced by the one they prefer.
    """
    if may_change_eviction:
        own = abilities.evictions
        settings = [s if s.eviction in own else s._replace(eviction=own[0]) for s in settings]
    no_homes: dict[str, Homes] = {scheme: {} for scheme in (WIDE, EVEN)}
    return [s for s in dict.fromkeys(settings) if not abilities.cannot(s.reaction(no_homes, base))]


def nearest(wanted: Setting, settings: Sequence[Setting]) -> Setting:
    """Return the one of `settings` that would lose least of what the caches hold under `wanted`.

    A state file may name a setting that is no longer among those that are tried.
    """

    def difference(setting: Setting) -> tuple[float, bool, bool]:
        lost = abs(setting.pinned - wanted.pinned)
        lost += (1 - wanted.pinned) * (setting.homes != wanted.homes)
        return lost, setting.mode != wanted.mode, setting.eviction != wanted.eviction

    return min(settings, key=difference)
