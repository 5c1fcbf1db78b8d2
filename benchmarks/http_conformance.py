"""The public suite http-tests/cache-tests, through three directed nginx in a row.

.venv/bin/python benchmarks/http_conformance.py SUITE

SUITE is a checkout of https://github.com/http-tests/cache-tests, after `npm install`. The fleet has
the default strategy and flags. Results are counted by the suite's own code, under which a test
fails if one that it depends on does. The suite's published results are counted in the same way.
"""

import asyncio
import json
import os
import subprocess
import sys
import tempfile
from contextlib import AsyncExitStack
from itertools import pairwise
from pathlib import Path

from forecache.deployment import nginx
from forecache.model import Capacity, Link, Network, Node, Role

PUBLISHED = ("nginx", "apache", "haproxy", "squid", "varnish", "caddy", "fastly", "trafficserver")
ON_LOOPBACK = """
import net from 'node:net'
const listen = net.Server.prototype.listen
net.Server.prototype.listen = function (port) { return listen.call(this, port, '127.0.0.1') }
await import('./test-engine/server/server.mjs')
"""
COUNT = """
import fs from 'node:fs'
import suites from './tests/index.mjs'
import { determineTestResult, resultTypes } from './test-engine/lib/results.mjs'
const results = JSON.parse(fs.readFileSync(0))
const tests = suites.flatMap(suite => suite.tests).filter(test => !test.browser_only)
const fails = test => determineTestResult(suites, test.id, results) !== resultTypes.pass
const count = kind => {
  const chosen = tests.filter(test => (test.kind ?? 'required') === kind)
  return { total: chosen.length, failed: chosen.filter(fails).map(test => test.id) }
}
console.log(JSON.stringify({ required: count('required'), optimal: count('optimal') }))
"""


def node(script: str) -> list[str]:
    return ["node", "--no-warnings", "--input-type=module", "--eval", script]


def count(suite: Path, results: bytes) -> dict:
    return json.loads(subprocess.check_output(node(COUNT), input=results, cwd=suite))


def chain(url: str) -> Network:
    caches = [Node(name, cache=Capacity.parse("100MB")) for name in ("edge", "middle", "top")]
    nodes = Node("user", Role.USER), *caches, Node("origin", Role.ORIGIN, prefix="/", url=url)
    return Network(nodes, tuple(Link(a.name, b.name, 2) for a, b in pairwise(nodes)))


async def run_suite(suite: Path) -> bytes:
    async with AsyncExitStack() as stack:
        origin = nginx.reserve_port(stack)
        scratch = stack.enter_context(tempfile.TemporaryDirectory())
        settings = {"protocol": "http", "port": str(origin.port), "pidfile": f"{scratch}/pid"}
        server = subprocess.Popen(
            nginx.until_we_end(node(ON_LOOPBACK)),
            cwd=suite,
            env=os.environ | {f"npm_config_{name}": value for name, value in settings.items()},
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            start_new_session=True,
        )
        stack.enter_context(server)
        network = chain(f"http://{origin.target}")
        fleet = await stack.enter_async_context(nginx.NginxDeployment(network, []))
        await fleet.in_sync()
        client = {"npm_config_base": fleet.url(network.index["edge"]), "npm_package_config_id": ""}
        command = ["node", "--no-warnings", "test-engine/cli.mjs"]
        return await asyncio.to_thread(
            subprocess.check_output, command, cwd=suite, env=os.environ | client, timeout=600
        )


def passed(figures: dict) -> str:
    return f"{figures['total'] - len(figures['failed'])} of {figures['total']}"


def main(suite: Path) -> None:
    results = asyncio.run(run_suite(suite))
    ours = count(suite, results)
    reasons = json.loads(results)
    for kind, figures in ours.items():
        print(f"{passed(figures)} {kind} tests pass. These do not:")
        for test in figures["failed"]:
            reason = "a test that it depends on" if reasons[test] is True else reasons[test][1]
            print(f"  {test}: {reason}")
    for name in PUBLISHED:
        theirs = count(suite, (suite / "results" / f"{name}.json").read_bytes())
        print(f"{name}, as published: {passed(theirs['required'])} required tests")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
