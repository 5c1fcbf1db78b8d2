"""The ways in which `adaptive` may run a network."""

import itertools
from dataclasses import replace
from typing import NamedTuple

from forecache.model import Objective, Reaction, Routing
from forecache.strategies.homes import Homes
from forecache.strategies.reactive import DEFAULT_LOCAL_SHARE

# Ties go to the first, so to begin with every pin that pays is made.
PINNED_SHARES = (1.0, 0.85, 0.7, 0.5)
REACH = {"near": 0.08, "wide": 0.25, "widest": 1.0}  # of the homes that avoid detours
EVEN = "hash-routing"
SIZE_AWARE = ("saved-delay", "gdsf")

# Each mode, with the eviction policies that it is tried with.
_BESIDE_PINS = {
    "widest": ("saved-delay", "gdsf", "slru"),
    "wide": ("saved-delay", "slru"),
    "near": ("slru",),
    "lcd": ("saved-delay", "slru"),
    "lce": ("gdsf",),
}
_ALONE = {
    EVEN: ("saved-delay", "w-tinylfu", "s3fifo", "gdsf", "lru", "slru"),
    "widest": ("saved-delay", "w-tinylfu", "s3fifo", "gdsf", "lru"),
    "wide": ("saved-delay", "s3fifo", "gdsf", "lru"),
    "near": ("saved-delay", "s3fifo", "lru"),
    f"edge+{EVEN}": ("saved-delay", "w-tinylfu"),
    "edge+widest": ("saved-delay",),
    f"split+{EVEN}": ("s3fifo", "lru", "gdsf"),
    "lcd": ("saved-delay", "s3fifo", "gdsf", "lru"),
    "lce": ("saved-delay", "s3fifo", "gdsf", "lru"),
    "random": ("lru", "slru"),
    "cl4m": ("slru",),
}


class Setting(NamedTuple):
    """A mode is a reactive strategy, or a kind of homes.

    Before a kind of homes, `edge+` lets the first cache keep local copies too, and `split+` keeps
    a share of every cache for them.
    """

    pinned: float  # the share of each cache
    mode: str
    eviction: str

    def __str__(self) -> str:
        return f"{self.pinned:.0%} pinned, {self.mode}, {self.eviction}"

    @property
    def homes(self) -> str | None:
        """Their kind."""
        kind = self.mode.rpartition("+")[2]
        return kind if kind in (*REACH, EVEN) else None

    def given(self, leaves_room: bool) -> "Setting":
        """Homes that pins have filled would only be detours."""
        return self if leaves_room or not self.homes else self._replace(mode="lcd")

    def reaction(self, homes: dict[str, Homes], base: Reaction) -> Reaction:
        """`homes` are by kind. `base` has what the user has chosen."""
        local = self.mode.rpartition("+")[0]
        return replace(
            base,
            admission={"": "none", "edge": "edge", "split": "lce"}[local]
            if self.homes
            else self.mode,
            eviction=self.eviction,
            share=1.0,
            homes=homes[self.homes] if self.homes else {},
            local_share=DEFAULT_LOCAL_SHARE if local == "split" else 0.0,
            report_times=True,
        )


def all_settings(routing: Routing, eviction: str | None, objective: Objective) -> list[Setting]:
    """The first is the one to start with."""
    beside_pins, alone = dict(_BESIDE_PINS), dict(_ALONE)
    if objective == Objective.HIT_RATE:  # Detours cost nothing, and a second copy is waste.
        beside_pins = {EVEN: ("saved-delay", "s3fifo", "gdsf", "lru"), "lcd": ("saved-delay",)}
        alone = {EVEN: alone[EVEN], "lcd": alone["lcd"], "lce": alone["lce"]}
    if objective == Objective.COST:  # A large object saves as much for its size as a small one.
        beside_pins, alone = (
            {
                mode: tuple(dict.fromkeys("lfu" if e == "saved-delay" else e for e in each))
                for mode, each in modes.items()
            }
            for modes in (beside_pins, alone)
        )
        alone["lcd"], alone["lce"] = ((*alone[mode], "w-tinylfu") for mode in ("lcd", "lce"))
    settings = [
        Setting(pinned, mode, eviction or policy)
        for shares, modes in ((PINNED_SHARES, beside_pins), ([0.0], alone))
        for pinned, (mode, policies) in itertools.product(shares, modes.items())
        for policy in policies
    ]
    if objective != Objective.LATENCY:  # Fills count in full, so pins must first prove themselves.
        policy = "saved-delay" if objective == Objective.HIT_RATE else "w-tinylfu"
        settings[:0] = (Setting(0.0, mode, eviction or policy) for mode in (EVEN, "lcd"))
    return [each for each in dict.fromkeys(settings) if routing == Routing.ANY or not each.homes]
