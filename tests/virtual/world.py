"""A simulated fleet: its controller and agents, and the means to start, stop and load them."""

import asyncio
from collections import defaultdict
from dataclasses import dataclass, field
from functools import partial
from itertools import accumulate, count
from random import Random

from forecache import strategies
from forecache.control.commands import StrategyName
from forecache.model import Role
from forecache.security.link_keys import LinkKeys
from forecache.service.command_book import CommandBook, CommandFile
from forecache.service.controller import Controller, Timing
from forecache.service.metrics import NetworkCollector
from forecache.service.planning import Planning
from forecache.service.rpc import ControlService
from forecache.service.strategy_menu import StrategyMenu
from forecache_agent.agent import Agent, Config
from forecache_agent.errors import AgentError
from forecache_proto import names
from forecache_proto.addresses import Address
from tests.support.live import Metrics
from tests.virtual.checks import Checks
from tests.virtual.datagrams import VirtualListeners, Wires
from tests.virtual.disk import Disk
from tests.virtual.loop import Process, now
from tests.virtual.programs import Consumer, Origin
from tests.virtual.streams import Build, Path, Stub

STRATEGY_METHODS = "observe", "decide", "explain", "save", "restore", "size_of", "forget"
_FIRST_STRATEGY = StrategyName("the one that the world was given")


@dataclass
class Server:
    """One life of the controller."""

    process: Process
    controller: Controller
    service: ControlService


@dataclass(eq=False)
class Host:
    """One life of an agent."""

    process: Process
    agent: Agent
    build: Build
    address: Address
    stub: Stub
    origin: Origin | None = field(default=None)


class World:
    """Entering it starts the controller and every agent. Leaving it raises any violation.

    `strategy` is a name, or a function that creates one.
    """

    def __init__(
        self, network, strategy="lce", slot_s=1.0, seed=0, has_link_keys=False, emulate=False
    ):
        self.network = network
        """What the network file says now."""
        self.timing = Timing(slot_s)
        self.random = Random(seed)
        # The product decides how often this is drawn from, which must not change a seed's faults.
        self._thread_random = Random(seed)
        self._create = strategy if callable(strategy) else partial(strategies.create, strategy)
        self._link_keys = LinkKeys(b"the controller's key") if has_link_keys else None
        self._emulate = emulate  # whether the agents delay their own datagrams, over instant wires
        self._ports = count(10_000)
        self._numbers = defaultdict(count(1).__next__)
        self.checks = Checks(self)
        self.wires = Wires(Random(seed), self.checks)
        self.paths = defaultdict(Path)  # from each node to the controller
        self.disk = Disk()
        self.command_disk = Disk(on_written=self.checks.purges.on_saved)
        self.builds = defaultdict(Build)  # what is installed at each node
        self.failing_methods = set()  # of the strategy
        self.plan_s = 0.01
        self.published = {}  # the prefixes that programs register on routers, by node
        self.stopped_origins = set()
        self.server = None
        self.hosts = {}
        self.consumers = {}

    async def __aenter__(self):
        asyncio.get_running_loop().set_exception_handler(self.checks.on_exception)
        if not self._emulate:
            self.wires.lay(self.network)
        self.start_controller()
        for node in self.network.names:
            self.start_agent(node)
        self.checks.process.spawn(self.checks.watch())
        await self.until(self.is_in_sync)
        self.checks.test = asyncio.current_task()
        return self

    async def __aexit__(self, *_):
        self.checks.test = None
        for running in self.checks, self.server, *self.hosts.values():
            if running:
                running.process.kill()
        self.checks.raise_violation()

    # The controller

    @property
    def controller(self):
        return self.server.controller

    def start_controller(self):
        book = CommandBook(CommandFile(self.command_disk), self._execute, now)
        menu = StrategyMenu(_FIRST_STRATEGY, self._create_strategy)
        menu.resume(book)
        planning = Planning(self.network, partial(menu.create, menu.running), self.disk, now)
        controller = Controller(
            self.network, planning, self.timing, None, now, self._execute, book, menu
        )
        controller.fleet.link_keys = self._link_keys
        self.server = Server(
            Process("controller"), controller, ControlService(controller, secure=False)
        )
        self.server.process.spawn(controller.run()).add_done_callback(self.checks.on_ended)

    def kill_controller(self):
        self.server.process.kill()
        self.server = None

    def reload(self, network):
        """Write the network file, and send a SIGHUP. An error stands for a file that is bad."""

        def load():
            if isinstance(network, Exception):
                raise network
            return network

        if not isinstance(network, Exception):
            self.network = network
            self.wires.lay(network)
        if self.server:
            self.server.process.call_later(0, self.controller.reload, load)

    async def close_slot(self):
        """End the slot as an operator does, and return its summary once its plan is in force."""
        summary = await self.server.process.spawn(self.controller.close_slot())
        await self.controller.rolled_out()
        return summary

    async def command(self, command, request):
        """Run one of `forecache.service.commands`. The reply is None if the controller dies."""
        running = self.server.process.spawn(command(self.controller, request))
        await asyncio.wait([running])
        return None if running.cancelled() else running.result()

    async def _execute(self, function):
        """Stands in for a thread. The function takes effect at some moment while it 'runs'."""
        is_plan = getattr(function, "func", None) == self.controller.planning.plan
        await asyncio.sleep(self._thread_random.uniform(0, 0.02))
        result = function()
        started = now()
        while is_plan and now() - started < self.plan_s:
            await asyncio.sleep(min(self.plan_s, 0.25))
        return result

    def _create_strategy(self, choice):
        def call(name, method, *arguments):
            if name in self.failing_methods:
                raise RuntimeError(f"{name} was told to fail")
            return method(*arguments)

        strategy = self._create() if choice == _FIRST_STRATEGY else strategies.create(choice.name)
        for name in ("start", *STRATEGY_METHODS):
            setattr(strategy, name, partial(call, name, getattr(strategy, name)))
        return strategy

    # The agents

    def start_agent(self, node, cache=None, address=None, build=None):
        """Start a node's agent, by default with its planned cache and on a new port."""
        planned = self.network.nodes[self.network.index[node]]
        build = build or self.builds[node]
        address = address or Address("udp", f"10.0.0.{self._numbers[node]}", next(self._ports))
        config = Config(
            node,
            [address],
            cache or planned.cache,
            controller=Address("unix", "controller"),
            emulate_delay=self._emulate,
            seed=self.random.getrandbits(32),
        )
        process = Process(node)
        listeners = partial(VirtualListeners, self.wires, node, process)
        stub = Stub(self.paths[node], build, process, lambda: self.server)
        host = Host(process, Agent(config, now, listeners, stub.dial), build, address, stub)
        if prefix := self.producers.get(node):
            host.origin = Origin(host, prefix, self.checks.purges.given)
            if node not in self.stopped_origins:
                host.origin.start()
        if planned.role == Role.USER and node not in self.consumers:
            self.consumers[node] = Consumer(node, self.hosts, self.checks)
        self.hosts[node] = host
        process.spawn(self._run_agent(host.agent)).add_done_callback(self.checks.on_ended)

    async def _run_agent(self, agent):
        async with agent:
            while True:
                try:
                    await agent.run()
                except AgentError as error:  # A new node's agent may call before the reload.
                    if "no node" not in str(error):
                        raise
                await asyncio.sleep(1)

    def kill_agent(self, node):
        self.hosts[node].process.kill()

    # Load

    @property
    def producers(self):
        """The prefix that is served at each node that serves one."""
        return {
            node.name: node.prefix for node in self.network.nodes if node.prefix
        } | self.published

    def start_load(self, rate_per_s=20, objects=30):
        """Have the users make random requests of Zipf's popularity. Returns the task."""
        random = Random(self.random.random())
        prefixes = [prefix.rstrip("/") for prefix in self.producers.values()]
        uris = [f"{prefixes[rank % len(prefixes)]}/object-{rank}" for rank in range(objects)]
        weights = list(accumulate((rank + 1) ** -0.9 for rank in range(objects)))

        async def ask():
            while True:
                await asyncio.sleep(random.expovariate(rate_per_s))
                consumer = random.choice(list(self.consumers.values()))
                consumer.fetch(*random.choices(uris, cum_weights=weights))

        return self.checks.process.spawn(ask())

    async def fetch(self, node, *uris):
        """Fetch objects one after another, and return when all have arrived."""
        for uri in uris:
            self.consumers[node].fetch(uri)
            await self.until(lambda: not self.consumers[node].waiting)

    # Looking on

    async def until(self, condition, timeout_s=60, step_s=0.05):
        """Return the first true value of a function."""
        deadline = now() + timeout_s
        while not (value := condition()):
            self.checks.raise_violation()
            assert now() < deadline, f"the condition did not hold within {timeout_s} virtual s"
            await asyncio.sleep(step_s)
        return value

    async def plans_pass(self, plans=1, but=()):
        """Wait until all agents but some run a plan that is so many newer than the newest now."""
        goal = self.controller.plan_version + plans
        sessions = [s for node, s in self.controller.fleet.sessions.items() if node not in but]
        await self.until(lambda: all(session.plan_version >= goal for session in sessions))

    def is_in_sync(self):
        fleet = self.controller.fleet
        return fleet.wired and all(s.connected and s.sync.settled for s in fleet.sessions.values())

    def session(self, node):
        return self.controller.fleet.sessions[node]

    def counters(self, node):
        return self.hosts[node].agent.forwarder.counters

    def pins(self, node):
        """Return the names that a router's store holds as pins."""
        store = self.hosts[node].agent.forwarder.store
        return {names.to_uri(name) for name in store._pinned if store.is_pinned(name)}

    @property
    def retransmissions(self):
        return sum(consumer.retransmissions for consumer in self.consumers.values())

    def metrics(self):
        return Metrics(families=NetworkCollector(self.controller).collect())
