"""Hits per CPU second from a store on disk, as ratios to hits from memory.

python benchmarks/disk_store.py [--against COMMIT]

5,000 objects of 1 KiB are pinned on disk, and the operating system has the file cached. They are
asked for in three ways: with enough memory for all of them, and with memory for a tenth of them,
both by Zipf's law and in a cycle that never finds one in memory. With --against, hits from memory
are also compared with those of the agent in an earlier commit.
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
import time
from collections.abc import Iterator
from pathlib import Path
from random import Random

from forwarder import IN_FLIGHT, NAMES, name, packet, produce, rate

from forecache_agent.counting.sketch import HeavyHitters
from forecache_agent.directed.drafts import DiskDraft
from forecache_agent.disk.attach import attach
from forecache_agent.forwarding.forwarder import Forwarder
from forecache_agent.tables.content_store import Store, memory_of
from forecache_agent.wire.packets import make_interest, scan_data, scan_interest
from forecache_proto.units import Capacity

HITS = 250_000
WARM_UP_TURNS = 5
PACKET_BYTES = len(packet(0))
ZIPF_EXPONENT = 0.9


async def fill_store(folder: Path) -> None:
    forwarder = Forwarder(Store(Capacity(NAMES)), HeavyHitters(), time.monotonic, Random())
    with contextlib.closing(attach(forwarder, folder)) as database:
        for number in range(NAMES):
            draft = DiskDraft(forwarder, name(number), database)
            await draft.add(scan_data(packet(number)))
            await draft.pin(by_prefix=False)


@contextlib.contextmanager
def agent(path: Path, *flags: str, source: Path | None = None) -> Iterator[Path]:
    """Run an agent, from this tree or from `source`, and yield its socket."""
    command = [sys.executable, "-m", "forecache_agent", "--name=r", f"--listen=unix://{path}"]
    paths = {"PYTHONPATH": f"{source}/agents:{source}/proto"} if source else {}
    with subprocess.Popen(
        [*command, f"--cache={NAMES}", *flags], stderr=subprocess.PIPE, env=os.environ | paths
    ) as process:
        process.stderr.readline()
        try:
            yield path
        finally:
            process.terminate()


@contextlib.contextmanager
def agent_with_memory(path: Path, source: Path | None = None) -> Iterator[Path]:
    with agent(path, source=source):
        ready = threading.Event()
        threading.Thread(target=produce, args=(path, ready), daemon=True).start()
        ready.wait(10)
        rate(path, list(range(NAMES)))
        yield path


def agent_with_disk(folder: Path, *flags: str) -> contextlib.AbstractContextManager[Path]:
    """No producer is attached, so any request that misses ends the benchmark."""
    asyncio.run(fill_store(folder))
    return agent(folder / "socket", f"--store={folder}", *flags)


def cpu_seconds(path: Path, interests: list[bytes]) -> float:
    """Send these Interests to an agent, and return the CPU time that it takes to answer them."""
    with socket.socket(socket.AF_UNIX) as client:
        client.connect(str(path))
        client.settimeout(10)
        pid = struct.unpack("3i", client.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))[0]
        clock = ~pid << 3 | 2  # Linux's id for a process's CPU clock, which counts nanoseconds
        began = time.clock_gettime(clock)
        for start in range(0, len(interests), IN_FLIGHT):
            batch = interests[start : start + IN_FLIGHT]
            client.sendall(b"".join(batch))
            due_bytes = len(batch) * PACKET_BYTES
            while due_bytes > 0:
                due_bytes -= len(client.recv(1 << 20) or sys.exit(f"{path} hung up"))
        return time.clock_gettime(clock) - began


def compare(label: str, ours: Path, theirs: Path, numbers: list[int]) -> None:
    """Print the median ratio of two agents' rates. They take short turns, to share any noise."""
    by_number = [
        scan_interest(make_interest(name(number), 4000)).outgoing(os.urandom(4))
        for number in range(NAMES)
    ]
    ratios = []
    for start in range(0, len(numbers), NAMES):
        interests = [by_number[number] for number in numbers[start : start + NAMES]]
        ratios.append(cpu_seconds(theirs, interests) / cpu_seconds(ours, interests))
    low, median, high = statistics.quantiles(ratios[WARM_UP_TURNS:])
    print(f"{label}: ratio {median:.2f} (quartiles {low:.2f} and {high:.2f})", flush=True)


def main(scratch: Path, commit: str | None) -> None:
    cycle = Random(1).sample(range(NAMES), NAMES) * (HITS // NAMES)
    weights = [(rank + 1) ** -ZIPF_EXPONENT for rank in range(NAMES)]
    zipf = Random(2).choices(cycle[:NAMES], weights, k=HITS)
    # Half of --memory is for the packets that were read from disk.
    tenth = f"--memory={2 * NAMES // 10 * memory_of(scan_data(packet(0)))}B"
    with agent_with_memory(scratch / "memory") as memory:
        with agent_with_disk(scratch / "roomy") as disk:
            compare("disk, with memory for all", disk, memory, cycle)
        with agent_with_disk(scratch / "tight", tenth) as disk:
            compare("disk, with memory for a tenth, Zipf", disk, memory, zipf)
            compare("disk, every hit read from the database", disk, memory, cycle)
        if commit:
            archive = subprocess.check_output(["git", "archive", commit, "agents", "proto"])
            subprocess.run(["tar", "-x", "-C", scratch], input=archive, check=True)
            with agent_with_memory(scratch / "earlier", source=scratch) as earlier:
                compare(f"memory, against {commit}", memory, earlier, cycle)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="COMMIT", help="an earlier commit of this repository")
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder), parser.parse_args().against)
