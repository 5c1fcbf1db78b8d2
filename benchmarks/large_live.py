"""The live controller with caches of 20,000, fed 2 million requests a slot over gRPC.

python benchmarks/large_live.py NETWORK [CACHE [SLOTS]]

The agents are stand-ins in one process. They serve each slot in the simulator's routers, under the
pins, routes and reaction that their streams were sent, and report it. The controller keeps a state
file.
"""

import asyncio
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import grpc
import numpy as np
import psutil
import uvloop

from forecache import load_network, simulate
from forecache.dataplane import Catalogue, SimulatedNetwork
from forecache.model import Demand, Names, Network, Plan, Reaction, Routes
from forecache.simulator.agents import Reports
from forecache.simulator.run import catalogue_of
from forecache.synthetic import workloads
from forecache_proto import limits, names
from forecache_proto.channels import open_channel
from forecache_proto.pacing import paced_parts
from forecache_proto.v1 import control_pb2 as pb
from forecache_proto.v1.control_pb2_grpc import ControlStub, OperatorStub


class StandIn:
    """It acknowledges at once, and applies later, so that the time is the controller's."""

    def __init__(self, node: str, cache: int) -> None:
        self.hello = pb.Hello(node=node, boot_id=1, link_address="udp://127.0.0.1:9")
        self.hello.revision, self.hello.cache.amount = limits.REVISION, cache
        self.report: list[pb.Report] = []  # in parts
        self.unapplied: list[pb.Directive] = []
        self.pins: set[int] = set()
        self.routes: dict[int, list[tuple[str, float]]] = {}
        self.reaction = pb.Reaction()

    async def converse(self, channel: grpc.aio.Channel) -> None:
        call = ControlStub(channel).Connect(wait_for_ready=True)
        await call.write(pb.AgentMessage(hello=self.hello))
        while message := await call.read():
            if message.HasField("poll"):
                for part in self.report:
                    await call.write(pb.AgentMessage(report=part))
                continue
            self.unapplied.append(directive := message.directive)
            if not directive.more:
                await call.write(pb.AgentMessage(ack=pb.Ack(version=directive.version)))
                await call.write(pb.AgentMessage(filled=pb.Filled(version=directive.version)))

    def apply(self, number: dict[bytes, int]) -> None:
        for directive in self.unapplied:
            self.pins -= {number[name] for name in directive.unpin}
            self.pins |= {number[pin.name] for pin in directive.pin}
            for route in directive.routes:
                self.routes[number[route.name]] = [(c.target, c.probability) for c in route.choices]
            if directive.HasField("reaction"):
                self.reaction = pb.Reaction.FromString(directive.reaction.SerializeToString())
        self.unapplied, self.routes = [], {obj: to for obj, to in self.routes.items() if to}


def plan_in_force(network: Network, catalogue: Names, agents: list[StandIn]) -> Plan:
    sent = agents[0].reaction
    homes = {
        names.to_uri(each.prefix): tuple(sent.routers[place] for place in each.buckets)
        for each in sent.homes
    }
    routes = [
        (node, obj, network.index[target], probability)
        for node, agent in enumerate(agents)
        for obj, choices in agent.routes.items()
        for target, probability in choices
    ]
    return Plan(
        {a.hello.node: catalogue.take(np.fromiter(a.pins, np.int64)) for a in agents},
        Routes.from_table(catalogue, routes),
        reaction=Reaction(sent.admission, sent.eviction, sent.share, homes, report_times=True),
    )


def report_of(reports: Reports, node: int, slot: int) -> list[pb.Report]:
    obj = reports.obj[rows := reports.node == node]
    report = pb.Report(
        sequence=slot,
        slot=slot,
        names=map(names.from_text, reports.names.take(obj)),
        counts=reports.counts[rows].tolist(),
        sizes=reports.size_bytes[obj].tolist(),
        first_at=reports.ticks[0][rows].tolist(),
        last_at=reports.ticks[1][rows].tolist(),
    )
    return list(paced_parts(report, time.monotonic))


def everything(catalogue: Catalogue) -> Demand:
    none = np.zeros(0, np.int64)
    return Demand(catalogue.names, catalogue.size_bytes, catalogue.origin, none, none, np.zeros(0))


async def main(source: str, cache: int, slots: int, folder: Path) -> None:
    network, length = load_network(source, cache=cache), 100 * cache
    trace = workloads.zipf(network, slots * length, objects=100 * cache, alpha=0.8)
    simulated = simulate(network, trace, slot_requests=length).slots
    catalogue, routers = catalogue_of(network, trace), SimulatedNetwork(network)
    number = {names.from_text(name): obj for obj, name in enumerate(trace.names)}
    agents = [StandIn(node.name, node.cache.amount) for node in network.nodes]

    def serve(slot: int) -> float:
        for agent in agents:
            agent.apply(number)
        routers.follow(everything(catalogue), plan_in_force(network, catalogue.names, agents))
        routers.reset()
        requests = trace.between((slot - 1) * length, slot * length)
        routers.serve(catalogue, requests.node, requests.obj)
        reports = Reports.of(routers, catalogue, requests)
        for node, agent in enumerate(agents):
            agent.report = report_of(reports, node, slot)
        return float(routers.totals.sums[0]["hits"] / length)

    command = [
        sys.executable,
        "-m",
        "forecache",
        "controller",
        source,
        f"--cache={cache}",
        "--json",
    ]
    command += "--listen=:0", "--http=:0", "--slot-seconds=0", "--watch-stdin"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*command, f"--state={folder}/state.db"], **pipes) as process:
        target = json.loads(process.stdout.readline())["control"].removeprefix("tcp://")
        channels = [open_channel(target) for _ in agents]
        streams = [
            asyncio.create_task(a.converse(c)) for a, c in zip(agents, channels, strict=True)
        ]
        operator, controller = OperatorStub(channels[0]), psutil.Process(process.pid)
        while not all(a.in_sync for a in (await operator.GetStatus(pb.GetStatusRequest())).agents):
            await asyncio.sleep(0.1)
        for slot in range(1, slots + 1):
            hit_rate, started = await asyncio.to_thread(serve, slot), time.monotonic()
            summary = await operator.CloseSlot(pb.CloseSlotRequest())
            seconds, status = (
                time.monotonic() - started,
                await operator.GetStatus(pb.GetStatusRequest()),
            )
            behind = sum(agent.plan_version != slot for agent in status.agents)
            print(
                f"slot {slot}: hit rate {hit_rate:.3f} against {simulated[slot - 1].hit_rate:.3f};",
                f"planned in {summary.plan_seconds:.1f} s, in force after {seconds:.1f} s;",
                f"{controller.memory_info().rss / 1e6:,.0f} MB;",
                f"{len(summary.missing)} reports late, {behind} agents behind",
                summary.planner_error,
                flush=True,
            )
        for stream in streams:
            stream.cancel()
        await asyncio.gather(*streams, *(c.close() for c in channels), return_exceptions=True)


if __name__ == "__main__":
    cache_size, slot_count = [*map(int, sys.argv[2:]), *(20_000, 12)[len(sys.argv) - 2 :]]
    with tempfile.TemporaryDirectory() as scratch:
        uvloop.run(main(sys.argv[1], cache_size, slot_count, Path(scratch)))
