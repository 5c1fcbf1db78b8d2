"""A directed nginx against a plain one: hits and misses per CPU second, and changes of plan.

.venv/bin/python benchmarks/beside_plain_nginx.py [--stock]

It needs wrk. Each nginx has one worker and a buffered log. The directed one has the Lua module,
unless --stock is given, and its CPU time includes that of its agent, which counts every request.
The script stands in for the controller. Its plan has homes and routes too.
"""

import asyncio
import os
import re
import shlex
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import AsyncExitStack
from dataclasses import dataclass
from pathlib import Path

import aiohttp
import grpc
import psutil

from forecache.deployment import nginx
from forecache_proto.addresses import Address
from forecache_proto.pacing import paced_parts
from forecache_proto.units import Capacity
from forecache_proto.urls import name_of
from forecache_proto.v1 import control_pb2 as pb
from forecache_proto.v1 import control_pb2_grpc as rpc

PINS = 20_000
ROUTES = 10_000
ROUNDS = 10
MISS_ROUNDS = 3
ROUND_S = 2
CHANGED_PLANS = 20
CONNECTIONS = 16
ORIGIN = 'server {{ listen {0}; add_header Cache-Control max-age=3600; return 200 "{1}"; }}'
PLAIN = (
    "proxy_cache_path cache levels=2 use_temp_path=off keys_zone=all:32m inactive=1d;"
    "server {{ listen {0};"
    "access_log access.log combined buffer=256k flush=50ms;"
    "location / {{ proxy_cache all; proxy_pass http://origin; proxy_http_version 1.1;"
    'proxy_set_header Connection ""; }} }} upstream origin {{ server {1}; keepalive 32; }}'
)
IN_TURN = """
local requests, turn = {{}}, 0
init = function() for k = 0, 999 do requests[k] = wrk.format("GET", string.format("{0}", k)) end end
request = function() turn = (turn + 1) % 1000; return requests[turn] end
"""
ALL_NEW = """
local turn = 0
request = function() turn = turn + 1; return wrk.format("GET", "/new/{0}/" .. turn) end
"""
PINNED = "/packages/source/Name%d-1.0.tar.gz"
PASSING = "/packages/other/name%d-1.0.tar.gz"


class StandIn(rpc.ControlServicer):
    def __init__(self) -> None:
        self.down, self.up = asyncio.Queue(), asyncio.Queue()

    async def Connect(self, request_iterator, context):
        async def read() -> None:
            async for message in request_iterator:
                self.up.put_nowait(message)

        reading = asyncio.create_task(read())
        while not reading.done():
            yield await self.down.get()

    async def next(self, kind: str):
        while not (message := await self.up.get()).HasField(kind):
            assert not message.HasField("nack"), message
        return getattr(message, kind)

    async def direct(self, directive: pb.Directive) -> float:
        """The seconds until nginx runs it."""
        started = time.monotonic()
        for part in paced_parts(directive, time.monotonic):
            self.down.put_nowait(pb.ControllerMessage(directive=part))
        await self.next("ack")
        return time.monotonic() - started

    async def report(self) -> pb.Report:
        self.down.put_nowait(pb.ControllerMessage(poll=pb.Poll(slot=1)))
        while (report := await self.next("report")).more:
            pass
        return report


@dataclass
class Server:
    """An nginx under test."""

    at: Address
    processes: list[subprocess.Popen]
    answered: int = 0

    def cpu_s(self) -> float:
        roots = [psutil.Process(process.pid) for process in self.processes]
        family = [*roots, *(child for root in roots for child in root.children(recursive=True))]
        return sum(sum(process.cpu_times()[:2]) for process in family)

    async def load(self, script: Path, seconds: int = 1) -> tuple[int, int]:
        """The requests that wrk had answered, and its socket errors."""
        flags = "-t1", f"-c{CONNECTIONS}", f"-d{seconds}s", "-s", str(script)
        command = ["wrk", *flags, f"http://{self.at.target}"]
        out = await asyncio.to_thread(subprocess.check_output, command, text=True)
        assert "Non-2xx" not in out, out
        requests = int(re.search(r"(\d+) requests in", out)[1])
        self.answered += requests
        errors = re.search(r"Socket errors:(.*)", out)
        return requests, sum(map(int, re.findall(r"\d+", errors[1]))) if errors else 0

    async def cost(self, script: Path) -> tuple[int, float]:
        """The requests of a round's load, and the CPU seconds that they took."""
        before = self.cpu_s()
        requests, errors = await self.load(script, ROUND_S)
        assert not errors
        return requests, self.cpu_s() - before


async def compare(label: str, ours: Server, plain: Server, scripts: list[Path]) -> None:
    """Load both at once, so that whatever else the machine does slows both alike."""
    before = ours.cpu_s()
    rounds = [await asyncio.gather(ours.cost(each), plain.cost(each)) for each in scripts]
    await asyncio.sleep(4)  # The agent may take so long to count the last requests.
    our_rate = sum(mine[0] for mine, _ in rounds) / (ours.cpu_s() - before)
    plain_rate = sum(theirs[0] for _, theirs in rounds) / sum(theirs[1] for _, theirs in rounds)
    ratios = [mine[0] / mine[1] / (theirs[0] / theirs[1]) for mine, theirs in rounds]
    print(
        f"{label}: {our_rate / plain_rate:.2f} of plain nginx's {plain_rate:,.0f} a CPU second "
        f"(rounds from {min(ratios):.2f} to {max(ratios):.2f})"
    )


def whole_plan(origin: Address) -> pb.Directive:
    homes = [pb.Homes(buckets=[0, 1] * 64)]
    steered = [pb.Choice(target="b", probability=1)]
    return pb.Directive(
        epoch=1,
        version=1,
        wiring=pb.Wiring(prefixes=[pb.PrefixRoute(url=f"http://{origin.target}")]),
        reaction=pb.Reaction(admission="lce", share=1, homes=homes, routers=["a", "b"]),
        routes=(pb.Route(name=name_of(b"/far/%d" % k), choices=steered) for k in range(ROUTES)),
        pin=(pb.Pin(name=name_of((PINNED % k).encode())) for k in range(PINS)),
    )


async def change_plans(controller: StandIn, ours: Server, script: Path) -> None:
    """Each plan changes a pin, a route and the homes, while wrk keeps its connections busy."""
    reloads = (await controller.report()).counters.router_reloads
    loading = asyncio.create_task(ours.load(script, seconds=10))
    seconds = []
    for change in range(CHANGED_PLANS):
        homes = [pb.Homes(buckets=[0, 1, change % 2])]
        steered = [pb.Choice(target="b", probability=0.5)]
        directive = pb.Directive(
            epoch=1,
            version=change + 2,
            base_version=change + 1,
            pin=[pb.Pin(name=name_of(b"/added/%d" % change))],
            unpin=[name_of((PINNED % change).encode())],
            routes=[pb.Route(name=name_of(b"/far/%d" % change), choices=steered)],
            reaction=pb.Reaction(admission="lce", share=1, homes=homes, routers=["a", "b"]),
            release=True,
        )
        await asyncio.sleep(0.1)
        seconds.append(await controller.direct(directive))
    assert not loading.done(), "the plans outlasted the load"
    _, errors = await loading
    reloads = (await controller.report()).counters.router_reloads - reloads
    print(
        f"{CHANGED_PLANS} changed plans under wrk: {errors} socket errors and {reloads} reloads; "
        f"the median took {1000 * statistics.median(seconds):.0f} ms"
    )


async def main(folder: Path, stack: AsyncExitStack) -> None:
    def start(command: list[str]) -> subprocess.Popen:
        words = nginx.until_we_end(command)
        process = subprocess.Popen(words, stdin=subprocess.PIPE, start_new_session=True)
        return stack.enter_context(process)

    def script(name: str, text: str) -> Path:
        (file := folder / f"{name}.lua").write_text(text)
        return file

    origin, plain_at, our_at, peers = (nginx.reserve_port(stack) for _ in range(4))
    start(nginx.lay_out(folder / "origin", ORIGIN.format(origin.target, "x" * 1024)))
    plain_command = nginx.lay_out(folder / "plain", PLAIN.format(plain_at.target, origin.target))
    plain = Server(plain_at, [start(plain_command)])
    with_lua = "--stock" not in sys.argv
    assert nginx.lua_modules() or not with_lua, "nginx has no Lua module"
    site = nginx.site_in(folder / "ours", "a", Capacity(10 * PINS), our_at, peers, with_lua)
    ours = Server(our_at, [start(list(site.command))])
    server, controller = grpc.aio.server(options=[("grpc.http2.max_ping_strikes", 0)]), StandIn()
    rpc.add_ControlServicer_to_server(controller, server)
    server.add_insecure_port(f"unix:{folder}/control")
    await server.start()
    stack.push_async_callback(server.stop, 0)
    flags = {"listen": our_at, "peer-listen": peers, "folder": site.folder, "cache": site.cache}
    flags |= {"include": site.include, "nginx": shlex.join(site.command)}
    flags |= {"controller": f"unix://{folder}/control", "router": "nginx", "name": "a"}
    words = (f"--{name}={value}" for name, value in flags.items())
    ours.processes.append(start([sys.executable, "-m", "forecache_agent", *words]))
    await controller.next("hello")

    started = time.monotonic()
    applied_s = await controller.direct(whole_plan(origin))
    missing = (await controller.next("filled")).missing
    print(f"{PINS:,} pins: in force after {applied_s:.1f} s")
    print(f"  all but {missing} fetched after {time.monotonic() - started:.0f} s")

    async with aiohttp.ClientSession(f"http://{plain_at.target}") as session:  # It holds as much.
        for k in range(PINS):
            async with session.get(PINNED % k) as reply:
                await reply.read()
    os.sync()

    for label, urls in ("pinned", PINNED), ("reactive", PASSING):
        in_turn = script(label, IN_TURN.format(urls))
        await plain.load(in_turn)
        await ours.load(in_turn)
        await compare(f"{label} hits", ours, plain, [in_turn] * ROUNDS)
    all_new = [script(f"new{k}", ALL_NEW.format(k)) for k in range(MISS_ROUNDS)]
    await compare("misses", ours, plain, all_new)
    await change_plans(controller, ours, folder / "pinned.lua")
    counted = (await controller.report()).counters.requests
    print(f"the agent counted {counted:,} requests, and wrk had answers to {ours.answered:,}")


async def run() -> None:
    async with AsyncExitStack() as stack:
        await main(Path(stack.enter_context(tempfile.TemporaryDirectory())), stack)


if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)
    asyncio.run(run())
