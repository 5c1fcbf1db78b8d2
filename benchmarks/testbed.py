"""The request rate that a Mininet testbed holds, and how soon it recovers from a cut link.

sudo .venv/bin/python benchmarks/testbed.py [NETWORK]
"""

import asyncio
import statistics
import sys
import time

import uvloop

from forecache.deployment import apps
from forecache.deployment.directory import Directory
from forecache.deployment.testbed import MininetDeployment, check_machine
from forecache.deployment.traffic import Traffic
from forecache.formats import load_network
from forecache.model import Network, Role
from forecache.synthetic import workloads
from forecache_proto import names
from forecache_proto.v1 import control_pb2 as pb

RATES = (200, 400, 800, 1200, 1600, 2400)
SLOT_S, CUTS = 10, 5


def trunk(network: Network) -> tuple[int, tuple[str, str]]:
    """A user, and the last link between routers on its path, chosen so that a way round exists."""
    origin = network.with_role(Role.ORIGIN)[0]
    for user in network.with_role(Role.USER):
        ends = [network.names[node] for node in network.paths.between(user, origin)[1:-1][-2:]]
        cut = network.without_links(lambda link, ends=set(ends): {link.a, link.b} == ends)
        if len(ends) == 2 and cut.paths.next_hop[user, origin] >= 0:
            return user, (ends[0], ends[1])
    sys.exit("this network has no link that could be cut and gone round")


async def recover(
    live: MininetDeployment, user: int, ends: tuple[str, str], tag: int
) -> list[float]:
    """Seconds from the cut until a request made after it is answered, and until a new plan runs."""
    status, directory = pb.GetStatusRequest(), Directory.find(live.folder)
    version = (await live.operator.GetStatus(status)).plan_version
    prefix = live.network.nodes[live.network.with_role(Role.ORIGIN)[0]].prefix.rstrip("/")
    async with apps.connect(live.socket(user)) as app:
        consumer, probes = apps.Consumer(app), []
        directory.set_link(*ends, up=False)
        cut = time.monotonic()
        while not any(probe.done() and not probe.result() for probe in probes):
            name = names.from_text(f"{prefix}/probe/{tag}/{len(probes)}")  # in no cache
            probes.append(asyncio.create_task(consumer.fetch(name, 1024)))
            await asyncio.sleep(0.02)
        answered = time.monotonic() - cut
        while any(
            a.plan_version <= version for a in (await live.operator.GetStatus(status)).agents
        ):
            await asyncio.sleep(0.02)
        planned = time.monotonic() - cut
        await asyncio.gather(*probes)
    directory.set_link(*ends, up=True)
    return [answered, planned]


async def main(source: str) -> None:
    network = load_network(source)
    trace = workloads.zipf(network, SLOT_S * max(RATES))
    async with (
        MininetDeployment(network, ["--strategy=cp-dynamic"]) as live,
        Traffic.attached(live, trace) as traffic,
    ):
        print(live.describe())
        await traffic.run_slot(trace.between(0, 1000), RATES[0])
        user, ends = trunk(network)
        times = []
        for cut in range(CUTS):
            load = asyncio.create_task(traffic.send(trace.between(0, SLOT_S * RATES[0]), RATES[0]))
            await asyncio.sleep(1)
            times.append(await recover(live, user, ends, cut))
            print(f"cut {ends}: answered, planned after {times[-1]} s; {await load} failed")
            await live.close_slot()
        print("medians:", [round(statistics.median(t), 2) for t in zip(*times, strict=True)])
        for rate in RATES:
            slot = await traffic.run_slot(trace.between(0, SLOT_S * rate), rate)
            print(
                f"asked {rate}/s: reached {slot.rate_per_s:.0f}/s, {slot.failed} failed, "
                f"{slot.retransmissions} retransmitted"
            )
            if slot.failed or slot.rate_per_s < 0.9 * rate:
                break


if __name__ == "__main__":
    check_machine()
    uvloop.run(main(sys.argv[1] if sys.argv[1:] else "topozoo/Geant2012"))
