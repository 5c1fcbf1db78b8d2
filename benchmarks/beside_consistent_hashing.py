"""Directed nginx, the simulator, and plain nginx with consistent hashing, on the start of CRAN.

.venv/bin/python benchmarks/beside_consistent_hashing.py REFERENCE [REQUESTS [SLOT_REQUESTS [CORE]]]

GEANT has caches of 20 MB, and all sizes are divided by 200. A plain cache's `max_size` counts
blocks of disk, so it is raised by what headers and blocks add to these objects. `fullest` is the
most content that the plain caches held together, as a share of what they should. CORE keeps only so
many of GEANT's routers, as `--core` does.
"""

import asyncio
import gzip
import json
import subprocess
import sys
import tempfile
from contextlib import AsyncExitStack
from itertools import islice
from pathlib import Path

import aiohttp
import numpy as np
from aiohttp import web

from forecache import formats
from forecache.deployment import nginx, shrinking
from forecache.deployment.http_traffic import HttpOrigin, body
from forecache.formats.network.roles import Roles
from forecache.model import Capacity, Network, Role, Trace
from forecache_agent.nginx.files import file_name
from forecache_proto import names
from forecache_proto.urls import url_of

NETWORK, CACHE, SHRINK, RATE_PER_S = "topozoo/Geant2012", "20MB", 200, 300
HEADER_BYTES, BLOCK_BYTES = 650, 4096


def forecache(*words: object) -> dict:
    command = [sys.executable, "-m", "forecache", *map(str, words), "--json"]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def plain_configuration(caches: dict, front: str, origin: str, most_bytes: int) -> str:
    servers = "".join(f"server {at.target};" for at in caches.values())
    text = f"upstream fleet {{ hash $request_uri consistent; {servers} }}"
    text += f"server {{ listen {front}; location / {{ proxy_pass http://fleet; }} }}"
    for cache, at in caches.items():
        text += (
            f"proxy_cache_path c{cache} keys_zone=c{cache}:1m inactive=1d max_size={most_bytes};"
            f"server {{ listen {at.target}; location / {{ proxy_pass http://{origin};"
            f"proxy_cache c{cache}; proxy_cache_key $request_uri;"
            f'add_header X-Cache "{cache} $upstream_cache_status"; }} }}'
        )
    return text


async def consistent_hashing(network: Network, trace: Trace, folder: Path) -> dict:
    wires, sizes = list(map(names.from_text, trace.names)), trace.size_bytes.tolist()
    size_of_file = {file_name(url_of(wire)): size for wire, size in zip(wires, sizes, strict=True)}
    room = network.nodes[network.caches[0]].cache.amount
    on_disk = np.ceil((trace.size_bytes + HEADER_BYTES) / BLOCK_BYTES) * BLOCK_BYTES
    most_bytes = round(room * on_disk.sum() / trace.size_bytes.sum())
    delay_ms, (origin,) = network.paths.delay_ms, network.with_role(Role.ORIGIN)
    hits = failed = total_ms = fullest = 0
    async with AsyncExitStack() as stack:
        caches = {cache: nginx.reserve_port(stack) for cache in network.caches}
        front, source = nginx.reserve_port(stack), nginx.reserve_port(stack)
        runner = web.ServerRunner(
            web.Server(HttpOrigin(dict(zip(wires, sizes, strict=True))).answer)
        )
        await runner.setup()
        stack.push_async_callback(runner.cleanup)
        await web.TCPSite(runner, source.host, source.port).start()
        text = plain_configuration(caches, front.target, source.target, most_bytes)
        command = nginx.until_we_end(nginx.lay_out(folder, text))
        stack.enter_context(
            subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True)
        )
        while not (folder / "nginx.pid").exists():
            await asyncio.sleep(0.05)
        session, clock = (
            await stack.enter_async_context(aiohttp.ClientSession()),
            asyncio.get_running_loop().time,
        )
        started = clock()
        for sent, (node, obj) in enumerate(
            zip(trace.node.tolist(), trace.obj.tolist(), strict=True)
        ):
            await asyncio.sleep(started + sent / RATE_PER_S - clock())
            async with session.get(f"http://{front.target}{url_of(wires[obj]).decode()}") as reply:
                failed += await reply.read() != b"".join(body(wires[obj], sizes[obj]))
            cache, status = reply.headers["X-Cache"].split()
            hits += status == "HIT"
            total_ms += 2 * (
                delay_ms[node, int(cache)] + (status != "HIT") * delay_ms[int(cache), origin]
            )
            if sent % RATE_PER_S == 0:
                held = sum(size_of_file.get(file.name, 0) for file in folder.glob("c*/*"))
                fullest = max(fullest, held / (room * len(caches)))
    figures = {"hit_rate": hits / len(trace), "latency_ms": total_ms / len(trace)}
    return figures | {"failed": failed, "fullest": fullest}


def main(
    folder: Path,
    reference: Path,
    requests: int = 20_000,
    slot_requests: int = 2000,
    core: int | None = None,
) -> dict:
    with gzip.open(reference / "data/traces/cran-europe.csv.gz") as whole:
        # A core lacks most of the trace's nodes. As clients, they are shared out among its users.
        heading = next(whole).replace(b"node", b"client" if core else b"node")
        (start := folder / "start.csv").write_bytes(heading + b"".join(islice(whole, requests)))
    case = NETWORK, "--trace", start, "--cache", CACHE, "--slot-requests", slot_requests
    case += (f"--core={core}",) if core else ()
    (simulated,) = forecache("simulate", *case)["results"]
    flags = "--slots", -(-requests // slot_requests), "--shrink", SHRINK, "--rate", RATE_PER_S
    run = forecache("demo", *case, *flags, "--router=nginx")
    ours = {
        key: sum(slot[key] * slot["requests"] for slot in run["slots"]) / run["requests"]
        for key in ("hit_rate", "latency_ms")
    }
    network = formats.load_network(NETWORK, Roles(Capacity.parse(CACHE), core=core))
    trace = shrinking.shrink_trace(
        formats.read_trace(str(start), network).between(0, requests), SHRINK
    )
    plain = consistent_hashing(shrinking.shrink_network(network, SHRINK), trace, folder / "plain")
    return {
        "simulated": {key: simulated[key] for key in ours},
        "adaptive": ours | {"failed": run["failed"]},
        "consistent_hashing": asyncio.run(plain),
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(json.dumps(main(Path(scratch), Path(sys.argv[1]), *map(int, sys.argv[2:])), indent=2))
