"""How long a purge takes, and what a release that is pinned ahead costs its origin.

    python benchmarks/operating.py [ndn|nginx [NETWORK]]

The network runs on loopback under `adaptive`, with slots of 10 s and 100 requests a second.

Each purge is of a popular object that some cache holds. Its time is taken at the client, and
includes saving it. The time is also given as a share of a slot, and as a multiple of a status call.

For the release, every user fetches each of 10 new objects 5 times. That is done once for objects
that were pinned ahead, and once for objects that were not. The origins count their own requests.

The exit status is 1 if a purge takes over a second or leaves a copy, or if a pinned object reaches
its origin more than once.
"""

import asyncio
import statistics
import sys
import time
from collections import Counter
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import uvloop

from forecache.client import Client
from forecache.deployment.http_traffic import HttpTraffic
from forecache.deployment.loopback import Deployment, cancel
from forecache.deployment.nginx import NginxDeployment
from forecache.deployment.traffic import Traffic
from forecache.formats import load_network
from forecache.model import DEFAULT_SIZE_BYTES, Role, Trace
from forecache.synthetic import workloads
from forecache_proto import names

SLOT_S = 10
RATE_PER_S = 100
PURGES = 20
RELEASED_OBJECTS = 10
FETCHES_PER_USER = 5


class AskedSizes(dict[bytes, int]):
    """The objects' sizes. An origin looks one up for each reply, and that is counted."""

    asked: ClassVar = Counter[bytes]()

    def get(self, name: bytes, default: Any = None) -> Any:
        self.asked[name] += 1
        return super().get(name, default)


async def timed(call: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """Return a client call's result and its seconds. It runs in a thread, beside the traffic."""

    def run() -> tuple[Any, float]:
        started = time.perf_counter()
        return call(*arguments), time.perf_counter() - started

    return await asyncio.to_thread(run)


async def measure_purges(client: Client, traffic: Traffic, trace: Trace) -> bool:
    sending = asyncio.create_task(traffic.send(trace, RATE_PER_S))
    await asyncio.sleep(2.5 * SLOT_S)
    popular = np.argsort(-np.bincount(trace.obj))[:PURGES]
    purge_s = []
    status_s = []
    copies = pending = 0
    for name in (trace.names[obj] for obj in popular):
        copies += len((await timed(client.where, name))[0].holders)
        status_s.append((await timed(client.status))[1])
        result, seconds = await timed(client.purge, name)
        purge_s.append(seconds)
        pending += len(result.pending)
    await cancel(sending)
    # With no more requests, a purge must leave nothing behind, even after the next plan.
    for name in (trace.names[obj] for obj in popular):
        await timed(client.purge, name)
    await asyncio.sleep(1.5 * SLOT_S)
    left = 0
    for name in (trace.names[obj] for obj in popular):
        left += len((await timed(client.where, name))[0].holders)
    median_s = statistics.median(purge_s)
    print(
        f"{PURGES} purges of {copies} copies, confirmed by {len(result.confirmed)} routers: median "
        f"{median_s * 1000:.0f} ms, longest {max(purge_s) * 1000:.0f} ms. The median is "
        f"{median_s / SLOT_S:.1%} of a slot, and {median_s / statistics.median(status_s):.0f} "
        f"times a status call. {pending} were pending, and {left} copies were left."
    )
    return max(purge_s) <= 1 and not (pending or left) and copies > 0


async def release(client: Client, traffic: Traffic, prefix: str, is_pinned: bool) -> int:
    """Have every user fetch some new objects, and return the requests that reached the origins."""
    objects = [
        f"{prefix}/{'pinned' if is_pinned else 'plain'}-{k}" for k in range(RELEASED_OBJECTS)
    ]
    what = "not pinned"
    if is_pinned:
        pinned, seconds = await timed(lambda: client.pin(objects, rate_per_s=RATE_PER_S / 10))
        copies = sum(len(pin.filled) for pin in pinned.pins)
        what = f"pinned ahead ({copies} copies in {seconds:.1f} s)"
    for name in objects * FETCHES_PER_USER:
        wire = names.from_text(name)
        users = traffic.consumers.values()
        faults = await asyncio.gather(*(user.fetch(wire, DEFAULT_SIZE_BYTES) for user in users))
        assert not any(faults), faults
    reached = sum(AskedSizes.asked[names.from_text(name)] for name in objects)
    requests = RELEASED_OBJECTS * FETCHES_PER_USER * len(traffic.consumers)
    print(
        f"{RELEASED_OBJECTS} objects, {what}: {requests:,} requests, and {reached} at the origin."
    )
    return reached


async def main(router: str, source: str) -> bool:
    network = load_network(source)
    trace = workloads.zipf(network, 20_000)
    deploy, replay = (NginxDeployment, HttpTraffic) if router == "nginx" else (Deployment, Traffic)
    prefix = (network.nodes[network.with_role(Role.ORIGIN)[0]].prefix or "").rstrip("/")
    async with (
        deploy(network, [f"--slot-seconds={SLOT_S}"]) as live,
        replay.attached(live, trace) as traffic,
    ):
        for origin in traffic.origins:
            origin._sizes = AskedSizes(origin._sizes)
        with Client(folder=live.folder) as client:
            is_quick = await measure_purges(client, traffic, trace)
            reached = await release(client, traffic, prefix, is_pinned=True)
            await release(client, traffic, prefix, is_pinned=False)
    return is_quick and reached == RELEASED_OBJECTS


if __name__ == "__main__":
    usual = ["ndn", "topozoo/Geant2012"]
    router, source = sys.argv[1:] + usual[len(sys.argv) - 1 :]
    sys.exit(not uvloop.run(main(router, source)))
