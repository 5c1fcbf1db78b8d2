"""The faults of `chaos.py`.

One process runs all of a testbed's switches. So a switch is killed by deleting its bridge, which
leaves its neighbours' ports up, and frozen by dropping its packets and stalling its OpenFlow
stream.
"""

import asyncio
import contextlib
import os
import signal
from abc import ABC, abstractmethod
from collections.abc import Sequence
from random import Random

from forecache.deployment.directory import Directory
from forecache.deployment.loopback import CONTROLLER
from forecache.deployment.testbed import MininetDeployment
from forecache.model import Role


class Fault(ABC):
    links: Sequence[tuple[str, str]] = ()  # that it makes useless

    def __init__(self, live: MininetDeployment, *nodes: str) -> None:
        self.live, self.nodes = live, nodes
        if len(nodes) == 1:
            self.links = [(k.a, k.b) for k in live.network.links if nodes[0] in (k.a, k.b)]

    def __str__(self) -> str:
        return f"{type(self).__name__}({', '.join(self.nodes)})"

    async def prepare(self) -> None: ...

    @abstractmethod
    async def inflict(self) -> None: ...

    @abstractmethod
    async def mend(self) -> None: ...


class Freeze(Fault):
    """A node's agent, or with no node the controller."""

    def _signal(self, number: int) -> None:
        live = self.live
        label = live.label(live.network.index[self.nodes[0]]) if self.nodes else CONTROLLER
        (process := live.children.processes[label]).send_signal(number)
        if number == signal.SIGKILL:
            process.communicate()

    async def inflict(self) -> None:
        self._signal(signal.SIGSTOP)

    async def mend(self) -> None:
        self._signal(signal.SIGCONT)


class Kill(Freeze):
    async def inflict(self) -> None:
        self._signal(signal.SIGKILL)

    async def mend(self) -> None:
        if self.nodes:
            self.live.start_agent(self.live.network.index[self.nodes[0]])
        else:
            await self.live.start_controller()


class Cut(Fault):
    async def prepare(self) -> None:
        self.links = [(self.nodes[0], self.nodes[1])]

    async def inflict(self) -> None:
        Directory.find(self.live.folder).set_link(*self.links[0], up=False)

    async def mend(self) -> None:
        Directory.find(self.live.folder).set_link(*self.links[0], up=True)


class SwitchFault(Fault):
    @property
    def number(self) -> int:
        return self.live.layout.datapath_ids[self.nodes[0]]

    async def run(self, *command: str) -> None:
        variables = os.environ | {"OVS_RUNDIR": str(self.live.folder)}
        if await (await asyncio.create_subprocess_exec(*command, env=variables)).wait():
            raise RuntimeError(f"{command} failed")

    async def connect_to(self, socket_name: str) -> None:
        target = f'target="unix:{self.live.folder / socket_name}"'
        await self.run("ovs-vsctl", "set", "controller", f"s{self.number}", target)


class KillSwitch(SwitchFault):
    async def inflict(self) -> None:
        await self.run("ovs-vsctl", "del-br", f"s{self.number}")

    async def mend(self) -> None:
        live, bridge = self.live, f"s{self.number}"
        datapath = "system" if live.describe()["datapath"] == "kernel" else "netdev"
        words = f"add-br {bridge} -- set bridge {bridge} fail_mode=secure protocols=OpenFlow13"
        words += f" datapath_type={datapath} other_config:datapath-id={self.number:016x}"
        for place, port in enumerate(
            Directory.find(live.folder).interfaces[self.nodes[0]].values()
        ):
            words += (
                f" -- add-port {bridge} {port} -- set interface {port} ofport_request={place + 1}"
            )
        target = f"unix:{live.folder / 'openflow.sock'}"
        await self.run("ovs-vsctl", *words.split(), "--", "set-controller", bridge, target)
        await self.run("ovs-vsctl", "set", "controller", bridge, "max_backoff=1000")


class FreezeSwitch(SwitchFault):
    async def prepare(self) -> None:
        self._is_running, self._has_called = asyncio.Event(), asyncio.Event()
        self._is_running.set()
        self._server = await asyncio.start_unix_server(
            self._relay, self.live.folder / f"r{self.number}"
        )
        await self.connect_to(f"r{self.number}")
        await self._has_called.wait()
        await self.live.in_sync()

    async def _relay(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        async def carry(source: asyncio.StreamReader, sink: asyncio.StreamWriter) -> None:
            with contextlib.closing(sink), contextlib.suppress(OSError, RuntimeError):
                while (data := await source.read(1 << 16)) and await self._is_running.wait():
                    sink.write(data)

        self._has_called.set()
        with contextlib.closing(writer), contextlib.suppress(OSError):
            await self._is_running.wait()
            far = await asyncio.open_unix_connection(self.live.folder / "openflow.sock")
            await asyncio.gather(carry(reader, far[1]), carry(far[0], writer))

    async def _flows(self, verb: str, flow: str) -> None:
        await self.run("ovs-ofctl", "-O", "OpenFlow13", "--strict", verb, f"s{self.number}", flow)

    async def inflict(self) -> None:
        self._is_running.clear()
        await self._flows("add-flow", "priority=65535,actions=drop")

    async def mend(self) -> None:
        await self._flows("del-flows", "priority=65535")
        self._is_running.set()
        await self.connect_to("openflow.sock")
        self._server.close()


def draw(live: MininetDeployment, random: Random) -> list[Fault]:
    """Two, of seven kinds that are equally likely, and not both of one process or switch."""
    network = live.network
    routers = [network.names[router] for router in network.with_role(Role.ROUTER)]
    trunks = [(k.a, k.b) for k in network.links if k.a in routers and k.b in routers]

    def one() -> Fault:
        at_routers = [
            kind(live, random.choice(routers)) for kind in (Kill, Freeze, KillSwitch, FreezeSwitch)
        ]
        return random.choice(
            [Kill(live), Freeze(live), *at_routers, Cut(live, *random.choice(trunks))]
        )

    while (first := one()).nodes == (second := one()).nodes:
        pass
    return [first, second]
