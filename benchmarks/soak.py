"""The memory of a controller and its agents over 15 minutes in which popularity keeps moving.

python benchmarks/soak.py [MINUTES]
"""

import sys
from dataclasses import replace

import numpy as np
import psutil
import uvloop

from forecache.deployment.loopback import CONTROLLER, Deployment
from forecache.deployment.traffic import Traffic
from forecache.formats import load_network
from forecache.synthetic import workloads

RATE, SLOT_S, OBJECTS = 200, 2, 2000


async def main(minutes: int) -> None:
    network = load_network("topozoo/Abilene")
    trace = workloads.zipf(network, 60 * RATE * minutes, OBJECTS)
    # Every 100 requests, a new object becomes the most popular, and all the others move down.
    # Besides, half of all requests are for names that never come again, which soon fills the
    # controller's bounded caches of names.
    request = np.arange(len(trace))
    obj = np.where(
        request % 2,
        OBJECTS + request // 100 - trace.obj,
        2 * OBJECTS + len(trace) // 100 + request // 2,
    )
    names = tuple(f"/object-{k}" for k in range(obj.max() + 1))
    trace = replace(trace, names=names, size_bytes=np.full(len(names), 1024), obj=obj)
    async with (
        Deployment(network, [f"--slot-seconds={SLOT_S}"]) as live,
        Traffic.attached(live, trace) as traffic,
    ):
        processes = {label: psutil.Process(p.pid) for label, p in live.children.processes.items()}
        routers = [p for label, p in processes.items() if "agent" in label]
        samples = []
        for minute in range(minutes):
            failed = await traffic.send(
                trace.between(minute * 60 * RATE, (minute + 1) * 60 * RATE), RATE
            )
            largest = max(router.memory_info().rss for router in routers)
            samples.append(np.array([processes[CONTROLLER].memory_info().rss, largest]) / 1e6)
            print(
                f"minute {minute + 1}: controller {samples[-1][0]:.1f} MB, "
                f"largest agent {samples[-1][1]:.1f} MB, {failed} failed",
                flush=True,
            )
    controller, agent = samples[-1] / samples[len(samples) // 2]
    print(f"the end against the middle: controller {controller:.3f}, agent {agent:.3f}")


if __name__ == "__main__":
    uvloop.run(main(int(sys.argv[1]) if sys.argv[1:] else 15))
