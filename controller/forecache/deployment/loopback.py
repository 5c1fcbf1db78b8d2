"""A controller and an agent for each node, on loopback."""

import asyncio
import shlex
import tempfile
from collections.abc import Sequence
from contextlib import AsyncExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Self

import grpc

from forecache.compute.kernels import cores
from forecache.deployment.directory import CONTROL_SOCKET, NETWORK_FILE, PREFIX, Directory
from forecache.deployment.processes import Children, python
from forecache.errors import InputError, RunError, quoted
from forecache.formats.network.graphml import to_graphml
from forecache.model import Network, Role
from forecache_agent.agent import Agent, Config
from forecache_proto.addresses import Address
from forecache_proto.channels import open_channel
from forecache_proto.v1 import control_pb2 as pb
from forecache_proto.v1.control_pb2_grpc import OperatorStub
from forecache_runtime.open_files import raise_open_files

CONTROLLER = "the controller"
_START_TIMEOUT_S = 180


class Deployment:
    """A controller and an agent for each node of a network, all on this machine.

    Entering the context starts everything, and waits until the routes are in place. Leaving it
    stops everything. Each router's agent is a process of its own. The agents of users and origins
    have no cache, and run in this process. The controller ends a slot only when `close_slot` is
    called, unless `controller_flags` has `--slot-seconds`.
    """

    def __init__(
        self,
        network: Network,
        controller_flags: Sequence[str],
        seed: int = 1,
        agent_plugins: Sequence[str] = (),
    ) -> None:
        self.network = network
        self._controller_flags = controller_flags
        self._seed = seed
        self._plugin_flags = [f"--plugin={source}" for source in agent_plugins]
        self._stack = AsyncExitStack()

    async def __aenter__(self) -> Self:
        try:
            await self._start()
        except BaseException:
            await self._stack.aclose()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    def socket(self, node: int) -> Path:
        """Return the Unix socket at which NDN programs reach a node's agent."""
        return self.folder / f"{node}.sock"

    def label(self, node: int) -> str:
        """Return the name under which a node's agent is listed in `children`, and in errors."""
        return f"the agent of {quoted(self.network.names[node])}"

    def describe(self) -> dict[str, object]:
        """Return the keys that this kind of deployment adds to a run's result."""
        return {}

    def ways_to_join(self) -> list[str]:
        """Return example commands with which users can send their own requests."""
        node = self.network.names[self.network.with_role(Role.USER)[0]]
        return [f"forecache exec {shlex.quote(node)} -- YOUR-NDN-PROGRAM"]

    async def _start(self) -> None:
        # Otherwise the controller would attach a default user or origin, for which no agent runs.
        for role in Role.USER, Role.ORIGIN:
            if not self.network.with_role(role):
                raise InputError(f"the network has no {role}, and a deployment needs one")
        raise_open_files()
        temporary = tempfile.TemporaryDirectory(prefix=PREFIX, ignore_cleanup_errors=True)
        self.folder = Path(self._stack.enter_context(temporary))
        self.control = Address("unix", str(self.folder / CONTROL_SOCKET))
        self.children = self._stack.enter_context(Children(self.folder))
        self.children.remove_at_exit(self.folder)
        self._prepare()
        self.network_file = self.folder / NETWORK_FILE
        # We impose each link's delay ourselves, even a guessed one, so no measurement replaces it.
        links = tuple(replace(link, measure_delay=False) for link in self.network.links)
        document = to_graphml(replace(self.network, links=links))
        self.network_file.write_text(document, encoding="utf-8")
        await self.start_controller()
        await self._start_agents()
        channel = open_channel(self.control.target)
        self.operator = OperatorStub(await self._stack.enter_async_context(channel))
        await self.in_sync()
        self._directory().save(self.folder)

    def _prepare(self) -> None:
        """Adjust `network` before the controller is given it. Subclasses may override this."""

    def _directory(self) -> Directory:
        return Directory({name: str(self.socket(i)) for name, i in self.network.index.items()})

    def _flags(self) -> list[str]:
        """Return the controller's default flags."""
        return [
            f"--listen={self.control}",
            "--http=127.0.0.1:0",
            "--slot-seconds=0",
            f"--state={self.folder / 'state.db'}",
        ]

    async def start_controller(self) -> None:
        """Start the controller's process, and wait until it is listening."""
        command = [
            *python("forecache"),
            "controller",
            str(self.network_file),
            "--json",
            "--watch-stdin",
        ]
        chosen = {flag.partition("=")[0] for flag in self._controller_flags}
        usual = [flag for flag in self._flags() if flag.partition("=")[0] not in chosen]
        self.children.start(CONTROLLER, [*command, *usual, *self._controller_flags])
        self.http = Address.parse(
            (await self.children.greeting(CONTROLLER, _START_TIMEOUT_S))["http"]
        )

    async def _start_agents(self) -> None:
        await self._start_in_turn(self.network.with_role(Role.ROUTER))
        for node in self.network.with_role(Role.USER) + self.network.with_role(Role.ORIGIN):
            listen = [Address("unix", str(self.socket(node)))]
            config = Config(
                self.network.names[node],
                listen,
                controller=self.control,
                emulate_delay=True,
                seed=self._seed,
            )
            agent = await self._stack.enter_async_context(Agent(config))
            self._stack.push_async_callback(cancel, asyncio.create_task(agent.run()))

    async def _start_in_turn(self, nodes: Sequence[int]) -> None:
        """Start these nodes' agents a few at a time.

        Starting all of them at once is no quicker, and freezes the machine for seconds.
        """
        at_once = cores() + 1
        for turn, node in enumerate(nodes):
            if turn >= at_once:
                earlier = nodes[turn - at_once]
                await self.children.until(partial(self._has_started, earlier), self.label(earlier))
            self.start_agent(node)

    def _has_started(self, node: int) -> bool:
        return self.socket(node).exists()

    def start_agent(self, node: int) -> None:
        self.children.start(self.label(node), [*self.agent_command(node), "--emulate-delay"])

    def agent_command(self, node: int) -> list[str]:
        return [
            *python("forecache_agent"),
            f"--name={self.network.names[node]}",
            f"--listen=unix://{self.socket(node)}",
            f"--cache={self.network.nodes[node].cache}",
            f"--controller={self.control}",
            f"--seed={self._seed}",
            "--watch-stdin",
            *self._plugin_flags,
        ]

    async def in_sync(self) -> None:
        """Wait until every agent and switch runs what the controller wants of it."""
        deadline = asyncio.get_running_loop().time() + _START_TIMEOUT_S
        while True:
            self.children.check()
            status = await self.operator.GetStatus(pb.GetStatusRequest(), wait_for_ready=True)
            behind = [("agent", agent.node) for agent in status.agents if not agent.in_sync]
            behind += [("switch", switch.node) for switch in status.switches if not switch.in_sync]
            if not behind:
                return
            if asyncio.get_running_loop().time() > deadline:
                raise RunError(f"the {behind[0][0]} of {quoted(behind[0][1])} is still not ready")
            await asyncio.sleep(0.1)

    async def close_slot(self) -> pb.SlotSummary:
        """End the slot, and wait until the next plan is in force."""
        try:
            summary: pb.SlotSummary = await self.operator.CloseSlot(pb.CloseSlotRequest())
        except grpc.aio.AioRpcError as error:
            self.children.check()
            raise RunError(f"the controller did not close the slot: {error.details()}") from None
        return summary


async def cancel(task: asyncio.Task[object]) -> None:
    """Cancel a task, and wait until it has ended."""
    task.cancel()
    await asyncio.wait([task])
