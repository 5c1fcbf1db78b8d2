"""A deployment on Mininet: a host for each agent, and an Open vSwitch bridge for each router."""

import ipaddress
import json
import math
import os
import shutil
import subprocess
from collections.abc import Sequence
from dataclasses import replace

from forecache.deployment.directory import Directory, enter
from forecache.deployment.loopback import Deployment
from forecache.deployment.processes import python
from forecache.errors import InputError
from forecache.model import Network
from forecache.openflow.layout import Layout

FABRIC = "Mininet"
MAX_NODES = 500
"""The largest testbed. Each agent takes about 50 MB, and Mininet keeps a shell for each host."""
_PROGRAMS = {
    "mininet": ("mnexec",),
    "openvswitch-switch": ("ovsdb-tool", "ovsdb-server", "ovs-vswitchd", "ovs-vsctl"),
    "iproute2": ("ip", "tc"),
    "net-tools": ("ifconfig",),
    "ethtool": ("ethtool",),
    "procps": ("sysctl",),
    "util-linux": ("unshare", "nsenter"),
}
_PRIVATE = ("unshare", "--net", "--pid", "--fork", "--mount-proc", "--kill-child")
_HOSTS = ipaddress.IPv4Network("10.0.0.0/8")


def check_machine() -> None:
    """Raise InputError if this machine cannot run a testbed, and name everything that it lacks."""
    path = os.pathsep.join(
        [os.environ.get("PATH", ""), *([] if os.geteuid() == 0 else ["/usr/sbin", "/sbin"])]
    )
    lacking = {
        package: absent
        for package, programs in _PROGRAMS.items()
        if (absent := [program for program in programs if not shutil.which(program, path=path)])
    }
    needs = [] if os.geteuid() == 0 else ["root (run it with sudo)"]
    if lacking:
        programs = ", ".join(program for absent in lacking.values() for program in absent)
        needs.append(f"{programs} on the PATH (apt-get install {' '.join(lacking)})")
    if not needs and (tried := subprocess.run([*_PRIVATE, "true"], capture_output=True)).returncode:
        needs.append(f"the right to make namespaces ({tried.stderr.decode().strip()})")
    if needs:
        raise InputError(f"the testbed needs {', and '.join(needs)}; `forecache demo` does not")


class MininetDeployment(Deployment):
    """A deployment whose agents run on Mininet hosts, joined by Open vSwitch bridges.

    Mininet runs in private network and process namespaces, so nothing outlives it. Programs outside
    reach the agents and the controller through Unix sockets, which cross namespaces.
    """

    def __init__(
        self,
        network: Network,
        controller_flags: Sequence[str],
        seed: int = 1,
        agent_plugins: Sequence[str] = (),
    ) -> None:
        if len(network.nodes) > MAX_NODES:
            raise InputError(f"{len(network.nodes):,} nodes, and the testbed takes {MAX_NODES}")
        super().__init__(network, controller_flags, seed, agent_plugins)
        self.layout = Layout.of(network)

    def describe(self) -> dict[str, object]:
        return {
            "switches": len(self.layout.datapath_ids),
            "datapath": self._built["datapath"],
            "link_delay": "netem" if self._built["netem"] else "agents",
        }

    def _flags(self) -> list[str]:
        return [*super()._flags(), f"--openflow=unix://{self.folder / 'openflow.sock'}"]

    async def _start_agents(self) -> None:
        (plan := self.folder / "fabric.json").write_text(json.dumps(self._blueprint()))
        self.children.start(
            FABRIC, [*_PRIVATE, *python("forecache.deployment.mininet_fabric"), str(plan)]
        )
        self._built = await self.children.greeting(FABRIC, timeout_s=120 + len(self.network.nodes))
        await self._start_in_turn(range(len(self.network.nodes)))

    def start_agent(self, node: int) -> None:
        flags = [f"--listen=udp://{_HOSTS[node + 1]}"]
        flags += [] if self._built["netem"] else ["--emulate-delay"]
        command = [*enter(self._namespace(node)), *self.agent_command(node), *flags]
        self.children.start(self.label(node), command)

    def _namespace(self, node: int | None) -> str:
        """Return the path of a host's network namespace, or with None that of the switches."""
        # Mininet's process ids are valid only in its own /proc.
        pid = 1 if node is None else self._built["pids"][f"h{node + 1}"]
        return f"/proc/{self.children.processes[FABRIC].pid}/root/proc/{pid}/ns/net"

    def _bridge(self, node: str) -> str:
        """Return the name of a node's bridge. A datapath id could be too long for that name."""
        return f"s{self.network.index[node] + 1}"

    def _directory(self) -> Directory:
        interfaces: dict[str, dict[str, str]] = {node: {} for node in self.layout.datapath_ids}
        for (node, other), port in self.layout.ports.items():
            interfaces[node][other] = f"{self._bridge(node)}-eth{port}"
        return replace(
            super()._directory(),
            namespaces={name: self._namespace(node) for name, node in self.network.index.items()},
            fabric=self._namespace(None),
            interfaces=interfaces,
        )

    def _blueprint(self) -> dict[str, object]:
        """Return the switches, hosts and links for `mininet_fabric` to build.

        Mininet puts names into shell commands, so it gets numbered names and never the user's.
        """
        index = self.network.index
        layout = self.layout

        def host(node: str) -> tuple[str, int]:
            return f"h{index[node] + 1}", 0

        def end(node: str, other: str) -> tuple[str, int]:
            has_switch = node in layout.datapath_ids
            return (self._bridge(node), layout.ports[node, other]) if has_switch else host(node)

        links: list[dict[str, object]] = [
            {"ends": [end(node, node), host(node)]} for node in layout.datapath_ids
        ]
        links += (
            {
                "ends": [end(link.a, link.b), end(link.b, link.a)],
                "delay_ms": link.delay_ms,
                "jitter_ms": link.jitter_ms,
                "loss_percent": link.loss_percent,
                "max_queue_size": link.max_queue_size,
                "mbps": link.capacity_mbps if math.isfinite(link.capacity_mbps) else None,
            }
            for link in self.network.links
        )
        return {
            "switches": {
                self._bridge(node): number for node, number in layout.datapath_ids.items()
            },
            "hosts": {host(n)[0]: f"{_HOSTS[index[n] + 1]}/{_HOSTS.prefixlen}" for n in index},
            "links": links,
        }
