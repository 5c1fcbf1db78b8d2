"""Reaching into a testbed."""

import os
import re
import subprocess
from contextlib import asynccontextmanager

from forecache.deployment.directory import Directory
from forecache.deployment.testbed import MininetDeployment
from forecache.deployment.traffic import Traffic


@asynccontextmanager
async def emulate(net, trace, *flags):
    async with MininetDeployment(net, flags) as live, Traffic.attached(live, trace) as traffic:
        yield live, traffic


def on_host(live, node, *command):
    words, variables = Directory.find(live.folder).on_host(node, list(map(str, command)))
    done = subprocess.run(words, env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def ofctl(live, verb, node, *arguments):
    bridge = f"s{live.layout.datapath_ids[node]}"
    return on_host(live, node, "ovs-ofctl", "-O", "OpenFlow13", verb, bridge, *arguments)


def field(name, text):
    return [float(value) for value in re.findall(rf"\b{name}[=:]([\d.]+)", text)]
