from forecache.testbed import apps
from forecache_agent.agent import Agent, Config
from forecache_proto import names
from forecache_proto.addresses import Address


async def test_consumer_notices_a_wrong_payload(short_tmp):
    socket, name = short_tmp / "a.sock", names.from_text("/a")
    async with (
        Agent(Config("r", [Address("unix", str(socket))])),
        apps.connect(socket) as producing,
        apps.connect(socket) as consuming,
    ):
        await apps.Origin(producing, {name: 20_000}).publish("/")
        assert await apps.Consumer(consuming).fetch(name, 20_000) is None
        assert await apps.Consumer(consuming).fetch(name, 20_001) == "wrong payload"
