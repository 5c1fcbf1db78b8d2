"""Long work that is cut into steps, so that packets and keepalives are handled in between."""

import asyncio
from collections.abc import Generator, Iterable, Iterator
from itertools import islice
from typing import TypeVar, cast

T = TypeVar("T")

Steps = Generator[None, None, T]
"""A generator that yields wherever it may be interrupted, and returns its result."""

ITEMS_PER_STEP = 1000


def batches(items: Iterable[T]) -> Iterator[list[T]]:
    """Yield the items in lists that each take a few milliseconds to work through."""
    remaining = iter(items)
    while batch := list(islice(remaining, ITEMS_PER_STEP)):
        yield batch


def at_once(steps: Steps[T]) -> T:
    """Run all the steps without a break."""
    try:
        while True:
            next(steps)
    except StopIteration as end:
        return cast(T, end.value)


async def in_turns(steps: Steps[T]) -> T:
    """Run the steps, and give the event loop a turn after each."""
    try:
        while True:
            next(steps)
            await asyncio.sleep(0)
    except StopIteration as end:
        return cast(T, end.value)
