"""Asking origins for the sizes of the objects in a Lookup."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence

from forecache_proto.v1 import control_pb2 as pb

_OBJECTS_AT_ONCE = 8


async def add_sizes(
    holdings: Sequence[pb.Holding],
    names: Sequence[bytes],
    measure: Callable[[bytes], Awaitable[int]],
) -> None:
    """Set the size in each holding that lacks one, measuring a few objects at a time."""
    pairs = zip(holdings, names, strict=True)

    async def work() -> None:
        for holding, name in pairs:
            if name and not holding.size_bytes:
                holding.size_bytes = await measure(name)

    await asyncio.gather(*(work() for _ in range(_OBJECTS_AT_ONCE)))
