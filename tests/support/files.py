"""Publishing and fetching files with the command-line tools of python-ndn and NDNts."""

import socket
import subprocess
import time
from itertools import count

from tests.support.bench import interest, wire_name
from tests.support.clients import attached_to, ndncat
from tests.support.commands import BIN


class Files:
    def __init__(self, spawn, folder):
        self._spawn, self._folder, self._numbers, self._producers = spawn, folder, count(), {}

    def publish(self, tool, agent, name, content):
        """It replaces the producer of that name, and returns once the agent has the route."""
        if old := self._producers.pop(name, None):
            old.kill()
            wait_for_route(agent, name, present=False)
        (file := self._folder / f"published-{next(self._numbers)}").write_bytes(content)
        with file.open("rb") as stream:
            command = {
                "python-ndn": [BIN / "pyndntools", "putchunks", name, file],
                "ndncat": ndncat("put-segmented", name),
                "ndncat-by-prefix": ndncat("put-segmented", "--no-rdr", f"--file={file}", name),
            }[tool]
            self._producers[name] = self._spawn(*command, stdin=stream, env=attached_to(agent))
        wait_for_route(agent, name)

    def fetch(self, tool, agent, name):
        file = self._folder / f"fetched-{next(self._numbers)}"
        command = {
            "python-ndn": [BIN / "pyndntools", "catchunks", "-o", file, name],
            "ndncat": ndncat("get-segmented", name),
            "ndncat-by-prefix": ndncat("get-segmented", "--ver=cbp", name),
        }[tool]
        done = subprocess.run(command, env=attached_to(agent), capture_output=True, timeout=60)
        return file.read_bytes() if file.exists() else done.stdout + done.stderr


def wait_for_route(agent, name, present=True):
    """Until the agent's RIB lists the prefix, or no longer does."""
    deadline = time.monotonic() + 60
    with socket.socket(socket.AF_UNIX) as client:
        client.connect(str(agent))
        while True:
            client.sendall(interest("/localhost/nfd/rib/list", can_be_prefix=True))
            if (wire_name(name) in client.recv(9000)) == present:
                return
            assert time.monotonic() < deadline, f"the route to {name} never came or went"
            time.sleep(0.02)
