"""How readily `adaptive` pins and changes its setting, for each objective."""

from dataclasses import dataclass

from forecache.model import Objective


@dataclass(frozen=True)
class Caution:
    memory: float  # what a trial's cost is worth one slot later
    margin: float  # the least lead that another setting needs
    patience: float  # how many times longer a fill may take to pay, if caches save much traffic
    charges_first_fills: bool  # those into empty caches, in the trials

    @classmethod
    def of(cls, objective: Objective) -> "Caution":
        """No user waits for a fill, but in origin load and in cost it counts as a miss does."""
        if objective == Objective.LATENCY:
            return cls(memory=0.8, margin=0.003, patience=2.75, charges_first_fills=False)
        return cls(memory=0.95, margin=0.015, patience=1, charges_first_fills=True)
