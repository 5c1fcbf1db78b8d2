"""A sequence of requests."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from forecache.model.arrays import Floats, Ints

DEFAULT_RATE_PER_S = 1000
"""The pace of a trace that has no times."""


@dataclass(frozen=True, eq=False)
class Trace:
    """Requests in the order in which they were made."""

    names: tuple[str, ...]  # [object]
    size_bytes: Ints  # [object]
    node: Ints  # [request], where it enters the network
    obj: Ints  # [request]
    time_s: Floats | None = None  # [request]

    def __len__(self) -> int:
        return len(self.obj)

    def between(self, start: int, stop: int) -> "Trace":
        time_s = None if self.time_s is None else self.time_s[start:stop]
        return replace(self, node=self.node[start:stop], obj=self.obj[start:stop], time_s=time_s)

    @property
    def seconds(self) -> float:
        span = 0.0 if self.time_s is None or len(self) < 2 else float(np.ptp(self.time_s))
        return span * len(self) / (len(self) - 1) if span else len(self) / DEFAULT_RATE_PER_S


class Requests(Protocol):
    """A trace that need not be in memory all at once."""

    @property
    def names(self) -> tuple[str, ...]: ...

    @property
    def size_bytes(self) -> Ints: ...

    def __len__(self) -> int: ...

    def between(self, start: int, stop: int) -> Trace: ...
