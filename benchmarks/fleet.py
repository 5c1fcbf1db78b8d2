"""One controller with many agents' real gRPC streams, each reporting 1,000 names a slot.

python benchmarks/fleet.py

The agents are stand-ins in one process: they report, and acknowledge. The planner does next to
nothing, so the controller's CPU time is that of collecting, forecasting and pushing.
"""

import asyncio
import contextlib
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import grpc
import numpy as np
import psutil
import uvloop

from forecache.formats.network.graphml import to_graphml
from forecache.model import Capacity, Network, Node, Role
from forecache.synthetic import generators
from forecache_proto import names
from forecache_proto.channels import open_channel
from forecache_proto.v1 import control_pb2 as pb
from forecache_proto.v1.control_pb2_grpc import ControlStub, OperatorStub
from forecache_runtime.open_files import raise_open_files

NAMES, CATALOGUE, CACHE, SLOTS, SLOT_S = 1000, 3000, 50, 20, 10
PLANNER = f"""
import itertools
from forecache import Plan, Planner, register

@register("rolling")
class Rolling(Planner):
    slots = itertools.count()

    def plan(self, network, demand):  # A tenth of every cache changes in every slot.
        start = next(self.slots) * {CACHE // 10}
        held = demand.names[start : start + {CACHE}]
        return Plan({{network.names[router]: held for router in network.caches}})
"""


async def agent(target: str, node: Node, seed: int) -> None:
    asked = np.random.default_rng(seed).choice(CATALOGUE, NAMES, replace=False)
    wires = [names.from_text(f"/videos/object-{k}") for k in asked]
    report = pb.Report(names=wires, counts=(1 + 1000 // (asked + 1)).tolist(), sizes=[1024] * NAMES)
    cache = pb.Capacity(amount=node.cache.amount)
    hello = pb.Hello(node=node.name, boot_id=1, cache=cache, link_address="udp://127.0.0.1:9")
    async with open_channel(target) as channel:
        while True:  # Like a real agent, it comes back if its stream breaks.
            with contextlib.suppress(grpc.aio.AioRpcError, asyncio.InvalidStateError):
                await converse(channel, hello, report)
            await asyncio.sleep(0.5)


async def converse(channel: grpc.aio.Channel, hello: pb.Hello, report: pb.Report) -> None:
    call = ControlStub(channel).Connect(wait_for_ready=True)
    await call.write(pb.AgentMessage(hello=hello))
    while message := await call.read():
        if message.HasField("poll"):
            report.sequence, report.slot = report.sequence + 1, message.poll.slot
            await call.write(pb.AgentMessage(report=report))
        elif not message.directive.more:
            await call.write(pb.AgentMessage(ack=pb.Ack(version=message.directive.version)))
            await call.write(pb.AgentMessage(filled=pb.Filled(version=message.directive.version)))


def scrape(http: str) -> dict[str, float]:
    totals: dict[str, float] = {}
    with build_opener(ProxyHandler({})).open(f"http{http[3:]}/metrics") as reply:
        for line in reply.read().decode().splitlines():
            if line.startswith("forecache_"):
                name = line.split("{")[0].split()[0]
                totals[name] = totals.get(name, 0) + float(line.rpartition(" ")[2])
    return totals


async def run(agents: int, folder: Path) -> float:
    routers = generators.scale_free(agents, 2, Capacity(CACHE))
    network = Network((Node("r0", Role.ORIGIN, prefix="/"), *routers.nodes[1:]), routers.links)
    (folder / "net.graphml").write_text(to_graphml(network))
    (folder / "rolling.py").write_text(PLANNER)
    command = [sys.executable, "-m", "forecache", "controller", folder / "net.graphml", "--json"]
    command += "--listen=:0", "--http=:0", f"--slot-seconds={SLOT_S}", "--watch-stdin", "--user=r1"
    command += "--strategy=rolling", f"--plugin={folder}/rolling.py"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, **pipes) as process:
        at, controller = json.loads(process.stdout.readline()), psutil.Process(process.pid)
        target, nodes = (
            at["control"].removeprefix("tcp://"),
            [*network.nodes, Node("r1-user", Role.USER)],
        )
        streams = [asyncio.create_task(agent(target, node, i)) for i, node in enumerate(nodes)]
        async with open_channel(target) as channel:

            async def after(slots: int) -> tuple[float, dict[str, float]]:
                """Late in the slot that is so many on, when every agent runs the newest plan."""
                goal = (await OperatorStub(channel).GetStatus(pb.GetStatusRequest())).slot + slots
                while True:
                    await asyncio.sleep(1)
                    now = await OperatorStub(channel).GetStatus(pb.GetStatusRequest())
                    if now.slot >= goal and all(
                        a.plan_version == now.slot - 1 and a.in_sync for a in now.agents
                    ):
                        return sum(controller.cpu_times()[:2]), await asyncio.to_thread(
                            scrape, at["http"]
                        )

            cpu, old = await asyncio.wait_for(after(2), 12 * SLOT_S)
            cpu_after, new = await asyncio.wait_for(after(SLOTS), 3 * SLOTS * SLOT_S)
        rise = {name: new[name] - old.get(name, 0) for name in new}
        slots = rise["forecache_slots_total"]
        print(
            f"{agents} agents, {slots:.0f} slots: {(cpu_after - cpu) / slots:.3f} CPU s a slot, "
            f"{rise['forecache_missed_reports_total']:.0f} reports missed, "
            f"{rise['forecache_slot_overruns_total']:.0f} overruns, "
            f"{controller.memory_info().rss / 1e6:.0f} MB",
            flush=True,
        )
        for stream in streams:
            stream.cancel()
        await asyncio.gather(*streams, return_exceptions=True)
    return (cpu_after - cpu) / slots


if __name__ == "__main__":
    raise_open_files()
    with tempfile.TemporaryDirectory() as scratch:
        few, many = (uvloop.run(run(agents, Path(scratch))) for agents in (100, 1000))
    print(f"ratio {many / few:.1f}")
