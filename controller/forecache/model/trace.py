"""A sequence of requests."""

from dataclasses import dataclass, replace

from forecache.model.arrays import Ints


@dataclass(frozen=True, eq=False)
class Trace:
    """Requests in the order in which they were made."""

    names: tuple[str, ...]  # [object]
    size_bytes: Ints  # [object]
    node: Ints  # [request], where it enters the network
    obj: Ints  # [request]

    def __len__(self) -> int:
        return len(self.obj)

    def between(self, start: int, stop: int) -> "Trace":
        return replace(self, node=self.node[start:stop], obj=self.obj[start:stop])
