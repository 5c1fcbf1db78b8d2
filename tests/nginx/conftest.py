from contextlib import AsyncExitStack

import pytest

from tests.support.http import Bench, serving


@pytest.fixture(autouse=True)
def needs_nginx(nginx):
    pass


@pytest.fixture
async def bench(short_tmp):
    async with AsyncExitStack() as stack:
        yield Bench(stack, short_tmp)


@pytest.fixture
async def origin():
    async with serving() as found:
        yield found


@pytest.fixture
async def node(bench, origin):
    """One that keeps what passes it."""
    made = await bench.node()
    await made.wire(origin.url)
    return made


@pytest.fixture
async def pair(bench, origin):
    """The first reaches the origin by way of the second."""
    return await bench.chain(origin.url, 2)
