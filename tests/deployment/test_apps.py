import asyncio
import gc
import time

import pytest
from ndn import encoding

from forecache.deployment import apps
from forecache_agent.agent import Agent, Config
from forecache_proto import names
from forecache_proto.addresses import Address


@pytest.fixture
async def two_apps(short_tmp):
    """A producing and a consuming application on one agent."""
    socket = short_tmp / "a.sock"
    async with (
        Agent(Config("r", [Address("unix", str(socket))])),
        apps.connect(socket) as producing,
        apps.connect(socket) as consuming,
    ):
        yield producing, consuming


async def test_consumer_notices_a_wrong_payload(two_apps):
    (producing, consuming), name = two_apps, names.from_text("/a")
    await apps.Origin(producing, {name: 20_000}).publish("/")
    assert await apps.Consumer(consuming).fetch(name, 20_000) is None
    assert await apps.Consumer(consuming).fetch(name, 20_001) == "wrong payload"


async def test_origin_is_quiet_about_an_interest_read_just_before_it_stops(short_tmp):
    socket, errors = short_tmp / "a.sock", []
    asyncio.get_running_loop().set_exception_handler(lambda _, error: errors.append(error))
    async with Agent(Config("r", [Address("unix", str(socket))])), apps.connect(socket) as app:
        origin = apps.Origin(app, {})
        await origin.publish("/")
    interest = encoding.make_interest("/a", encoding.InterestParam())
    await app.face.callback(encoding.TypeNumber.INTEREST, interest)
    await asyncio.sleep(0.01)
    gc.collect()
    assert (origin.requests, errors) == (1, [])


async def test_consumer_outlasts_a_stall_that_brings_data_and_timeout_together(two_apps):
    (producing, consuming), name = two_apps, names.from_text("/a")
    await apps.Origin(producing, {name: 10}).publish("/")
    for turns in range(12):  # The stall comes at each step of the exchange.
        fetching = asyncio.create_task(apps.Consumer(consuming, 50).fetch(name, 10))
        for _ in range(turns):
            await asyncio.sleep(0)
        time.sleep(0.06)
        assert await fetching is None
