"""A sequence of requests."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from forecache.model.arrays import Floats, Ints

DEFAULT_RATE_PER_S = 1000
"""The request rate that is assumed for a trace with no timestamps."""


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
        """Return the requests from `start` up to `stop`. The objects keep their numbers."""
        time_s = None if self.time_s is None else self.time_s[start:stop]
        return replace(self, node=self.node[start:stop], obj=self.obj[start:stop], time_s=time_s)

    @property
    def seconds(self) -> float:
        """The duration of the trace. Its last request is taken to last for the mean gap."""
        span = 0.0 if self.time_s is None or len(self) < 2 else float(np.ptp(self.time_s))
        return span * len(self) / (len(self) - 1) if span else len(self) / DEFAULT_RATE_PER_S


class Requests(Protocol):
    """A trace that is read one stretch at a time, and so need not fit in memory."""

    @property
    def names(self) -> tuple[str, ...]: ...

    @property
    def size_bytes(self) -> Ints: ...

    def __len__(self) -> int: ...

    def between(self, start: int, stop: int) -> Trace: ...
