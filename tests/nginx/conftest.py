from contextlib import AsyncExitStack

import pytest

from forecache.deployment.nginx import check_machine
from forecache.errors import InputError
from tests.conftest import unavailable
from tests.support.http import Bench, serving


@pytest.fixture(autouse=True, scope="session")
def nginx_is_installed():
    try:
        check_machine()
    except InputError as error:
        unavailable(str(error))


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
    near, far = await bench.node("a"), await bench.node("b")
    await near.wire(origin.url, toward=far)
    await far.wire(origin.url, peers=[near])
    return near, far
