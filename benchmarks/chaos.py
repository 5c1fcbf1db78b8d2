"""Faults, two at a time, on a Mininet testbed under load.

sudo .venv/bin/python benchmarks/chaos.py [FAULTS [SEED [NETWORK]]]

Each round draws two faults, holds them until the requests made so far have ended, and mends them.
Users whom they cut off from the origin pause. The exit status is 1 if any other request is lost
after retransmission, a payload is wrong, or a cache holds more than it should.
"""

import asyncio
import sys
from collections import Counter
from itertools import cycle
from random import Random

import aiohttp
import networkx as nx
import uvloop
from faults import Fault, draw
from prometheus_client.parser import text_string_to_metric_families

from forecache.deployment.testbed import MininetDeployment, check_machine
from forecache.deployment.traffic import Traffic
from forecache.formats import load_network
from forecache.model import Network, Role, Trace
from forecache.synthetic import workloads
from forecache_proto import names

RATE_PER_S, HOLD_S, LONGEST_GAP_S = 60, 2, 1.5


class Load:
    def __init__(self, traffic: Traffic, trace: Trace, network: Network) -> None:
        self._traffic, self._trace, self._names = traffic, trace, network.names
        self.cut_off: set[str] = set()
        self.under_way: set[asyncio.Task[None]] = set()
        self.outcomes = Counter[str]()

    async def run(self) -> None:
        for node, obj in cycle(
            zip(self._trace.node.tolist(), self._trace.obj.tolist(), strict=True)
        ):
            if self._names[node] not in self.cut_off:
                self.under_way.add(task := asyncio.create_task(self._request(node, obj)))
                task.add_done_callback(self.under_way.discard)
            await asyncio.sleep(1 / RATE_PER_S)

    async def _request(self, node: int, obj: int) -> None:
        name, size_bytes = names.from_text(self._trace.names[obj]), int(self._trace.size_bytes[obj])
        self.outcomes[await self._traffic.consumers[node].fetch(name, size_bytes) or "served"] += 1

    async def drain(self) -> None:
        """Wait for those that are under way now."""
        await asyncio.gather(*self.under_way)


def cut_off_by(faults: list[Fault], network: Network) -> set[str]:
    graph = nx.Graph((link.a, link.b) for link in network.links)
    for fault in faults:
        graph.remove_edges_from(fault.links)
    (origin,) = network.with_role(Role.ORIGIN)
    return set(network.names) - nx.node_connected_component(graph, network.names[origin])


async def samples(live: MininetDeployment) -> dict[str, Counter[str]]:
    """Each metric by node."""
    async with aiohttp.request("GET", f"http://{live.http.target}/metrics") as reply:
        families = text_string_to_metric_families(await reply.text())
    found: dict[str, Counter[str]] = {}
    for sample in (sample for family in families for sample in family.samples):
        by_node = found.setdefault(sample.name.removeprefix("forecache_"), Counter())
        by_node[sample.labels.get("node", "")] += sample.value
    return found


async def recover(live: MininetDeployment) -> int:
    """Wait until all is well, and return how many caches were then seen to be overfilled."""
    overfilled = set()
    async with asyncio.timeout(120):
        while True:
            await live.in_sync()
            now = await samples(live)
            overfilled |= set(now.get("cache_occupancy", Counter()) - now["cache_capacity"])
            if not now["silent_neighbours"].total() and min(now["link_up"].values()):
                return len(overfilled)
            await asyncio.sleep(0.2)


async def play(faults: list[Fault], load: Load, live: MininetDeployment, gap_s: float) -> int:
    for fault in faults:
        await fault.prepare()
    load.cut_off = cut_off_by(faults, live.network)
    await load.drain()
    for fault, wait_s in zip(faults, (gap_s, HOLD_S), strict=True):
        await fault.inflict()
        await asyncio.sleep(wait_s)
    await load.drain()
    for fault in sorted(faults, key=lambda fault: not fault.nodes):  # the controller last
        await fault.mend()
    overfilled = await recover(live)
    load.cut_off = set()
    return overfilled


async def main(count: int, seed: int, source: str) -> bool:
    network, random, overfilled = load_network(source), Random(seed), 0
    trace = workloads.zipf(network, 50_000, seed=seed)
    trace.size_bytes[::10] = 7000  # These take several fragments.
    async with (
        MininetDeployment(network, ["--slot-seconds=3"], seed) as live,
        Traffic.attached(live, trace) as traffic,
    ):
        load = Load(traffic, trace, network)
        sending = asyncio.create_task(load.run())
        await asyncio.sleep(5)
        for _ in range(count // 2):
            faults = draw(live, random)
            overfilled += await play(faults, load, live, random.uniform(0, LONGEST_GAP_S))
            print(" and ".join(map(str, faults)), dict(load.outcomes), flush=True)
        sending.cancel()
        await load.drain()
    wrong = load.outcomes["wrong payload"]
    lost = load.outcomes.total() - load.outcomes["served"] - wrong
    print(
        f"{count // 2 * 2} faults, {load.outcomes.total():,} requests, {traffic.retransmissions:,} "
        f"retransmissions: {lost} lost, {wrong} wrong, {overfilled} caches overfilled"
    )
    return not (lost or wrong or overfilled)


if __name__ == "__main__":
    check_machine()
    usual = ["100", "1", "topozoo/Geant2012"]
    faults, seed, source = sys.argv[1:] + usual[len(sys.argv) - 1 :]
    sys.exit(not uvloop.run(main(int(faults), int(seed), source)))
