"""A deployment that starts in a tenth of a second, because it starts no process."""

import asyncio
from functools import partial

from forecache import strategies
from forecache.deployment.loopback import Deployment, cancel
from forecache.service.controller import Controller, Timing
from forecache.service.planning import Planning
from forecache.service.server import Endpoints, Security, serve
from forecache_agent.agent import Agent, Config
from forecache_proto.addresses import Address


class InProcess(Deployment):
    """The real controller and agents, on real sockets, in the test's own event loop.

    Use it when a test is about other people's programs or about the page, and kills nothing. The
    test must not block the loop while it needs the network, so it runs programs in a thread.
    """

    def __init__(self, network, strategy):
        super().__init__(network, [])
        self._strategy = strategy

    async def start_controller(self):
        create = partial(strategies.create, self._strategy)
        create().prepare()
        controller = Controller(self.network, Planning(self.network, create, None), Timing(0))
        endpoints = Endpoints(self.control, Address("tcp", "127.0.0.1"))
        serving = await self._stack.enter_async_context(serve(controller, endpoints, Security()))
        self.http = serving.endpoints.http

    async def _start_agents(self):
        for position, node in enumerate(self.network.nodes):
            listen = [Address("unix", str(self.socket(position)))]
            config = Config(node.name, listen, node.cache, self.control, emulate_delay=True, seed=1)
            agent = await self._stack.enter_async_context(Agent(config))
            self._stack.push_async_callback(cancel, asyncio.create_task(agent.run()))
