"""When slots end, and how long the controller waits for each step of one."""

import math
from dataclasses import dataclass

# However short the slots are, a healthy agent on a busy machine needs this much time.
_LEAST_REPORT_TIMEOUT_S = 0.5
_LEAST_PLAN_TIMEOUT_S = 0.25
_LEAST_STEP_TIMEOUT_S = 1.0
_LEAST_SILENCE_S = 2.0

_LONGEST_REPORT_TIMEOUT_S = 5.0
_SHORTEST_SLOT_SHARE = 0.9


@dataclass(frozen=True)
class Timing:
    """The length of a slot, and the timeouts that follow from it."""

    slot_s: float = 10.0
    """The length of a slot. With 0, a slot ends only when an operator closes it."""

    @property
    def report_timeout_s(self) -> float:
        """How long a slot waits for reports. A later report counts toward a later slot."""
        if not self.slot_s:
            return _LONGEST_REPORT_TIMEOUT_S
        return min(max(self.slot_s / 4, _LEAST_REPORT_TIMEOUT_S), _LONGEST_REPORT_TIMEOUT_S)

    @property
    def plan_timeout_s(self) -> float:
        """How long a planner has before it should return its best plan so far."""
        return max(self.slot_s / 2, _LEAST_PLAN_TIMEOUT_S) if self.slot_s else 60.0

    @property
    def step_timeout_s(self) -> float:
        """How long each of the three steps of a roll-out waits for the agents."""
        return max(self.slot_s / 3, _LEAST_STEP_TIMEOUT_S) if self.slot_s else 30.0

    @property
    def silent_slots(self) -> int:
        """How many slots an agent may let pass in silence before its cache is left out."""
        return max(2, math.ceil(_LEAST_SILENCE_S / self.slot_s)) if self.slot_s else 2


class SlotGrid:
    """The times at which slots end, which are whole numbers of slots after a start.

    A slot that ends late does not move the grid. The slots after it are up to a tenth shorter
    until they are back on the grid, because a much shorter slot would give noisy request rates.
    Grid points that were missed altogether are skipped.
    """

    def __init__(self, slot_s: float, start: float) -> None:
        self._slot_s = slot_s
        self._point = start + slot_s
        self.due = self._point
        """When the open slot should end."""

    def advance(self, ended: float) -> None:
        """Move on to the next slot, given the time at which the open one really ended."""
        missed = max(0, math.floor((ended - self._point) / self._slot_s))
        self._point += (missed + 1) * self._slot_s
        self.due = max(self._point, ended + _SHORTEST_SLOT_SHARE * self._slot_s)
