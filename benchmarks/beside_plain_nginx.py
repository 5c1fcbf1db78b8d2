"""A directed nginx against a plain one: the rate of hits, and the time to apply a large plan.

.venv/bin/python benchmarks/beside_plain_nginx.py

It needs wrk. Each nginx has one worker and a buffered log, and the directed one has its agent
running as a process, counting every request. The script stands in for the controller. Its plan has
homes and routes too, and its pins have capitals, which are the dearest to look up.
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
from pathlib import Path

import aiohttp
import grpc

from forecache.deployment import nginx
from forecache_proto import parts
from forecache_proto.addresses import Address
from forecache_proto.units import Capacity
from forecache_proto.urls import name_of
from forecache_proto.v1 import control_pb2 as pb
from forecache_proto.v1 import control_pb2_grpc as rpc

PINS, ROUTES, ROUNDS, SECONDS, SLOT_S = 100_000, 10_000, 21, 1, 60
ORIGIN = 'server {{ listen {0}; add_header Cache-Control max-age=3600; return 200 "{1}"; }}'
PLAIN = (
    "proxy_cache_path cache levels=2 keys_zone=all:32m inactive=1d; server {{ listen {0};"
    "access_log access.log combined buffer=256k flush=50ms;"
    "location / {{ proxy_cache all; proxy_pass http://{1}; }} }}"
)
IN_TURN = """
local requests, turn = {{}}, 0
init = function() for k = 0, 999 do requests[k] = wrk.format("GET", string.format("{0}", k)) end end
request = function() turn = (turn + 1) % 1000; return requests[turn] end
"""
PINNED, PASSING = "/packages/source/Name%d-1.0.tar.gz", "/packages/other/name%d-1.0.tar.gz"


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
        for part in parts.split(directive):
            self.down.put_nowait(pb.ControllerMessage(directive=part))
        await self.next("ack")
        return time.monotonic() - started


async def rate(at: Address, script: Path, seconds: int = SECONDS) -> tuple[float, int]:
    """Requests a second, and in all."""
    command = ["wrk", "-t1", "-c16", f"-d{seconds}s", "-s", str(script), f"http://{at.target}"]
    out = await asyncio.to_thread(subprocess.check_output, command, text=True)
    assert "Non-2xx" not in out and "Socket errors" not in out, out
    return float(re.search(r"Requests/sec:\s*(\S+)", out)[1]), int(
        re.search(r"(\d+) requests in", out)[1]
    )


async def main(folder: Path, stack: AsyncExitStack) -> None:
    def start(command: list[str]) -> None:
        words = nginx.until_we_end(command)
        stack.enter_context(subprocess.Popen(words, stdin=subprocess.PIPE, start_new_session=True))

    origin, plain, ours, peers = (nginx.reserve_port(stack) for _ in range(4))
    start(nginx.lay_out(folder / "origin", ORIGIN.format(origin.target, "x" * 1024)))
    start(nginx.lay_out(folder / "plain", PLAIN.format(plain.target, origin.target)))
    site = nginx.site_in(folder / "ours", "a", Capacity(2 * PINS), ours, peers)
    start(list(site.command))
    server, controller = grpc.aio.server(options=[("grpc.http2.max_ping_strikes", 0)]), StandIn()
    rpc.add_ControlServicer_to_server(controller, server)
    server.add_insecure_port(f"unix:{folder}/control")
    await server.start()
    stack.push_async_callback(server.stop, 0)
    flags = {"listen": ours, "peer-listen": peers, "folder": site.folder, "include": site.include}
    flags |= {"nginx": shlex.join(site.command), "controller": f"unix://{folder}/control"}
    agent = [sys.executable, "-m", "forecache_agent", "--router=nginx", "--name=a"]
    start(
        [*agent, f"--cache={site.cache}", *(f"--{name}={value}" for name, value in flags.items())]
    )
    await controller.next("hello")

    wiring = pb.Wiring(prefixes=[pb.PrefixRoute(url=f"http://{origin.target}")])
    whole = pb.Directive(
        epoch=1, version=1, wiring=wiring, reaction=pb.Reaction(admission="lce", share=1)
    )
    whole.reaction.MergeFrom(pb.Reaction(homes=[pb.Homes(buckets=[0, 1] * 64)], routers=["a", "b"]))
    steered = [pb.Choice(target="b", probability=1)]
    whole.routes.extend(
        pb.Route(name=name_of(b"/far/%d" % k), choices=steered) for k in range(ROUTES)
    )
    whole.pin.extend(pb.Pin(name=name_of((PINNED % k).encode())) for k in range(PINS))
    started, applied_s = time.monotonic(), await controller.direct(whole)
    missing = (await controller.next("filled")).missing
    print(f"{PINS:,} pins: in force after {applied_s:.1f} s, {applied_s / SLOT_S:.3f} of a slot")
    print(f"  all but {missing} fetched after {time.monotonic() - started:.0f} s")

    async with aiohttp.ClientSession(f"http://{plain.target}") as session:  # It holds as much.
        for k in range(PINS):
            async with session.get(PINNED % k) as reply:
                await reply.read()
    os.sync()

    sent = 0
    for label, urls in ("pinned", PINNED), ("reactive", PASSING):
        (script := folder / "urls.lua").write_text(IN_TURN.format(urls))
        await rate(plain, script, 1)
        sent += (await rate(ours, script, 1))[1]
        rounds = [(await rate(ours, script), await rate(plain, script)) for _ in range(ROUNDS)]
        sent += sum(directed[1] for directed, _ in rounds)
        ratios = sorted(directed[0] / undirected[0] for directed, undirected in rounds)
        print(
            f"{label} hits: {statistics.median(ratios):.2f} of plain nginx's rate ({ratios[0]:.2f} "
            f"to {ratios[-1]:.2f}), which is {statistics.median(r[1][0] for r in rounds):,.0f} a "
            "second"
        )
    controller.down.put_nowait(pb.ControllerMessage(poll=pb.Poll(slot=1)))
    counted = (await controller.next("report")).counters.requests
    print(f"the agent counted {counted:,} requests, and wrk had answers to {sent:,}")


async def run() -> None:
    async with AsyncExitStack() as stack:
        await main(Path(stack.enter_context(tempfile.TemporaryDirectory())), stack)


if __name__ == "__main__":
    asyncio.run(run())
