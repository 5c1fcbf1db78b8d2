"""Publishing and fetching files with the command-line tools of python-ndn and NDNts."""

import argparse
import os
import socket
import subprocess
import time
from itertools import count
from unittest import mock

from ndn.bin.tools import cmd_fetch_rdrcontent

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
        """Return a file's content, or else what the tool said. Call this in a thread."""
        if tool == "python-ndn":
            return self._catchunks(agent, name)
        flags = ["--ver=cbp"] if tool == "ndncat-by-prefix" else []
        command = ndncat("get-segmented", *flags, name)
        done = subprocess.run(command, env=attached_to(agent), capture_output=True, timeout=60)
        return done.stdout + done.stderr

    def _catchunks(self, agent, name):
        """Run `pyndntools catchunks` in this process, which saves half a second for each fetch."""
        file = self._folder / f"fetched-{next(self._numbers)}"
        parser = argparse.ArgumentParser()
        cmd_fetch_rdrcontent.add_parser(parser.add_subparsers())
        with mock.patch.dict(os.environ, NDN_CLIENT_TRANSPORT=f"unix://{agent}"):
            cmd_fetch_rdrcontent.execute(parser.parse_args(["catchunks", "-o", str(file), name]))
        return file.read_bytes()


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
