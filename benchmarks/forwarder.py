"""Requests per CPU second of an NDN forwarder: 1 KiB hits, and forwarded misses.

python benchmarks/forwarder.py [--socket PATH]

The agent is measured beside the forwarder that listens on PATH, such as NFD. Without one, the
baseline is a bare loop that only scans an Interest, counts it, looks it up and writes in batches.
"""

import argparse
import asyncio
import contextlib
import os
import socket
import statistics
import struct
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

import psutil
import uvloop

from forecache.deployment import apps
from forecache_agent.wire.packets import make_data, make_interest, scan_interest
from forecache_proto import names

NAMES, IN_FLIGHT, HITS, MISSES, ROUNDS = 5000, 50, 500_000, 40_000, 5
PREFIX = "/benchmark"


def name(number: int) -> bytes:
    return names.from_text(f"{PREFIX}/object-{number:08}")


def packet(number: int) -> bytes:
    return make_data(name(number), bytes(1024))


class Bare(asyncio.Protocol):
    store, counts, unread = {name(n): packet(n) for n in range(NAMES)}, {}, b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = transport

    def data_received(self, data: bytes) -> None:
        wire, at, replies, store, counts = self.unread + data, 0, [], self.store, self.counts
        size = len(wire)
        while at + 2 <= size and (end := at + 2 + wire[at + 1]) <= size:
            asked = wire[at + 4 : at + 4 + wire[at + 3]]
            counts[asked] = counts.get(asked, 0) + 1
            replies.append(store[asked])
            at = end
        self.unread = wire[at:]
        self.transport.write(b"".join(replies))


async def serve_bare(path: str) -> None:
    server = await asyncio.get_running_loop().create_unix_server(Bare, path)
    print("listening", file=sys.stderr, flush=True)
    await server.serve_forever()


def produce(path: Path, ready: threading.Event) -> None:
    """python-ndn registers the prefix, as every forwarder accepts. Then the socket is ours."""

    async def register() -> socket.socket:
        async with apps.connect(path) as app:
            await apps.Origin(app, {}).publish(PREFIX)
            return socket.socket(fileno=os.dup(app.face.writer.get_extra_info("socket").fileno()))

    producer, unread, template = asyncio.run(register()), b"", packet(0)
    producer.setblocking(True)
    ready.set()
    while data := producer.recv(1 << 16):
        wire, at, replies = unread + data, 0, []
        while at + 2 <= len(wire) and (end := at + 2 + wire[at + 1]) <= len(wire):
            digits = wire.index(b"object-", at) + 7
            replies.append(template.replace(b"00000000", wire[digits : digits + 8], 1))
            at = end
        unread = wire[at:]
        producer.sendall(b"".join(replies))


def rate(path: Path, numbers: list[int]) -> float:
    shape = scan_interest(make_interest(name(0), 4000)).outgoing(b"NONC")
    interests = [
        shape.replace(b"00000000", b"%08d" % n).replace(b"NONC", os.urandom(4)) for n in numbers
    ]
    with socket.socket(socket.AF_UNIX) as client:
        client.connect(str(path))
        client.settimeout(10)
        pid = struct.unpack("3i", client.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))[0]
        before, sent, received, size = (
            sum(psutil.Process(pid).cpu_times()[:2]),
            0,
            0,
            len(packet(0)),
        )
        while received < size * len(interests):
            due = min(received // size + IN_FLIGHT, len(interests))
            client.sendall(b"".join(interests[sent:due]))
            sent, received = due, received + len(client.recv(1 << 20))
        if received != size * sent:
            sys.exit(f"{path} did not answer with bare Data packets")
        return len(interests) / max(sum(psutil.Process(pid).cpu_times()[:2]) - before, 0.01)


@contextlib.contextmanager
def started(*command: str) -> Iterator[None]:
    with subprocess.Popen([sys.executable, *command], stderr=subprocess.PIPE) as process:
        process.stderr.readline()
        try:
            yield
        finally:
            process.terminate()


def main(other: Path | None, folder: Path) -> None:
    agent, bare = folder / "agent", folder / "bare"
    flags = "--name=r", f"--listen=unix://{agent}", f"--cache={2 * NAMES}"
    with started("-m", "forecache_agent", *flags), started(__file__, f"--bare={bare}"):
        forwarders = [agent, other] if other else [agent]
        for path in forwarders:
            threading.Thread(
                target=produce, args=(path, ready := threading.Event()), daemon=True
            ).start()
            ready.wait(10)
            rate(path, list(range(NAMES)))
        hits = [
            [rate(path, list(range(NAMES)) * (HITS // NAMES)) for path in (agent, other or bare)]
            for _ in range(ROUNDS)
        ]
        ours, theirs = map(statistics.median, zip(*hits, strict=True))
        ratio = statistics.median(a / b for a, b in hits)
        print(f"hits per CPU second: agent {ours:,.0f}, baseline {theirs:,.0f}; ratio {ratio:.2f}")
        for path in forwarders:
            misses = rate(path, list(range(NAMES, NAMES + MISSES)))
            print(f"misses per CPU second: {path.name} {misses:,.0f}; ratio {misses / theirs:.3f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--socket", type=Path, help="of another forwarder, with room for 5,000 packets"
    )
    parser.add_argument("--bare", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.bare:
        uvloop.run(serve_bare(args.bare))
    with tempfile.TemporaryDirectory() as scratch:
        main(args.socket, Path(scratch))
