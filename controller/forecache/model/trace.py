"""A sequence of requests, with the lifetimes and the writes that make cached copies stale."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from forecache.model.arrays import Bools, Floats, Ints

DEFAULT_RATE_PER_S = 1000
"""The request rate that is assumed for a trace with no timestamps."""


@dataclass(frozen=True, eq=False)
class Writes:
    """The writes and deletes among a trace's requests, in order. Each array has an entry for each.

    Every write makes the cached copies of its object useless. Writes do not count as requests.
    """

    before: Ints
    """The index of the first request that comes after the write."""
    node: Ints
    """Where the write enters the network."""
    obj: Ints
    is_stored: Bools
    """Whether caches take the new content as it passes, as with a key-value store's `set`.

    It is false for a delete, and for an HTTP write such as `PUT`, which only removes copies.
    """
    ttl_s: Floats
    """The lifetime that the write gives its object, as in `Trace.ttl_s`."""
    time_s: Floats | None = None
    """When the write was made, if the trace has timestamps."""

    def __len__(self) -> int:
        return len(self.obj)

    def between(self, start: int, stop: int) -> "Writes":
        """Return the writes whose next request is among those from `start` up to `stop`."""
        part = slice(*np.searchsorted(self.before, [start, stop]))
        return Writes(
            before=self.before[part] - start,
            node=self.node[part],
            obj=self.obj[part],
            is_stored=self.is_stored[part],
            ttl_s=self.ttl_s[part],
            time_s=None if self.time_s is None else self.time_s[part],
        )


@dataclass(frozen=True, eq=False)
class Trace:
    """A log of requests, held in memory as arrays, in the order in which they were made.

    If an optional field is None in one stretch of a trace, it is None in every stretch.
    """

    names: tuple[str, ...]  # [object]
    size_bytes: Ints  # [object]
    node: Ints  # [request], where it enters the network
    obj: Ints  # [request]
    time_s: Floats | None = None  # [request]
    ttl_s: Floats | None = None
    """[request] The object's lifetime: how long a copy stays fresh after it leaves the origin.

    NaN means that the request does not say, so the lifetime that was last stated still holds.
    Infinity means that copies never expire.
    """
    writes: Writes | None = None

    def __len__(self) -> int:
        return len(self.obj)

    def between(self, start: int, stop: int) -> "Trace":
        """Return the requests from `start` up to `stop`. The objects keep their numbers."""
        return replace(
            self,
            node=self.node[start:stop],
            obj=self.obj[start:stop],
            time_s=None if self.time_s is None else self.time_s[start:stop],
            ttl_s=None if self.ttl_s is None else self.ttl_s[start:stop],
            writes=None if self.writes is None else self.writes.between(start, stop),
        )

    @property
    def seconds(self) -> float:
        """The duration of the trace. Its last request is taken to last for the mean gap."""
        span = 0.0 if self.time_s is None or len(self) < 2 else float(np.ptp(self.time_s))
        return span * len(self) / (len(self) - 1) if span else len(self) / DEFAULT_RATE_PER_S


class Requests(Protocol):
    """The interface of any source of requests: a `Trace` in memory, or a long one on disk."""

    @property
    def names(self) -> tuple[str, ...]: ...

    @property
    def size_bytes(self) -> Ints: ...

    def __len__(self) -> int: ...

    def between(self, start: int, stop: int) -> Trace: ...
