"""A file that says where a running deployment's parts are, for other commands to reach them."""

import json
import os
import subprocess
import tempfile
from dataclasses import asdict, dataclass, field
from pathlib import Path

from forecache.errors import InputError, RunError, quoted, unknown

PREFIX = "fc-"
CONTROL_SOCKET = "control.sock"
NETWORK_FILE = "network.graphml"
_FILE = "deployment.json"


def enter(namespace: str) -> list[str]:
    """Return the words to put before a command so that it runs in a network namespace."""
    return ["nsenter", f"--net={namespace}", "--"]


def running_folders(folder: Path | None = None) -> list[Path]:
    """Return the folders of this user's running deployments: all of them, or only the one given."""
    files = [folder / _FILE] if folder else Path(tempfile.gettempdir()).glob(f"{PREFIX}*/{_FILE}")
    return sorted(
        f.parent for f in files if os.access(f, os.R_OK) and f.stat().st_uid == os.geteuid()
    )


@dataclass(frozen=True)
class Directory:
    """The sockets, namespaces, interfaces and URLs of one running deployment."""

    sockets: dict[str, str]  # each agent's Unix socket, by node
    # The next three are for Mininet only.
    namespaces: dict[str, str] = field(default_factory=dict)  # by node
    fabric: str = ""  # the namespace of the switches
    interfaces: dict[str, dict[str, str]] = field(default_factory=dict)  # by switch, by neighbour
    urls: dict[str, str] = field(default_factory=dict)  # by node, for HTTP only

    @property
    def folder(self) -> Path:
        """The deployment's folder, which has every socket and the network file."""
        return Path(next(iter(self.sockets.values()))).parent

    def save(self, folder: Path) -> None:
        (draft := folder / f"{_FILE}.new").write_text(json.dumps(asdict(self)))
        draft.rename(folder / _FILE)

    @classmethod
    def find(cls, folder: Path | None) -> "Directory":
        """Return the deployment in a folder, or with None the only one that this user runs."""
        mine = running_folders(folder)
        if not mine:
            raise InputError(
                f"you are running no demo or testbed{f' in {folder}' if folder else ''}: "
                "start one with --keep, and use sudo for a testbed"
            )
        if mine[1:]:
            folders = ", ".join(map(str, mine))
            raise InputError(f"several deployments are running: choose with --in ({folders})")
        return cls(**json.loads((mine[0] / _FILE).read_text()))

    def on_host(self, node: str, command: list[str]) -> tuple[list[str], dict[str, str]]:
        """Return a command that runs on a node's host, and the variables that lead to its agent."""
        self._require(node)
        if self.urls:
            return command, {"FORECACHE_URL": self.urls[node]}
        socket = Path(self.sockets[node])
        variables = dict.fromkeys(("NDN_CLIENT_TRANSPORT", "NDNTS_UPLINK"), f"unix://{socket}")
        if not self.fabric:
            return command, variables
        return enter(self.namespaces[node]) + command, variables | {
            "OVS_RUNDIR": str(socket.parent)
        }

    def set_link(self, node: str, other: str, up: bool) -> None:
        """Bring the link between two nodes of a testbed up or down."""
        self._require(node, other)
        if not self.fabric:
            raise InputError("a demo has no switches, so its links cannot be cut: use a testbed")
        interface = self.interfaces.get(node, {}).get(other) or self.interfaces.get(other, {}).get(
            node
        )
        if node == other or interface is None:
            raise InputError(f"no link joins {quoted(node)} and {quoted(other)}")
        command = [*enter(self.fabric), "ip", "link", "set", interface, "up" if up else "down"]
        if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
            raise RunError(f"the link did not change: {done.stderr.strip()}")

    def _require(self, *nodes: str) -> None:
        for node in nodes:
            if node not in self.sockets:
                raise InputError(unknown("node", node, self.sockets))
