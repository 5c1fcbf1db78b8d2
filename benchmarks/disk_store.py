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
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from random import Random

from forwarder import NAMES, name, packet, produce, rate

from forecache_agent.counting.sketch import HeavyHitters
from forecache_agent.directed.drafts import DiskDraft
from forecache_agent.disk.attach import attach
from forecache_agent.forwarding.forwarder import Forwarder
from forecache_agent.tables.content_store import Store, memory_of
from forecache_agent.wire.packets import scan_data
from forecache_proto.units import Capacity

HITS = 100_000
ROUNDS = 7
ZIPF_EXPONENT = 0.9


async def fill_store(folder: Path) -> None:
    forwarder = Forwarder(Store(Capacity(NAMES)), HeavyHitters(), time.monotonic, Random())
    with contextlib.closing(attach(forwarder, folder)) as database:
        for number in range(NAMES):
            draft = DiskDraft(forwarder, name(number), database)
            await draft.add(scan_data(packet(number)))
            await draft.pin(by_prefix=False)


@contextlib.contextmanager
def agent(socket: Path, *flags: str, source: Path | None = None) -> Iterator[Path]:
    """Run an agent, from this tree or from `source`, and yield its socket."""
    command = [sys.executable, "-m", "forecache_agent", "--name=r", f"--listen=unix://{socket}"]
    paths = {"PYTHONPATH": f"{source}/agents:{source}/proto"} if source else {}
    with subprocess.Popen(
        [*command, f"--cache={NAMES}", *flags], stderr=subprocess.PIPE, env=os.environ | paths
    ) as process:
        process.stderr.readline()
        try:
            yield socket
        finally:
            process.terminate()


@contextlib.contextmanager
def agent_with_memory(socket: Path, source: Path | None = None) -> Iterator[Path]:
    with agent(socket, source=source):
        ready = threading.Event()
        threading.Thread(target=produce, args=(socket, ready), daemon=True).start()
        ready.wait(10)
        rate(socket, list(range(NAMES)))
        yield socket


def agent_with_disk(folder: Path, *flags: str) -> contextlib.AbstractContextManager[Path]:
    """No producer is attached, so any request that misses ends the benchmark."""
    asyncio.run(fill_store(folder))
    return agent(folder / "socket", f"--store={folder}", *flags)


def compare(label: str, ours: Path, theirs: Path, numbers: list[int]) -> None:
    rate(ours, numbers[: 2 * NAMES])
    rates = [(rate(ours, numbers), rate(theirs, numbers)) for _ in range(ROUNDS)]
    ratios = [a / b for a, b in rates]
    print(
        f"{label}: ratio {statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f}), "
        f"{statistics.median(a for a, _ in rates):,.0f} hits per CPU second",
        flush=True,
    )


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
