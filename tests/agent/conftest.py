import socket

import psutil
import pytest

from tests.support.commands import AGENT


@pytest.fixture
def agent(spawn, short_tmp):
    """An agent's process. Calling it gives a new connection."""
    process = spawn(AGENT, "--name=r", f"--listen=unix://{short_tmp}/s")
    process.stderr.readline()
    sockets = []

    def connect():
        sockets.append(client := socket.socket(socket.AF_UNIX))
        client.settimeout(60)
        client.connect(str(short_tmp / "s"))
        return client

    connect.megabytes = lambda: psutil.Process(process.pid).memory_info().rss / 1e6
    yield connect
    for client in sockets:
        client.close()
