"""The simulator's hit rate beside that of three directed nginx, when copies soon turn stale.

.venv/bin/python benchmarks/expiry.py

Half of the objects are fresh for 5 seconds. The origin says so in its headers, and the trace in a
column. Each strategy's live run takes about a minute, since lifetimes pass in real time.
"""

import asyncio
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from aiohttp import web

OBJECTS = 200
REQUESTS = 2000
RATE_PER_S = 40
NETWORK = """
nodes:
  o: {prefix: /, url: "http://127.0.0.1:PORT"}
  a: {cache: 20}
  b: {cache: 20}
  c: {cache: 20}
links: [[a, c, 3], [b, c, 3], [a, b, 4], [c, o, 30]]
"""


def lifetime_s(obj: int) -> int:
    return 3600 if obj % 2 else 5


async def answer(request: web.BaseRequest) -> web.Response:
    headers = {"Cache-Control": f"max-age={lifetime_s(int(request.path[1:]))}", "ETag": '"1"'}
    if "If-None-Match" in request.headers:
        return web.Response(status=304, headers=headers)
    return web.Response(body=b"x" * 100, headers=headers)


def trace_csv() -> str:
    random = np.random.default_rng(1)
    popularity = 1 / np.arange(1, OBJECTS + 1) ** 0.9
    objects = random.choice(OBJECTS, REQUESTS, p=popularity / popularity.sum())
    rows = (
        f"{place / RATE_PER_S},{'abc'[random.integers(3)]}-user,/{obj},100,{lifetime_s(obj)}\n"
        for place, obj in enumerate(objects)
    )
    return "time,node,name,size,ttl\n" + "".join(rows)


async def forecache(command: str, strategy: str, folder: Path) -> dict:
    flags = "--trace=trace.csv", "--router=nginx", "--slot-seconds=2", f"--strategy={strategy}"
    words = sys.executable, "-m", "forecache", command, "network.yaml", *flags, "--json"
    process = await asyncio.create_subprocess_exec(
        *words, cwd=folder, stdout=asyncio.subprocess.PIPE
    )
    output, _ = await process.communicate()
    return json.loads(output)


async def main(folder: Path) -> None:
    origin = web.ServerRunner(web.Server(answer, access_log=None))
    await origin.setup()
    await web.TCPSite(origin, "127.0.0.1", 0).start()
    (folder / "network.yaml").write_text(NETWORK.replace("PORT", str(origin.addresses[0][1])))
    (folder / "trace.csv").write_text(trace_csv())
    for strategy in ("adaptive", "hash-routing"):
        [simulated] = (await forecache("simulate", strategy, folder))["results"]
        live = await forecache("demo", strategy, folder)
        figures = {"simulated": simulated["hit_rate"], "live": live["hit_rate"]}
        print(json.dumps({"strategy": strategy, "failed": live["failed"]} | figures), flush=True)
    await origin.cleanup()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(main(Path(scratch)))
